"""Studies: a model, a grid of scenarios, replications, and the capacity that meets a target."""

from desq.study.study import run_study

__all__ = ["run_study"]
