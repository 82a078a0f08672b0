"""The difference between two scenarios."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from desq.estimate import Advice, Clause, Estimate, Verdict, clauses_of
from desq.monitors import verdicts
from desq.monitors.base import Questions, basis_of
from desq.options import Warmup
from desq.stats.batches import Replications, residuals
from desq.stats.student import t_value
from desq.util import checks
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError

_RESAMPLES, _FEWEST_TO_RESAMPLE = 400, 5
_MARGIN = 1.15  # the spread of a few dozen runs is itself unsure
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
    """Scenario ``b`` minus scenario ``a``, with the worse of their verdicts.

    Parameters
    ----------
    a, b : Monitor, LevelMonitor or Pool
    p : float, optional
        The quantile to compare. Without it, the mean.
    confidence : float
        How sure the interval is to hold.
    warmup : "auto", None or number
        What to cut from the start: what clearly lies outside the rest, nothing, or a count of
        values (for a level, a time).
    paired : bool, optional
        Two pools of equal size are paired in order, unless this is false. That is valid with any
        seeds, and gives a narrower interval if both share them.

    Examples
    --------
    >>> import desq
    >>> def day(seed, rate=7):
    ...     waits = desq.Monitor()
    ...     waits.extend(desq.reference.MM1(rate, 10).sample(2000, rng=seed))
    ...     return waits
    >>> calm, busy = (desq.pool(day(seed, rate) for seed in range(10)) for rate in (6, 7))
    >>> compare(calm, busy, 0.9).low > 0
    True
    """
    for side in (a, b):
        if not isinstance(side, Questions):
            raise InputError(f"Cannot compare a {type(side).__name__}: pass monitors or pools.")
    p = None if p is None else checks.probability(p)
    confidence = checks.probability(confidence, "confidence")
    return difference(basis_of(a, warmup), basis_of(b, warmup), p, confidence, paired)


def difference(
    a: verdicts.Basis, b: verdicts.Basis, p: float | None, confidence: float, paired: bool | None
) -> Estimate:
    if paired and not _can_pair(a, b):
        raise InputError("Only pools of equal size can be paired: leave out paired=True.")
    first, second = (verdicts.estimate(basis, p, confidence) for basis in (a, b))
    return difference_of((a, b) if paired is not False else None, first, second, p)


def difference_of(
    bases: tuple[verdicts.Basis, verdicts.Basis] | None,
    first: Estimate,
    second: Estimate,
    p: float | None = None,
    within: float | None = None,
) -> Estimate:
    """``second`` minus ``first``. They are paired if their ``bases`` allow."""
    value, is_paired = second.value - first.value, bool(bases and _can_pair(*bases))
    # Each bound takes the sides that push it outward (Zou and Donner 2008).
    down = math.hypot(second.value - second.low, first.high - first.value)
    up = math.hypot(second.high - second.value, first.value - first.low)
    if bases and is_paired and math.isfinite(down + up):
        runs = [basis.batches for basis in bases if isinstance(basis.batches, Replications)]
        if p is None:
            down, up = _paired_reach(first, second, *(_errors(each, within) for each in runs))
        else:
            down, up = _paired_quantile_reach(first, second, runs, p)
    is_bounded = math.isfinite(value) and math.isfinite(down + up)
    low, high = (value - down, value + up) if is_bounded else (-math.inf, math.inf)
    method, n = "paired" if is_paired else "independent", first.n + second.n
    return Estimate(value, low, high, first.confidence, n, method, *_worse(first, second))


def _can_pair(a: verdicts.Basis, b: verdicts.Basis) -> bool:
    return (
        isinstance(a.batches, Replications)
        and isinstance(b.batches, Replications)
        and a.batches.size == b.batches.size
    )


def _errors(batches: Replications, within: float | None, inclusive: bool = True) -> Floats:
    """Each replication's part in the error of a mean or a share, scaled to length 1."""
    totals = batches.sums if within is None else batches.mass_below(within, inclusive=inclusive)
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


def _paired_quantile_reach(
    a: Estimate, b: Estimate, runs: Sequence[Replications], p: float
) -> tuple[float, float]:
    """Both quantiles are found again on the same resampled replications. The spread of their
    difference is widened as much as the wider side's own interval is, and leans as that does."""
    size = runs[0].size
    counts = np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), _RESAMPLES)
    first, second = (_resampled(each, p, counts) for each in runs)
    spread = float(np.std(second - first))
    wide, own, sign = (a, first, -1) if first.std() > second.std() else (b, second, 1)
    if not spread or not own.std() or size < _FEWEST_TO_RESAMPLE:  # too coarse, as at an atom
        errors = (_errors(each, x.value, p >= 0.5) for each, x in zip(runs, (a, b), strict=True))
        return _paired_reach(a, b, *errors)
    plain = t_value(size - 1, a.confidence) * spread * math.sqrt(size / (size - 1))
    share = min(spread / float(own.std()), math.sqrt(2))
    # What the sides share cancels, and with it the doubt about a tail that was not seen.
    reaches = (wide.value - wide.low, wide.high - wide.value)[::sign]
    down, up = (
        _MARGIN * plain + min(share, 1) * max(share * r - _MARGIN * plain, 0) for r in reaches
    )
    return down, up


def _resampled(batches: Replications, p: float, counts: Ints) -> Floats:
    """The quantile, for each row of how often each replication is drawn."""
    shares = expit(logit(p) + np.sinh(np.linspace(-2.2, 2.2, 25)))
    values = np.unique([batches.distribution.quantile(share) for share in shares])
    masses = np.array([batches.mass_below(x, inclusive=True) for x in values]).T
    drawn = counts[:, batches.filled]
    below = drawn @ masses / np.maximum(drawn @ batches.weights, 1e-300)[:, None]
    return np.array([np.interp(p, row, values) for row in below])


def _worse(a: Estimate, b: Estimate) -> tuple[Verdict, str]:
    for verdict in _WORST_FIRST:
        for label, estimate in (("first", a), ("second", b)):
            if estimate.verdict is verdict:
                (kind, numbers), *remarks = clauses_of(estimate.advice)
                clause = Clause(f"in the {label} scenario, {kind}", numbers)
                return verdict, Advice.of([clause, *remarks])
    return Verdict.OK, ""
