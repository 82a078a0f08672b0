"""The difference between two scenarios."""

import math

import numpy as np

from desq.estimate import Estimate, Verdict
from desq.monitors import verdicts
from desq.monitors.base import Questions
from desq.monitors.series import Warmup
from desq.stats.batches import Replications, residuals
from desq.util import checks
from desq.util.arrays import Floats
from desq.util.errors import InputError

_WORST_FIRST = (Verdict.DEPENDENT, Verdict.NOT_STATIONARY, Verdict.TOO_SHORT)


def compare(
    a: Questions,
    b: Questions,
    p: float | None = None,
    *,
    confidence: float = 0.95,
    warmup: Warmup = "auto",
    paired: bool | None = None,
) -> Estimate:
    """Scenario ``b`` minus scenario ``a``: in the ``p`` quantile, or without ``p`` in the mean.

    Two pools of equal size are paired, replication by replication, unless ``paired`` is false.
    That is valid whether or not they share seeds, and gives a narrower interval if they do.
    """
    for side in (a, b):
        if not isinstance(side, Questions):
            raise InputError(f"Cannot compare a {type(side).__name__}: pass monitors or pools.")
    p = None if p is None else checks.probability(p)
    (confidence, basis_a), (_, basis_b) = (side._prepare(confidence, warmup) for side in (a, b))
    return difference(basis_a, basis_b, p, confidence, paired)


def difference(
    a: verdicts.Basis, b: verdicts.Basis, p: float | None, confidence: float, paired: bool | None
) -> Estimate:
    can_pair = (
        isinstance(a.batches, Replications)
        and isinstance(b.batches, Replications)
        and a.batches.size == b.batches.size
    )
    if paired and not can_pair:
        raise InputError("Only pools of equal size can be paired: leave out paired=True.")
    first, second = (verdicts.estimate(basis, p, confidence) for basis in (a, b))
    value = second.value - first.value
    is_paired = can_pair and paired is not False
    if not math.isfinite(first.half_width + second.half_width):
        down = up = math.inf
    elif is_paired:
        down, up = _paired_reach(first, second, _errors(a, first, p), _errors(b, second, p))
    else:  # each bound takes the sides that push it outward (Zou and Donner 2008)
        down = math.hypot(second.value - second.low, first.high - first.value)
        up = math.hypot(second.high - second.value, first.value - first.low)
    low, high = (value - down, value + up) if math.isfinite(value) else (-math.inf, math.inf)
    method = "paired" if is_paired else "independent"
    return Estimate(
        value, low, high, confidence, first.n + second.n, method, *_worse(first, second)
    )


def _errors(basis: verdicts.Basis, estimate: Estimate, p: float | None) -> Floats:
    """Each replication's part in the estimate's error, scaled to length 1."""
    batches = basis.batches
    assert isinstance(batches, Replications)
    totals = batches.sums if p is None else -batches.mass_below(estimate.value, inclusive=p >= 0.5)
    errors = np.zeros(batches.size)
    errors[batches.filled] = residuals(batches, totals)
    return errors / (math.hypot(*errors) or 1)


def _paired_reach(
    a: Estimate, b: Estimate, errors_a: Floats, errors_b: Floats
) -> tuple[float, float]:
    correlation = min(float(errors_a @ errors_b), 1.0)
    common = math.sqrt(2 * (1 - correlation) * a.half_width) * math.sqrt(b.half_width)
    reach = math.hypot(a.half_width - b.half_width, common)
    lean = (b.high - b.value - b.half_width) - (a.high - a.value - a.half_width)
    return reach + max(-lean, 0), reach + max(lean, 0)


def _worse(a: Estimate, b: Estimate) -> tuple[Verdict, str]:
    for verdict in _WORST_FIRST:
        for label, estimate in (("first", a), ("second", b)):
            if estimate.verdict is verdict:
                advice = verdicts.as_clause(estimate.advice)
                return verdict, f"In the {label} scenario, {advice}"
    return Verdict.OK, ""
