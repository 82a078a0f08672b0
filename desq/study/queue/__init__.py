"""The compiled queue: one line, first come first served, and no model to write."""
