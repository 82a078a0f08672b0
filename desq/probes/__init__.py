"""SimPy to visits and journeys.

Hooks on a resource append raw rows to a buffer. In batches, and before every read, the rows go to
``desq.visits``, which turns them into waits and levels.
"""
