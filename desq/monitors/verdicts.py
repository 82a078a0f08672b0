"""Intervals turned into estimates: the verdict, and the advice in words."""

import math
from dataclasses import dataclass, replace

from desq.estimate import Estimate, Verdict, unbounded
from desq.stats import intervals
from desq.stats.batches import Batches, Replications
from desq.stats.intervals import Interval
from desq.stats.steadiness import Pattern

_FEW_CHANGES = 10
_MISSES_WHEN_STEERED = 0.6
_UNSTEADY = {
    Pattern.RISE: "The values keep rising: check that the load is below 1, since no run is long "
    "enough if it is not",
    Pattern.FALL: "The values keep falling: if that is a long warm-up, run about 4 times as long",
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
_SLOW_POOL = (
    "Make each replication about 4 times as long, so that its start no longer matters, or, if "
    "each is a whole day, set the warm-up to none"
)


@dataclass(frozen=True)
class Basis:
    """What estimates rest on."""

    batches: Batches
    pattern: Pattern
    cut: float
    cut_was_found: bool
    is_level: bool
    is_steered: bool = False  # a stopping rule chose the run's length

    @property
    def is_pool(self) -> bool:
        return isinstance(self.batches, Replications)

    def working_confidence(self, confidence: float) -> float:
        """A rule stops sooner in a run that is calm by luck, and a stricter level pays for that."""
        return 1 - (1 - confidence) * _MISSES_WHEN_STEERED if self.is_steered else confidence

    @property
    def method(self) -> str:
        return "replications" if self.is_pool else "auto"


def estimate(basis: Basis, p: float | None, confidence: float) -> Estimate:
    """The ``p`` quantile, or without ``p`` the mean."""
    return with_shortfall(basis, p, confidence)[0]


def with_shortfall(basis: Basis, p: float | None, confidence: float) -> tuple[Estimate, float]:
    if not basis.batches.n:
        return _empty(basis, confidence), math.inf
    if p is None:
        interval = intervals.mean(basis.batches, basis.working_confidence(confidence))
    else:
        interval = intervals.quantile(basis.batches, p, basis.working_confidence(confidence))
    return _judge(basis, interval, confidence), interval.shortfall


def share_above(basis: Basis, x: float, confidence: float) -> Estimate:
    if not basis.batches.n:
        return _empty(basis, confidence)
    interval = intervals.share_above(basis.batches, x, basis.working_confidence(confidence))
    return _judge(basis, interval, confidence)


def _empty(basis: Basis, confidence: float) -> Estimate:
    advice = "There is no data yet: run longer."
    if basis.cut:
        advice = "The warm-up leaves no data: shorten it, or run longer."
    return replace(unbounded(math.nan, confidence, 0, basis.method, advice), warmup=basis.cut)


def _judge(basis: Basis, interval: Interval, confidence: float) -> Estimate:
    verdict, clauses = _verdict(basis, interval.shortfall)
    if interval.is_extrapolated:
        clauses.append("one bound lies beyond the values seen, and comes from a fitted tail")
    if basis.cut_was_found:
        amount = f"{basis.cut:,.6g} time units" if basis.is_level else f"{basis.cut:,} values"
        each = " of each replication" if basis.is_pool else ""
        clauses.append(f"the first {amount}{each} were cut as warm-up")
    advice = "; ".join(clauses)
    advice = advice and f"{advice[0].upper()}{advice[1:]}."
    value, low, high, n = interval.value, interval.low, interval.high, basis.batches.n
    return Estimate(value, low, high, confidence, n, basis.method, verdict, advice, basis.cut)


def _verdict(basis: Basis, shortfall: float) -> tuple[Verdict, list[str]]:
    if basis.pattern is Pattern.REPEATED:
        return Verdict.DEPENDENT, ["The replications are identical: give each its own seed"]
    if basis.pattern in _UNSTEADY:
        advice = _UNSTEADY_POOL if basis.is_pool else _UNSTEADY[basis.pattern]
        return Verdict.NOT_STATIONARY, [advice]
    if basis.pattern is Pattern.SLOW and basis.is_pool:
        return Verdict.TOO_SHORT, [_SLOW_POOL]
    factor = round_up(2 * shortfall)  # twice, since a short run overrates its own evidence
    if basis.pattern is Pattern.SLOW:
        advice = f"Run about {max(factor, 4):,} times as long, to see whether the values settle"
        return Verdict.TOO_SHORT, [advice]
    if shortfall <= 1:
        return Verdict.OK, []
    if basis.is_pool:
        wanted = round_up(max(factor * len(basis.batches.weights), 10))
        return Verdict.TOO_SHORT, [f"Run about {wanted:,} replications"]
    if basis.is_level and basis.batches.n < _FEW_CHANGES:
        return Verdict.TOO_SHORT, ["The level has hardly changed: run longer, if it ever should"]
    return Verdict.TOO_SHORT, [f"Run about {factor:,} times as long"]


def as_clause(advice: str) -> str:
    """The advice, ready to follow other words in a sentence."""
    return advice[0].lower() + advice[1:]


def round_up(factor: float) -> int:
    """Up to one significant digit, since a guess at a run's length is no better than that.

    >>> round_up(3.2), round_up(41)
    (4, 50)
    """
    unit = 10 ** math.floor(math.log10(max(factor, 1)))
    return math.ceil(factor / unit) * unit
