"""The level and power of tests, null distributions and sample sizes, by simulation."""

from desq.power.nulls import null_distribution
from desq.power.power import estimate_power
from desq.power.sample_size import sample_size

__all__ = ["estimate_power", "null_distribution", "sample_size"]
