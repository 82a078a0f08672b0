"""Whether an answer from column maxima can be trusted. The paper leaves this open."""

import math
from dataclasses import dataclass

import numpy as np

from desq._support.arrays import Floats
from desq.estimate import Verdict
from desq.monitors.verdicts import round_up
from desq.stats.columns import Columns

# Effectively independent maxima that each side of the quantile needs.
_EVIDENCE = 16
# The members of a column must lie this many times the reach of the dependence apart.
_REACHES_APART = 4
# Below this share of its level, the spectrum at zero is that of a nearly alternating series.
_ALTERNATING = 0.1

# A settled run passes each at most about once in 400 times.
_TREND = 14  # F(1, 15)
_SHIFT = 21  # the largest t² over all places for a step
_WANDERING = 3.3  # standard errors of the correlation of neighbouring slices
_LEEWAY_OF_A_SHORT_RUN = 2.2  # it wanders by itself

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
    shortfall = _shortfall(columns, run)
    if advice := _change(run, columns.reach, is_short=bool(shortfall)):
        return Verdict.NOT_STATIONARY, advice
    if shortfall:
        return Verdict.TOO_SHORT, shortfall
    if advice := _resonates(columns, run):
        return Verdict.NOT_STATIONARY, advice
    if advice := _alternates(columns, degree):
        return Verdict.TOO_SHORT, advice
    return Verdict.OK, ""


def _shortfall(columns: Columns, run: Run) -> str:
    evidence = len(columns) * min(columns.level, 1 - columns.level) / columns.reach
    longer = 2 * _EVIDENCE / max(evidence, 1e-12)
    # Too few maxima make the dependence look shorter than it is.
    needed = columns.reach * _REACHES_APART * (1 if evidence >= _EVIDENCE else 4)
    if run.spacing < needed and columns.rows[0] > 1:
        remedy = f"make it {round_up(2 * needed / run.spacing):,} or more times as wide"
        if evidence < _EVIDENCE:
            remedy += f", in a run about {round_up(longer):,} times as long"
        return (
            f"The spacing of {run.spacing:,} is too small for a dependence that lasts about "
            f"{round_up(columns.reach):,} observations or more: {remedy}."
        )
    if evidence >= _EVIDENCE:
        return ""
    if columns.level < 0.1:
        return "Too few maxima lie short of the quantile: use a smaller v."
    return (
        "Too few independent observations lie beyond the quantile: run about "
        f"{round_up(longer):,} times as long."
    )


def _resonates(columns: Columns, run: Run) -> str:
    if columns.rows[0] == 1 or not columns.periodogram.has_line():
        return ""
    return (
        f"The values follow a cycle that fits the spacing of {run.spacing:,}, so that each column "
        "sees only part of it: pass a prime number as the spacing, or use a Monitor."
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
    movement = max(max(_trend(ranks) / _TREND, _shift(ranks) / _SHIFT) for ranks in courses)
    if movement > (_LEEWAY_OF_A_SHORT_RUN if is_short else 1):
        return f"The values drift or shift over the run, as in an overloaded queue: {_SETTLE}."
    slices_are_independent = not is_short and run.count / len(run.means) > 10 * reach
    if slices_are_independent and max(map(_wandering, courses)) > _WANDERING:
        return f"The values shift or cycle over the run: {_SETTLE}."
    return ""


def _starts_apart(means: Floats) -> bool:
    settled = means[len(means) // 4 :] / 2
    low, high = settled.min(), settled.max()
    margin = (high - low) / 2  # a steady trend starts only a third of that range away
    return not low - margin <= means[0] / 2 <= high + margin


def _centred_ranks(values: Floats) -> Floats:
    """Twice the midranks, less their mean."""
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return ranks - ranks.mean()


def _trend(ranks: Floats) -> float:
    """The power of half a cosine over the run, beside that of the next 15 harmonics."""
    times = (np.arange(len(ranks)) + 0.5) / len(ranks)
    powers = (np.cos(np.pi * np.outer(np.arange(1, 17), times)) @ ranks) ** 2
    return float(powers[0] / (powers[1:].mean() + 1))


def _shift(ranks: Floats) -> float:
    """The square of t for the likeliest step, allowing for the correlation that it leaves."""
    count, before = len(ranks), np.arange(1, len(ranks))
    explained = np.cumsum(ranks)[:-1] ** 2 * count / (before * (count - before))
    sides = np.split(ranks, [explained.argmax() + 1])
    left_over = np.concatenate([side - side.mean() for side in sides])
    correlation = max(_correlation(left_over), 0.0)
    # Without ties, no step leaves less. With them, one odd slice must not pass for a step.
    variance = max(float(np.mean(left_over**2)), count**2 / 12)
    return float(explained.max()) / variance * (1 - correlation) / (1 + correlation)


def _wandering(ranks: Floats) -> float:
    return _correlation(ranks) * math.sqrt(len(ranks))


def _correlation(centred: Floats) -> float:
    return float(centred[1:] @ centred[:-1] / (centred @ centred + 1))
