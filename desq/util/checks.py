"""Checks on options. Each returns the value as a plain Python number."""

import math
from numbers import Integral, Real

from desq.util.errors import InputError


def probability(value: object, name: str = "p") -> float:
    """A number strictly between 0 and 1.

    >>> probability(95, "confidence")
    Traceback (most recent call last):
    desq.util.errors.InputError: confidence must lie between 0 and 1, not 95: write 95% as 0.95.
    """
    share = number(value, name)
    if 0 < share < 1:
        return share
    remedy = f"write {share:g}% as {share / 100:g}" if 1 < share < 100 else "use one such as 0.95"
    raise InputError(f"{name} must lie between 0 and 1, not {share:g}: {remedy}.")


def number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, name: str) -> float:
    checked = number(value, name)
    if checked <= 0:
        raise InputError(f"{name} must be greater than 0, not {checked:g}.")
    return checked


def count(value: object, name: str, minimum: int = 1) -> int:
    """A whole number; ``1e6`` will do."""
    checked = math.nan if isinstance(value, str) else number(value, name)
    if not checked.is_integer() or checked < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value) if isinstance(value, Integral) else int(checked)
