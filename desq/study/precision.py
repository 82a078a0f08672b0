"""Adding replications until every interval is tight enough."""

import math
from collections.abc import Sequence

from desq.estimate import Estimate, Verdict
from desq.monitors.stopping import is_precise
from desq.study.lab import Lab
from desq.study.plan import Plan
from desq.study.scenario import Scenario

_FIRST = 10  # fewer would stop too often on a variance that is small by luck
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4
_MARGIN = 1.1


def run_to_precision(lab: Lab, scenarios: Sequence[Scenario]) -> None:
    wanted = dict.fromkeys(scenarios, min(_FIRST, lab.plan.limit))
    while wanted:
        lab.extend(wanted)
        lab.read(wanted)
        going = (each for each in wanted if not each.is_hopeless)
        wanted = {each: more for each in going if (more := _next_count(each, lab.plan))}


def _next_count(scenario: Scenario, plan: Plan) -> int | None:
    shortfalls = {
        f"the {'mean' if p is None else f'{p:g} quantile'} of {key}": _shortfall(estimate, plan)
        for key, reading in scenario.readings.items()
        if not reading.needs_longer_runs
        for p, estimate in reading.estimates.items()
        if (p is not None or len(reading.estimates) == 1) and estimate.n
    }
    worst = max(shortfalls, key=shortfalls.__getitem__, default=None)
    if worst is None or not shortfalls[worst]:
        return None
    if scenario.tried >= plan.limit:
        scenario.notes.append(
            f"The limit of {plan.limit:,} replications came before the precision for {worst}: "
            "raise limit, make each replication longer, or give absolute for a value near 0."
        )
        return None
    growth = min(max(_MARGIN * shortfalls[worst], _LEAST_GROWTH), _MOST_GROWTH)
    return min(math.ceil(scenario.tried * growth), plan.limit)


def _shortfall(estimate: Estimate, plan: Plan) -> float:
    """By what factor the replications seem to fall short, or 0 if they do not."""
    is_trusted = estimate.verdict is Verdict.OK
    if is_precise(estimate, plan.precision, plan.absolute):
        return 0 if is_trusted else 2
    allowed = max((plan.precision or 0) * abs(estimate.value), plan.absolute or 0)
    return min(estimate.half_width / allowed, 1e6) ** 2 if allowed else math.inf
