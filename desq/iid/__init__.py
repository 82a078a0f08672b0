"""Quantiles of independent data, for when memory or the sample is tiny.

Every estimator has ``record``, ``extend``, ``quantile``, ``quantiles``, ``reset``, ``len()`` and
``nbytes``. Each gives the verdict ``dependent`` to a series that is not independent, such as the
waits in a queue: those are for `desq.Monitor`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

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

__all__ = [*_HOMES]

if TYPE_CHECKING:
    from desq.iid._averaged import AveragedOrder as AveragedOrder
    from desq.iid._censored import CensoredOrder as CensoredOrder
    from desq.iid._harrell_davis import HarrellDavis as HarrellDavis
    from desq.iid._legendre import Legendre as Legendre
    from desq.iid._max_transform import MaxTransform as MaxTransform
    from desq.iid._nested import NestedOrder as NestedOrder
    from desq.iid._next_to_max import NextToMax as NextToMax
    from desq.iid._order import Order as Order
    from desq.iid._profile import Profile as Profile
    from desq.iid._single_pass import SinglePass as SinglePass
else:

    def __getattr__(name: str) -> object:
        """Load an estimator, and Numba with it, on first use."""
        if name not in _HOMES:
            raise AttributeError(f"module 'desq.iid' has no attribute {name!r}")
        return getattr(_import_module(f"desq.iid.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
