"""Argument parsing for the ``desq`` command."""
