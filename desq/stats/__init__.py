"""Functions from arrays to numbers. No state, no SimPy."""
