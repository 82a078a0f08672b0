"""Intervals turned into estimates: the verdict, and the advice."""

import math
from dataclasses import dataclass, replace

from desq.estimate import Advice, Clause, Estimate, Verdict, clauses_of, unbounded
from desq.stats import intervals
from desq.stats.batches import Batches, Replications
from desq.stats.intervals import Interval
from desq.stats.steadiness import Pattern

_FEW_CHANGES = 10
_MISSES_WHEN_STOPPED = 0.6

_UNSTEADY = {
    Pattern.RISE: "the values keep rising: check that the load is below 1, since no run is long "
    "enough if it is not",
    Pattern.FALL: "the values keep falling: if that is a long warm-up, run about 4 times as long",
    Pattern.SHIFT: "the level shifts part-way through the run: analyze the part after the shift "
    "(set the warm-up), or each part on its own",
    Pattern.CYCLE: "the values follow a cycle, such as a daily one: judge them over whole cycles, "
    "as a report does when it has the time of each value and finds the period or is given it",
    Pattern.WANDER: "the values wander and never settle: check that the load is below 1, and if "
    "it is, run at least 10 times as long",
}
SORTED = (
    "the values are sorted, wholly or in long stretches, so no interval from them can be trusted: "
    "write them in the order in which they occurred"
)
OVERLOAD = (
    "ever more are waiting, so the system is overloaded and has no long-run figure: add "
    "capacity, or lower the load"
)
_UNSTEADY_POOL = (
    "the replications do not settle: check that the load is below 1 and make each one longer, or, "
    "if each is a whole day, set the warm-up to none"
)
_SLOW_POOL = (
    "make each replication about 4 times as long, so that its start no longer matters, or, if "
    "each is a whole day, set the warm-up to none"
)
_HEAVY = (
    "rare, very long services or breakdowns drive the mean, and a run that missed the worst gives "
    "too low a one: rely on a quantile, or cap such times in the model"
)
_FITTED = "one bound lies beyond the values seen, and comes from a fitted tail"
_CUT = {
    (is_level, is_pool): f"the first {amount}{each} were cut as warm-up"
    for is_level, amount in ((True, "{:,.6g} time units"), (False, "{:,} values"))
    for is_pool, each in ((True, " of each replication"), (False, ""))
}
CUT_AS_WARMUP = frozenset(_CUT.values())


@dataclass(frozen=True)
class Basis:
    """What estimates rest on."""

    batches: Batches
    pattern: Pattern
    cut: float
    cut_was_found: bool
    is_level: bool
    was_stopped: bool = False  # a stopping rule chose how much was run
    limits: tuple[float, float] = (-math.inf, math.inf)  # what no value can pass
    has_heavy_jumps: bool = False

    @property
    def is_pool(self) -> bool:
        return isinstance(self.batches, Replications) and not self.batches.in_order

    def working_confidence(self, confidence: float) -> float:
        """A rule stops sooner in a run that is calm by luck, and a stricter level pays for that."""
        return 1 - (1 - confidence) * _MISSES_WHEN_STOPPED if self.was_stopped else confidence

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
    low = max(interval.low, min(basis.limits[0], interval.value))
    high = min(interval.high, max(basis.limits[1], interval.value))
    found = _judge(basis, interval._replace(low=low, high=high), confidence)
    if p is None and found.verdict is Verdict.OK and basis.has_heavy_jumps and interval.tau > 3:
        found = overruled(found, Verdict.TOO_SHORT, Clause(_HEAVY))
    return found, interval.shortfall


def share_above(basis: Basis, x: float, confidence: float, close: float = 0) -> Estimate:
    if not basis.batches.n:
        return replace(_empty(basis, confidence), low=0.0, high=1.0)
    interval = intervals.share_above(basis.batches, x, basis.working_confidence(confidence), close)
    interval = interval._replace(low=max(interval.low, 0), high=min(interval.high, 1))
    return _judge(basis, interval, confidence)


def overruled(estimate: Estimate, verdict: Verdict, clause: Clause) -> Estimate:
    """The estimate with another verdict, and the advice that goes with it in place of its own."""
    remarks = clauses_of(estimate.advice)[estimate.verdict is not Verdict.OK :]
    return replace(estimate, verdict=verdict, advice=Advice.of([clause, *remarks]))


def _empty(basis: Basis, confidence: float) -> Estimate:
    advice = "There is no data yet: run longer."
    if basis.cut:
        advice = "The warm-up leaves no data: shorten it, or run longer."
    empty = replace(unbounded(math.nan, confidence, 0, basis.method, advice), warmup=basis.cut)
    if basis.pattern is Pattern.BACKLOG:
        return overruled(empty, Verdict.NOT_STATIONARY, Clause(OVERLOAD))
    return empty


def _judge(basis: Basis, interval: Interval, confidence: float) -> Estimate:
    verdict, clause = _verdict(basis, interval.shortfall)
    clauses = [clause] if clause else []
    if interval.is_extrapolated:
        clauses.append(Clause(_FITTED))
    if basis.cut_was_found:
        clauses.append(Clause(_CUT[basis.is_level, basis.is_pool], (basis.cut,)))
    value, low, high, n = interval.value, interval.low, interval.high, basis.batches.n
    advice = Advice.of(clauses)
    return Estimate(value, low, high, confidence, n, basis.method, verdict, advice, basis.cut)


def _verdict(basis: Basis, shortfall: float) -> tuple[Verdict, Clause | None]:
    if basis.pattern is Pattern.REPEATED:
        return Verdict.DEPENDENT, Clause("the replications are identical: give each its own seed")
    if basis.pattern in (Pattern.BACKLOG, Pattern.SORTED):
        return Verdict.NOT_STATIONARY, Clause(
            SORTED if basis.pattern is Pattern.SORTED else OVERLOAD
        )
    if basis.pattern in _UNSTEADY:
        return Verdict.NOT_STATIONARY, Clause(
            _UNSTEADY_POOL if basis.is_pool else _UNSTEADY[basis.pattern]
        )
    if basis.pattern is Pattern.SLOW and basis.is_pool:
        return Verdict.TOO_SHORT, Clause(_SLOW_POOL)
    factor = round_up(2 * shortfall)  # twice, since a short run overrates its own evidence
    if basis.pattern is Pattern.SLOW:
        kind = "run about {:,} times as long, to see whether the values settle"
        return Verdict.TOO_SHORT, Clause(kind, (max(factor, 4),))
    if shortfall <= 1:
        return Verdict.OK, None
    if basis.is_pool:
        wanted = round_up(max(factor * len(basis.batches.weights), 10))
        return Verdict.TOO_SHORT, Clause("run about {:,} replications", (wanted,))
    if basis.is_level and basis.batches.n < _FEW_CHANGES:
        kind = "the level has hardly changed: run longer, if it ever should"
        return Verdict.TOO_SHORT, Clause(kind)
    return Verdict.TOO_SHORT, Clause("run about {:,} times as long", (factor,))


def round_up(factor: float) -> int:
    """Up to one significant digit, since a guess at a run's length is no better than that.

    >>> round_up(3.2), round_up(41)
    (4, 50)
    """
    unit = 10 ** math.floor(math.log10(max(factor, 1)))
    return math.ceil(factor / unit) * unit
