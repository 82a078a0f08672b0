"""Labelled monitors into ``Results``: replications, warm-up, cycle and verdicts."""
