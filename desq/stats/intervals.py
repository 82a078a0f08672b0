"""Intervals for a quantile, a share and the mean of dependent data.

A run that happens to miss the long excursions underestimates both the answer and its error, so
each interval leans toward the long tail, by more the less evidence there is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from desq.stats.batches import Batches, Replications, residuals, standard_error
from desq.stats.student import t_value
from desq.stats.tail import Dependence, Tail

_FEWEST_FOR_AN_INTERVAL = 10
_ENOUGH_VALUES = 100
_ENOUGH_REPLICATIONS, _ENOUGH_PARTS = 5, 12
_RUNS_THAT_SHOW_SKEW = 15
_ENOUGH_EVIDENCE = 11  # independent exceedances
_ENOUGH_FOR_A_SKEWED_MEAN = 100  # independent observations, at skewness 2

# How far a bound moves out toward the tail, and how far the other follows, for each unit of reach.
_LEAN_OUT, _LEAN_IN = 0.75, 0.25
_LEAN_OF_A_SHARE = 0.35  # less, since Wilson's interval leans already
_LEAN_OF_A_MEAN = 0.9


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    shortfall: float  # about how many times as much data it needs; at most 1 if it has enough
    is_extrapolated: bool = False
    tau: float = 1  # for a mean: how many values are worth one independent one


def quantile(batches: Batches, p: float, confidence: float) -> Interval:
    value = batches.distribution.quantile(p)
    if _is_bare(batches):
        return _unbounded(batches, value, _ENOUGH_EVIDENCE / (batches.n * min(p, 1 - p)))
    sign = _long_side(batches, p)
    tail, share = Tail(batches, sign), 1 - p if sign > 0 else p
    own = _dependence_across(tail, batches.n, share, confidence)
    shoulder, worst = tail.shoulder(share, own)
    inward = _reach(Dependence(own.tau, worst.dof), batches.n, share, confidence)
    outward = _reach(worst, batches.n, share, confidence)
    # With next to no evidence the count of excursions is Poisson, which caps the inward reach.
    inward = min(inward / (1 + _LEAN_IN * min(inward, 0.6)), math.log1p(outward * (1 + outward)))
    outward *= 1 + _LEAN_OUT * min(outward, 0.8)

    near = tail.value(expit(logit(share) + inward), outward=-1)
    far = tail.value(expit(logit(share) - outward), outward=1)
    evidence = batches.n * min(p, 1 - p) / max(worst.tau, 0.5)
    if shoulder > share:
        visits = min(tail.visits_to_wall(), batches.n * share)
        if visits < 3:
            far = max(far, tail.extrapolate(shoulder, float(log_expit(logit(share) - outward))))
        elif near == tail.largest:
            evidence = max(evidence, visits)
    low, high = sorted((sign * near, sign * far))
    shortfall = max(_ENOUGH_EVIDENCE / evidence, _scarcity(batches))
    return Interval(value, min(low, value), max(high, value), shortfall, far > tail.largest)


def share_above(batches: Batches, x: float, confidence: float, close: float = 0) -> Interval:
    """Wilson's interval, at the number of independent observations that the data is worth.
    One that is narrower than ``close`` needs no more exceedances."""
    value, blur = batches.distribution.share_above(x)
    if _is_bare(batches):
        return _unbounded(batches, value)
    sign = _long_side(batches, 1 - value)
    tail, share = Tail(batches, sign), value if sign > 0 else 1 - value
    own = tail.dependence(sign * x)
    _, worst = tail.shoulder(share, own)
    worth = batches.n / worst.tau
    evidence = max(worth * min(value, 1 - value), 1)
    t = t_value(worst.dof, confidence)
    reach = t / math.sqrt(max(worth * value * (1 - value), 1))
    fewest = _wilson(share, worth, -t) - blur
    most = _wilson(share, worth, t * (1 + _LEAN_OF_A_SHARE * min(reach, 1))) + blur
    low, high = (fewest, most) if sign > 0 else (1 - most, 1 - fewest)
    shortfall = max(_ENOUGH_EVIDENCE / evidence * (high - low >= close), _scarcity(batches))
    return Interval(value, min(max(low, 0), value), max(min(high, 1), value), shortfall)


def mean(batches: Batches, confidence: float) -> Interval:
    smallest, largest = batches.distribution.span
    with np.errstate(over="ignore", invalid="ignore"):
        value = float(batches.origin + batches.sums.sum() / batches.weights.sum())
    if _is_bare(batches) or not math.isfinite(value + (largest - smallest) * batches.n):
        return _unbounded(batches, value)
    value = min(max(value, smallest), largest)  # rounding must not move a constant
    errors = residuals(batches, batches.sums)
    error, dof = standard_error(batches, errors)
    _, deviation, skewness = batches.distribution.moments()
    if not (error and deviation):
        return Interval(value, value, value, _scarcity(batches))
    reach = t_value(dof, confidence) * error
    # The skewness of the batches is the right guide, but calm runs hide it; that of the values
    # shows in every run, once there are a few dozen.
    length = math.hypot(*errors)
    of_batches = float(((errors / length) ** 3).sum()) * error / length
    size = len(errors) if isinstance(batches, Replications) and batches.are_totals else batches.n
    of_values = min(max(1.5 * skewness, -2), 2) * size / (size + 50)
    lean = _LEAN_OF_A_MEAN * (of_batches + of_values * error / deviation * t_value(dof, 0.95))
    long, short = reach * (1 + min(abs(lean), 2)), reach / (1 + _LEAN_IN * min(abs(lean), 1))
    down, up = (short, long) if lean > 0 else (long, short)
    low, high = value - down, value + up
    # Data that stops at exactly 0, as waits and queues do, needs no more proof of that limit.
    if low < smallest and (smallest == 0 or Tail(batches, -1).visits_to_wall()):
        low = smallest
    if high > largest and (largest == 0 or Tail(batches, 1).visits_to_wall()):
        high = largest
    skew = max(abs(of_values), abs(skewness) / 2)  # rare large values need more, without limit
    skewed = _ENOUGH_FOR_A_SKEWED_MEAN * (skew / 2 * error / deviation) ** 2
    shortfall = max(skewed, lean**2)
    if isinstance(batches, Replications) and not batches.in_order:  # many runs show their own skew
        shortfall *= min(max(_RUNS_THAT_SHOW_SKEW / len(errors), 0.5), 1)
    tau = batches.n * (error / deviation) ** 2
    return Interval(value, low, high, max(shortfall, _scarcity(batches)), tau=tau)


def _long_side(batches: Batches, p: float) -> int:
    """The tail that ``p`` is in; near the median, the longer one."""
    low, middle, high = (batches.distribution.quantile(share) / 2 for share in (0.1, 0.5, 0.9))
    skew = ((high - middle) - (middle - low)) / (high - low) if high > low else 0.0
    return 1 if p - 0.5 + skew / 8 >= 0 else -1


def _dependence_across(tail: Tail, n: int, share: float, confidence: float) -> Dependence:
    """At the quantile, unless it is far larger at both ends of the interval that this gives.

    A series that alternates is almost certain of its median, but only at the true median.
    """
    dependence = tail.dependence(tail.value(share))
    for _ in range(20):
        reach = 1.5 * _reach(dependence, n, share, confidence)
        at_ends = min(tail.dependence(tail.value(expit(logit(share) + d))) for d in (-reach, reach))
        if at_ends.tau < 1.5 * dependence.tau:
            break
        dependence = at_ends
    return dependence


def _reach(dependence: Dependence, n: int, share: float, confidence: float) -> float:
    """The half-width in log odds."""
    return t_value(dependence.dof, confidence) * math.sqrt(
        dependence.tau / (n * share * (1 - share))
    )


def _wilson(share: float, n: float, z: float) -> float:
    spread = z * math.sqrt(share * (1 - share) / n + (z / n / 2) ** 2)
    return (share + z * z / n / 2 + spread) / (1 + z * z / n)


def _is_bare(batches: Batches) -> bool:
    if isinstance(batches, Replications):
        return len(batches.weights) < 2 or batches.n < 3
    return len(batches.weights) < 2 or batches.n < _FEWEST_FOR_AN_INTERVAL


def _scarcity(batches: Batches) -> float:
    if isinstance(batches, Replications) and batches.in_order:
        return max(_ENOUGH_VALUES / batches.n, _ENOUGH_PARTS / len(batches.weights))
    if isinstance(batches, Replications):
        return _ENOUGH_REPLICATIONS / len(batches.weights)
    return max(_ENOUGH_VALUES / batches.n, 16 / len(batches.weights))


def _unbounded(batches: Batches, value: float, shortfall: float = 0) -> Interval:
    return Interval(value, -math.inf, math.inf, max(shortfall, _scarcity(batches), 2))
