"""The level and power of tests, null distributions and sample sizes, by simulation."""
