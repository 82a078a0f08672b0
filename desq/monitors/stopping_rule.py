"""Deciding when a run is long enough."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from desq.estimate import Advice, Clause, Estimate, Verdict, clauses_of
from desq.monitors import verdicts
from desq.monitors.base import Questions, basis_of, mark_stopped
from desq.monitors.monitor import Monitor
from desq.options import Warmup
from desq.stats.steadiness import Pattern
from desq.util import checks
from desq.util.errors import InputError

DEFAULT_LIMIT = 20_000_000

_FIRST_CHECK = 2000
_GROWTH = 1.2
# A run that looks calm by luck is both narrow and wrong, so stopping asks more than "ok" does.
_SHORTFALL_TO_STOP = 0.25
# A run that has climbed at every check while growing this many times over will not settle.
_HOPELESS_GROWTH = 30
_HOPELESS_LENGTH = 500_000


def is_precise(estimate: Estimate, precision: float | None, absolute: float | None) -> bool:
    """Whether the half-width is within ``precision`` of the value, or within ``absolute``."""
    return estimate.half_width <= _allowed(estimate, precision, absolute)


def widening(estimate: Estimate, precision: float | None, absolute: float | None) -> float:
    """About how many times as much data would make it precise."""
    allowed = _allowed(estimate, precision, absolute)
    return min(estimate.half_width / allowed, 1e6) ** 2 if allowed else math.inf


def _allowed(estimate: Estimate, precision: float | None, absolute: float | None) -> float:
    return max((precision or 0) * abs(estimate.value), absolute or 0)


class StoppingRule:
    """Looks at a monitor at geometrically spaced lengths, until its intervals are tight enough."""

    def __init__(
        self,
        p: float | Iterable[float] | None = None,
        precision: float | None = None,
        absolute: float | None = None,
        confidence: float = 0.95,
        warmup: Warmup = "auto",
        limit: int = DEFAULT_LIMIT,
    ) -> None:
        if precision is None and absolute is None:
            raise InputError("Say when to stop: give precision, such as 0.05, or absolute.")
        shares = p if isinstance(p, Iterable) and not isinstance(p, str) else [p]
        self.ps = [None if share is None else checks.probability(share) for share in shares]
        self.precision = None if precision is None else checks.probability(precision, "precision")
        self.absolute = None if absolute is None else checks.positive(absolute, "absolute")
        self.confidence = checks.probability(confidence, "confidence")
        self.warmup = warmup
        self.limit = checks.count(limit, "limit")
        self.next_check = min(_FIRST_CHECK, self.limit)
        self._rising_since = math.inf

    def check(self, monitor: Questions) -> list[Estimate] | None:
        """The final estimates, or ``None`` if the run should go on."""
        n = len(monitor)
        if n < self.next_check:
            return None
        mark_stopped(monitor)
        basis = basis_of(monitor, self.warmup)
        judged = [verdicts.with_shortfall(basis, p, self.confidence) for p in self.ps]
        if all(self._is_done(*each) for each in judged):
            return [estimate for estimate, _ in judged]
        is_rising = basis.pattern in (Pattern.RISE, Pattern.BACKLOG)
        self._rising_since = min(self._rising_since, n) if is_rising else math.inf
        if n >= max(self._rising_since * _HOPELESS_GROWTH, _HOPELESS_LENGTH):
            return [estimate for estimate, _ in judged]
        if n >= self.limit:
            return self.conclude(monitor, f"The run reached its limit of {self.limit:,} values")
        self.next_check = min(math.ceil(n * _GROWTH), self.limit)
        return None

    def conclude(self, monitor: Questions, why: str) -> list[Estimate]:
        """The estimates of a run that had to end early. ``why`` opens the advice."""
        basis = basis_of(monitor, self.warmup)
        estimates = (verdicts.estimate(basis, p, self.confidence) for p in self.ps)
        return [self._explained(estimate, why) for estimate in estimates]

    def _is_done(self, estimate: Estimate, shortfall: float) -> bool:
        is_trusted = estimate.verdict is Verdict.OK and shortfall <= _SHORTFALL_TO_STOP
        return is_trusted and is_precise(estimate, self.precision, self.absolute)

    def _explained(self, estimate: Estimate, why: str) -> Estimate:
        if estimate.verdict is not Verdict.OK:
            (kind, numbers), *remarks = clauses_of(estimate.advice)
            clause = Clause(f"{why}; {kind}", numbers)
            return replace(estimate, advice=Advice.of([clause, *remarks]))
        if is_precise(estimate, self.precision, self.absolute):
            return estimate
        remedy = "ask for an absolute precision, since the value is near 0"
        if (factor := widening(estimate, self.precision, self.absolute)) < 1e6:
            remedy = f"run about {verdicts.round_up(factor):,} times as long"
        advice = f"{why} before the interval was that tight: {remedy}."
        return replace(estimate, verdict=Verdict.TOO_SHORT, advice=advice)


def drain(values: Iterator[float], monitor: Monitor, rule: StoppingRule) -> list[Estimate]:
    """Record from ``values`` until the rule is met, and take no value more."""
    while (estimates := rule.check(monitor)) is None:
        for value in islice(values, rule.next_check - len(monitor)):
            monitor.record(value)
        if len(monitor) < rule.next_check:
            return rule.conclude(monitor, "The values ran out")
    return estimates
