"""Whether an answer from column maxima can be trusted. The paper leaves this open."""

import math
from dataclasses import dataclass

import numpy as np

from desq._support.arrays import Floats
from desq.estimate import Verdict
from desq.monitors.verdicts import round_up
from desq.stats.columns import Columns

# Effectively independent maxima that each side of the quantile needs.
_EVIDENCE = 12
# The members of a column must lie this many times the reach of the dependence apart.
_REACHES_APART = 4
# Below this share of its level, the spectrum at zero is that of a nearly alternating series.
_ALTERNATING = 0.1

# F(1, 15) passes the first in 1 settled run of 400. A run that is too short wanders by itself.
_TREND, _TREND_IN_A_SHORT_RUN = 13, 30
_WANDERING = 3.3  # standard errors of the correlation of neighbouring slices

_SETTLE = "a steady-state quantile needs a run that settles"

Judgement = tuple[Verdict, str]


@dataclass(frozen=True)
class Run:
    """What the verdict needs to know beside the maxima."""

    count: int
    spacing: int  # of the layout that the answer came from
    means: Floats
    peaks: Floats


def judge(columns: Columns, run: Run, degree: int | None) -> Judgement:
    """``degree`` is that of the spectral fit, if the interval rests on one."""
    shortfall = _too_close(columns, run) or _too_few(columns, run)
    if change := _change(run, columns.reach, is_short=bool(shortfall)):
        return Verdict.NOT_STATIONARY, change
    if advice := shortfall or _alternates(columns, degree):
        return Verdict.TOO_SHORT, advice
    return Verdict.OK, ""


def _too_close(columns: Columns, run: Run) -> str:
    needed = _REACHES_APART * columns.reach
    if run.spacing >= needed or columns.rows[0] == 1:
        return ""
    # Within a spacing that is too small, the dependence looks shorter than it is.
    factor = round_up(2 * needed / run.spacing)
    return (
        f"The spacing of {run.spacing:,} is too small for a dependence that lasts "
        f"{round_up(columns.reach):,} or more observations: make it at least {factor:,} times as "
        "wide, with a larger n or spacing or a smaller v."
    )


def _too_few(columns: Columns, run: Run) -> str:
    evidence = len(columns) * min(columns.level, 1 - columns.level) / columns.reach
    if evidence >= _EVIDENCE:
        return ""
    if columns.level < 0.1:
        return f"Only {columns.level:.2g} of the columns bear on the quantile: use a smaller v."
    factor = round_up(2 * _EVIDENCE / max(evidence, 1e-12))
    return (
        f"Too few independent observations lie beyond the quantile: run about {factor:,} times "
        "as long."
    )


def _alternates(columns: Columns, degree: int | None) -> str:
    if degree is None or columns.density is None:
        return ""
    periodogram = columns.periodogram
    if periodogram.fit(degree).at_zero > _ALTERNATING * periodogram.variance:
        return ""
    return (
        "The values alternate about the quantile so regularly that the spectral interval is too "
        'narrow: use "agq" or "ngq".'
    )


def _change(run: Run, reach: float, is_short: bool) -> str:
    """Tests on ranks, which neither heavy tails nor the scale can mislead."""
    if _starts_apart(run.means):
        return (
            "The run starts far from where it settles, and the start cannot be cut from the "
            "maxima: call reset() after the warm-up, or use a Monitor."
        )
    courses = [_centred_ranks(run.means), _centred_ranks(run.peaks)]
    if max(map(_trend, courses)) > (_TREND_IN_A_SHORT_RUN if is_short else _TREND):
        return f"The values drift or shift over the run, as in an overloaded queue: {_SETTLE}."
    slices_are_independent = not is_short and run.count / len(run.means) > 4 * reach
    if slices_are_independent and max(map(_wandering, courses)) > _WANDERING:
        return f"The values shift or cycle over the run: {_SETTLE}."
    return ""


def _starts_apart(means: Floats) -> bool:
    settled = means[len(means) // 4 :] / 2
    low, high = settled.min(), settled.max()
    margin = (high - low) / 2  # a steady trend starts only a third of that range away
    return not low - margin <= means[0] / 2 <= high + margin


def _centred_ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return ranks - ranks.mean()


def _trend(ranks: Floats) -> float:
    """The power of half a cosine over the run, beside that of the next 15 harmonics."""
    times = (np.arange(len(ranks)) + 0.5) / len(ranks)
    powers = (np.cos(np.pi * np.outer(np.arange(1, 17), times)) @ ranks) ** 2
    return float(powers[0] / (powers[1:].mean() + 1))


def _wandering(ranks: Floats) -> float:
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks + 1)) * math.sqrt(len(ranks))
