"""Streaming state with its Numba kernels; saving, pooling and comparing."""
