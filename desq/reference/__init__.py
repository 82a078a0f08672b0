"""Compiled processes whose quantiles are known exactly, for checking a method against.

>>> queue = MM1()
>>> round(queue.quantile(0.99), 4)
4.4998
>>> queue.sample(1000, rng=1).shape
(1000,)
"""

from desq.reference._autoregressive import AR1, GNEAR1, NEAR1
from desq.reference._queues import MH21, MM1, MMc

__all__ = ["AR1", "GNEAR1", "MH21", "MM1", "NEAR1", "MMc"]
