"""Running in stages until the intervals are narrow enough.

The stages depend on the values alone, so any number of workers stops at the same place.
"""

import math

from desq.estimate import Verdict, percent
from desq.power.experiment import Experiment
from desq.power.regions import relative_width
from desq.power.result import PowerResult
from desq.power.running import Runner
from desq.power.tables import Row

# Widths from fewer null replications in the tail are so noisy that a run would stop on luck.
_EVIDENCE = 40
_FEWEST = 200
_GROWTH = (1.1, 4.0)
_MARGIN = 1.05


def first_stage(level: float, has_null: bool) -> int:
    return max(_FEWEST, math.ceil(_EVIDENCE / level) if has_null else 0)


def run_to_precision(
    run: Runner, experiment: Experiment, result: PowerResult, precision: float, most: int
) -> None:
    while (widest := _widest(result)) > precision and result.reps < most:
        growth = _MARGIN * (widest / precision) ** 2
        stage = math.ceil(result.reps * min(max(growth, _GROWTH[0]), _GROWTH[1]))
        goal = min(result.reps * growth, most)
        run.extend(experiment, result._record, min(stage, most), goal, f"now within {widest:.1%}")
    if widest > precision:
        advice = (
            f"The run ended short of {percent(precision)} precision: allow more than {most:,} "
            "replications with reps."
        )
        result._missed = precision, advice
        result._notes.append(advice)


def _widest(result: PowerResult) -> float:
    """The largest relative half-width among the powers or, with no alternative, the null's rows."""
    rows = [row for row in result._rows() if row.baseline is None]
    powers = [row for row in rows if row.alternative is not None]
    return max(_width(result, row) for row in powers or rows)


def _width(result: PowerResult, row: Row) -> float:
    estimate = row.estimate
    if estimate.verdict != Verdict.OK:
        return math.inf
    if estimate.low == estimate.high:
        return 0.0
    width = relative_width(estimate, row.level)
    if row.quantity.endswith("critical_value"):
        width = estimate.half_width / abs(estimate.value) if estimate.value else math.inf
    if row.quantity not in ("size", "raw_power"):
        region = result._simulated_region(result._row(row.test), row.level)
        if region.is_undecided:  # a step may sit exactly on the level, and never be decided
            width = min(width, result.size(row.level, test=row.test).half_width / row.level)
    return width if width >= 0 else math.inf
