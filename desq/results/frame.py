"""The frame of a scenario's figures: what they describe, and which part of each run they use."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from desq.monitors.series import Span
from desq.util.arrays import Floats
from desq.util.errors import InputError

MOST_STEPS = 2000
ENOUGH_RUNS = 5  # with fewer, the error comes from the parts of each run


class Horizon(StrEnum):
    """What a figure describes."""

    STEADY = "steady"
    CYCLE = "cycle"
    WHOLE_RUN = "whole_run"


@dataclass(frozen=True)
class Frame:
    horizon: Horizon = Horizon.STEADY
    period: float | None = None
    skipped: int = 0  # periods that were cut as warm-up, unasked
    slack: float = 0  # how much of the last period may be missing, as nobody comes then
    # Each replication is one batch however few there are, as in ``desq.pool``.
    is_plain: bool = False
    is_short: bool = False  # the runs are taken whole only for being short

    def window(self, span: Span) -> tuple[float, float]:
        """Those who come in this time are counted."""
        if self.horizon is not Horizon.CYCLE:
            return span.warm, math.nextafter(span.end, math.inf)
        assert self.period
        start = span.warm + self.skipped * self.period
        return start, start + self.periods(span) * self.period

    def periods(self, span: Span) -> int:
        assert self.period
        whole = math.floor((span.end + self.slack - span.warm) / self.period + 1e-9)
        return max(whole - self.skipped, 0)

    def steps(self, start: float, end: float, every: float | None) -> Floats:
        """The edges of a profile: along the cycle, or else along runs from ``start`` to ``end``."""
        start, end = (0, self.period) if self.period else (start, end)
        if not end > start:
            return np.empty(0)
        step, what = every or _round_step(end - start), "cycle" if self.period else "run"
        first, last = math.floor(start / step + 1e-9), math.ceil(end / step - 1e-9)
        if step > (end - start) * (1 + 1e-9) and last - first < 2:
            raise InputError(
                f"Steps of {step:,g} are longer than the {what} of {end - start:,.6g}: make every "
                "smaller."
            )
        if last - first > MOST_STEPS:
            raise InputError(
                f"Steps of {step:,g} cut the {what} of {end - start:,.6g} into {last - first:,}, "
                f"over the limit of {MOST_STEPS:,}: make every larger."
            )
        edges = np.array([float(f"{n * step:.13g}") for n in range(first, last + 1)])
        return edges.clip(max=self.period) if self.period else edges


def _round_step(length: float) -> float:
    """An hour where that is what it looks like, and else a round number that gives up to 24.

    >>> _round_step(1440), _round_step(480), _round_step(604_800), _round_step(100)
    (60, 60, 3600, 5)
    """
    for hour in (3600, 60, 1):
        if 6 <= length / hour <= 25 or length == 168 * hour:
            return hour
    unit = 10 ** math.floor(math.log10(length / 24))
    return next(unit * n for n in (1, 2, 5, 10) if length / (unit * n) <= 24)
