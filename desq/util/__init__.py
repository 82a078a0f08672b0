"""Plumbing that every other part shares. It knows no statistics."""
