"""Intervals turned into estimates: the verdict, and the advice in words."""

import math
from dataclasses import dataclass

from desq.estimate import Estimate, Verdict, unbounded
from desq.stats import intervals
from desq.stats.batches import Batches, Replications
from desq.stats.intervals import Interval
from desq.stats.steadiness import Pattern

_UNSTEADY = {
    Pattern.RISE: "The values keep rising: check that the load is below 1, since no run is long "
    "enough if it is not",
    Pattern.FALL: "The values keep falling: if that is a long warm-up, run at least 4 times as long",
    Pattern.SHIFT: "The level shifts part-way through the run: analyze the part after the shift "
    "(set the warm-up), or each part on its own",
    Pattern.CYCLE: "The values follow a cycle, such as a daily one: treat each cycle as a "
    "replication and pool them, or analyze the peak on its own",
    Pattern.WANDER: "The values wander and never settle: check that the load is below 1, and if "
    "it is, run at least 10 times as long",
}
_UNSTEADY_POOL = (
    "The replications do not settle: check that the load is below 1 and make each one longer, or, "
    "if each is a whole day, set the warm-up to none"
)


@dataclass(frozen=True)
class Basis:
    """What estimates rest on."""

    batches: Batches
    pattern: Pattern
    cut: float
    cut_was_found: bool
    is_level: bool

    @property
    def is_pool(self) -> bool:
        return isinstance(self.batches, Replications)

    @property
    def method(self) -> str:
        return "replications" if self.is_pool else "auto"


def estimate(basis: Basis, p: float | None, confidence: float) -> tuple[Estimate, float]:
    """The ``p`` quantile, or without ``p`` the mean, and the shortfall of its evidence."""
    if p is None:
        interval = intervals.mean(basis.batches, confidence)
    else:
        interval = intervals.quantile(basis.batches, p, confidence)
    return _judge(basis, interval, confidence), interval.shortfall


def quantile_estimate(basis: Basis, p: float, confidence: float) -> Estimate:
    return _judge(basis, intervals.quantile(basis.batches, p, confidence), confidence)


def mean_estimate(basis: Basis, confidence: float) -> Estimate:
    return _judge(basis, intervals.mean(basis.batches, confidence), confidence)


def share_estimate(basis: Basis, x: float, confidence: float) -> Estimate:
    return _judge(basis, intervals.share_above(basis.batches, x, confidence), confidence)


def _judge(basis: Basis, interval: Interval, confidence: float) -> Estimate:
    n = basis.batches.n
    if not n:
        missing = "The warm-up leaves no data" if basis.cut else "There is no data yet"
        return unbounded(math.nan, confidence, 0, basis.method, f"{missing}: run longer.")
    verdict, clauses = Verdict.OK, []
    if basis.pattern in _UNSTEADY:
        verdict = Verdict.NOT_STATIONARY
        clauses.append(_UNSTEADY_POOL if basis.is_pool else _UNSTEADY[basis.pattern])
    elif interval.shortfall > 1 or basis.pattern is Pattern.SLOW:
        verdict = Verdict.TOO_SHORT
        clauses.append(_how_much_longer(basis, interval.shortfall))
    if interval.is_extrapolated:
        clauses.append("a bound lies beyond the values seen, and comes from a fitted tail")
    if basis.cut_was_found:
        amount = f"{basis.cut:,.4g} time units" if basis.is_level else f"{basis.cut:,} values"
        each = " of each replication" if basis.is_pool else ""
        clauses.append(f"the first {amount}{each} were cut as warm-up")
    advice = "; ".join(clauses)
    advice = advice and f"{advice[0].upper()}{advice[1:]}."
    value, low, high = interval.value, interval.low, interval.high
    return Estimate(value, low, high, confidence, n, basis.method, verdict, advice, basis.cut)


def _how_much_longer(basis: Basis, shortfall: float) -> str:
    is_slow = basis.pattern is Pattern.SLOW
    factor = round_up(max(2 * shortfall, 4 if is_slow else 2))
    if basis.is_pool and len(basis.batches.weights) < 2:
        return "One replication gives no interval: run at least 5"
    if basis.is_pool and not is_slow:
        return f"Run about {factor:,} times as many replications"
    each = " each replication" if basis.is_pool else ""
    return f"Run{each} about {factor:,} times as long"


def round_up(factor: float) -> int:
    """Up to one significant digit, since a guess at a run's length is no better than that.

    >>> round_up(3.2), round_up(41)
    (4, 50)
    """
    unit = 10 ** max(math.floor(math.log10(factor)), 0)
    return math.ceil(factor / unit) * unit
