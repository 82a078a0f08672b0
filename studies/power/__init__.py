"""Worked examples of level and power, and the measured coverage of their intervals."""
