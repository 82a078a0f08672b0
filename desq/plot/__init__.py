"""Plots on Matplotlib. Each takes ``ax=None`` and returns the axes that it drew on."""
