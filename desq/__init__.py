"""Quantiles with intervals that hold, for discrete-event simulation output.

The names in ``__all__`` are the public interface; every other module is private.
Each loads on first use, so that importing desq costs nothing.
"""

from typing import TYPE_CHECKING

from desq.util.lazy import lazy_names

__version__ = "0.1.0"

_HOMES = {
    "Estimate": "estimate",
    "Verdict": "estimate",
    "Monitor": "monitors.monitor",
    "LevelMonitor": "monitors.level",
    "MaxTransformMonitor": "monitors.max_transform",
    "pool": "monitors.pooling",
    "compare": "monitors.difference",
    "load": "stored",
    "quantile": "methods",
    "attach": "probes.probe",
    "run_until": "probes.run_length",
    "watch": "probes.watch",
    "Watch": "probes.watch",
    "Results": "results.results",
    "StudyResults": "study.results",
    "Decision": "study.decision",
    "analyze": "readers.analyze",
    "timed": "probes.watch",
    "read_series": "readers.series",
    "estimate_power": "power.power",
    "null_distribution": "power.nulls",
    "sample_size": "power.sample_size",
    "PowerResult": "power.result",
    "NullDistribution": "power.nulls",
    "SampleSize": "power.sample_size",
    "Probe": "probes.probe",
    "Pool": "monitors.pooling",
    "run_study": "study.study",
    "iid": "iid",
    "plot": "plot",
    "reference": "reference",
}

__all__ = [
    "Decision",
    "Estimate",
    "LevelMonitor",
    "MaxTransformMonitor",
    "Monitor",
    "NullDistribution",
    "Pool",
    "PowerResult",
    "Probe",
    "Results",
    "SampleSize",
    "StudyResults",
    "Verdict",
    "Watch",
    "analyze",
    "attach",
    "compare",
    "estimate_power",
    "iid",
    "load",
    "null_distribution",
    "plot",
    "pool",
    "quantile",
    "read_series",
    "reference",
    "run_study",
    "run_until",
    "sample_size",
    "timed",
    "watch",
]

if TYPE_CHECKING:
    from desq.estimate import Estimate, Verdict
    from desq.methods import quantile
    from desq.monitors.difference import compare
    from desq.monitors.level import LevelMonitor
    from desq.monitors.max_transform import MaxTransformMonitor
    from desq.monitors.monitor import Monitor
    from desq.monitors.pooling import Pool, pool
    from desq.power.nulls import NullDistribution, null_distribution
    from desq.power.power import estimate_power
    from desq.power.result import PowerResult
    from desq.power.sample_size import SampleSize, sample_size
    from desq.probes.probe import Probe, attach
    from desq.probes.run_length import run_until
    from desq.probes.watch import Watch, timed, watch
    from desq.readers.analyze import analyze
    from desq.readers.series import read_series
    from desq.results.results import Results
    from desq.stored import load
    from desq.study.decision import Decision
    from desq.study.results import StudyResults
    from desq.study.study import run_study
else:
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
