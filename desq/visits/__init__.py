"""Visits and journeys into labelled monitors. It knows no SimPy and no file format."""
