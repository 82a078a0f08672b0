"""Our figures beside the published ones."""

import math
from typing import NamedTuple

import numpy as np

from desq.util.arrays import Floats
from studies.heidelberger_lewis.rerun import Outcome, Row


class Comparison(NamedTuple):
    row: Row
    figure: str
    paper: float
    ours: float
    joint_error: float  # of their difference, from both numbers of replications
    agrees: bool

    @property
    def score(self) -> float:
        return (self.ours - self.paper) / self.joint_error


def compare(row: Row, outcome: Outcome) -> list[Comparison]:
    if "coverage" in row.figures:
        return [_coverage(row, outcome), _half_width(row, outcome)]
    return [_mean(row, outcome.values), _deviation(row, outcome.values)]


def _coverage(row: Row, outcome: Outcome) -> Comparison:
    exact, paper = row.setting.exact, row.figures["coverage"]
    ours = float(np.mean((outcome.lows <= exact) & (exact <= outcome.highs)))
    variance = paper * (1 - paper) / row.replications + ours * (1 - ours) / len(outcome.values)
    return _within_errors(row, "coverage", paper, ours, math.sqrt(variance))


def _half_width(row: Row, outcome: Outcome) -> Comparison:
    widths = (outcome.highs - outcome.lows) / (2 * row.setting.exact)
    widths = widths[np.isfinite(widths)]
    error = _joint_error(row, widths)
    paper = row.figures["relative_half_width"]
    return _within_share(row, "half-width", paper, float(widths.mean()), error)


def _mean(row: Row, values: Floats) -> Comparison:
    error = math.sqrt(row.figures["standard_error"] ** 2 + values.var(ddof=1) / len(values))
    return _within_errors(row, "mean", row.figures["mean"], float(values.mean()), error)


def _deviation(row: Row, values: Floats) -> Comparison:
    paper = row.figures["standard_error"] * math.sqrt(row.replications)
    ours = float(values.std(ddof=1))
    error = _joint_error(row, (values - values.mean()) ** 2) / (2 * ours)  # the delta method
    return _within_share(row, "standard deviation", paper, ours, error)


def _joint_error(row: Row, ours: Floats) -> float:
    """The paper gives no error for this mean, so its replications are taken to vary as ours do."""
    return float(ours.std(ddof=1)) * math.sqrt(1 / row.replications + 1 / len(ours))


def _within_errors(row: Row, figure: str, paper: float, ours: float, error: float) -> Comparison:
    return Comparison(row, figure, paper, ours, error, abs(ours - paper) <= 3 * error)


def _within_share(row: Row, figure: str, paper: float, ours: float, error: float) -> Comparison:
    return Comparison(row, figure, paper, ours, error, abs(ours / paper - 1) <= 0.15)
