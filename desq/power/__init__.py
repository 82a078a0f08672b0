"""The level and power of tests, null distributions and sample sizes, by simulation."""

from desq.power.estimating import estimate_power
from desq.power.nulls import null_distribution
from desq.power.sizing import sample_size

__all__ = ["estimate_power", "null_distribution", "sample_size"]
