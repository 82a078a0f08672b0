"""Quantiles of independent data, for when memory or the sample is tiny.

Every estimator has ``record``, ``extend``, ``quantile``, ``quantiles``, ``reset``, ``len()`` and
``nbytes``. Each gives the verdict ``dependent`` to a series that is not independent, such as the
waits in a queue: those are for `desq.Monitor`.
"""

from typing import TYPE_CHECKING

from desq.util.lazy import lazy_names

_HOMES = {
    "AveragedOrder": "_averaged",
    "CensoredOrder": "_censored",
    "HarrellDavis": "_harrell_davis",
    "Legendre": "_legendre",
    "MaxTransform": "_max_transform",
    "NestedOrder": "_nested",
    "NextToMax": "_next_to_max",
    "Order": "_order",
    "Profile": "_profile",
    "SinglePass": "_single_pass",
}

__all__ = [
    "AveragedOrder",
    "CensoredOrder",
    "HarrellDavis",
    "Legendre",
    "MaxTransform",
    "NestedOrder",
    "NextToMax",
    "Order",
    "Profile",
    "SinglePass",
]

if TYPE_CHECKING:
    from desq.iid._averaged import AveragedOrder
    from desq.iid._censored import CensoredOrder
    from desq.iid._harrell_davis import HarrellDavis
    from desq.iid._legendre import Legendre
    from desq.iid._max_transform import MaxTransform
    from desq.iid._nested import NestedOrder
    from desq.iid._next_to_max import NextToMax
    from desq.iid._order import Order
    from desq.iid._profile import Profile
    from desq.iid._single_pass import SinglePass
else:
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
