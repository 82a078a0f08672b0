"""Intervals for a quantile, a share and the mean of dependent data."""

import math
from typing import NamedTuple

from scipy.special import expit, logit, stdtrit

from desq.stats.batches import Batches, residuals, standard_error

FEWEST = 8
ENOUGH_EVIDENCE = 8


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    shortfall: float
    is_extrapolated: bool = False


def _scarce(b: Batches) -> bool:
    return b.n < FEWEST or len(b.weights) < 2


def _tau(b: Batches, x: float, inclusive: bool) -> tuple[float, float]:
    below = b.mass_below(x, inclusive=inclusive)
    share = below.sum() / b.weights.sum()
    se, dof = standard_error(b, residuals(b, below))
    return (se**2 * b.n / (share * (1 - share)) if 1e-12 < share < 1 - 1e-12 else 1.0), dof


def quantile(b: Batches, p: float, confidence: float) -> Interval:
    if not b.n:
        return Interval(math.nan, -math.inf, math.inf, math.inf)
    value = b.distribution.quantile(p)
    if _scarce(b):
        return Interval(value, -math.inf, math.inf, FEWEST / b.n)
    upper = p >= 0.5
    d, sign, tail = (b.distribution, 1, 1 - p) if upper else (b.distribution.mirrored(), -1, p)
    shoulder = tail
    tau, dof = _tau(b, value, upper)
    while b.n * shoulder / tau < 25 and shoulder < 0.5:
        shoulder = min(2 * shoulder, 0.5)
        tau = max(tau, _tau(b, sign * d.quantile(1 - shoulder), upper)[0])
    u = stdtrit(dof, 0.5 + confidence / 2) * math.sqrt(tau / (b.n * p * (1 - p)))
    low = d.quantile(expit(-logit(tail) - u), outward=-1)
    far = expit(logit(tail) - min(u + u * u / 2, 2 * u))
    high = d.quantile(1 - far, outward=1)
    if shoulder > tail:
        base = d.quantile(1 - shoulder)
        high = max(high, base + d.mean_excess(base) * math.log(shoulder / max(far, 1e-300)))
    low, high = sorted((sign * low, sign * high))
    shortfall = ENOUGH_EVIDENCE * tau / (b.n * tail)
    return Interval(
        value,
        min(low, value),
        max(high, value),
        shortfall,
        sign * (high if upper else low) > d.span[1],
    )


def mean(b: Batches, confidence: float) -> Interval:
    if not b.n:
        return Interval(math.nan, -math.inf, math.inf, math.inf)
    value = b.origin + b.sums.sum() / b.weights.sum()
    if _scarce(b):
        return Interval(value, -math.inf, math.inf, FEWEST / b.n)
    se, dof = standard_error(b, residuals(b, b.sums))
    reach = stdtrit(dof, 0.5 + confidence / 2) * se
    return Interval(value, value - reach, value + reach, 30 / b.n)


def share_above(b: Batches, x: float, confidence: float) -> Interval:
    if not b.n:
        return Interval(math.nan, -math.inf, math.inf, math.inf)
    value, _ = b.distribution.share_above(x)
    if _scarce(b):
        return Interval(value, 0, 1, FEWEST / b.n)
    se, dof = standard_error(b, residuals(b, b.mass_below(x, inclusive=True)))
    reach = stdtrit(dof, 0.5 + confidence / 2) * se
    return Interval(value, max(value - reach, 0), min(value + reach, 1), 30 / b.n)
