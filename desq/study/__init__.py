"""Studies: a model, a grid of scenarios, replications, and the staff that meets a target."""
