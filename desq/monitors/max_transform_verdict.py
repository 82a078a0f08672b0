"""Whether an answer from column maxima can be trusted. The paper leaves this open."""

from dataclasses import dataclass

from desq._support.arrays import Floats
from desq.estimate import Verdict
from desq.monitors.verdicts import round_up
from desq.stats.columns import Columns
from desq.stats.steadiness import Pattern, pattern_of

# Effectively independent maxima that each side of the quantile needs.
_EVIDENCE = 16
# The members of a column must lie this many times the reach of the dependence apart.
_REACHES_APART = 4
# Below this share of its level, the spectrum at zero is that of a nearly alternating series.
_ALTERNATING = 0.1

_STARTS_APART = (
    "The run starts far from where it settles, and its start cannot be cut from the maxima: "
    "call reset() after the warm-up, or use a Monitor."
)
_UNSTEADY = (
    "The values drift, shift or cycle, so they have no one quantile: check that the load is "
    "below 1, or use a Monitor to see how they move."
)
_SLOW = "The values move too slowly to tell whether they settle: run about 4 times as long."
_RESONATES = (
    "The values follow a cycle that fits the spacing, so each column sees only a part of it: "
    "pass a prime number as the spacing, or use a Monitor."
)
_ALTERNATES = (
    "The values alternate about the quantile so regularly that the spectral interval is too "
    'narrow: use "agq" or "ngq".'
)


@dataclass(frozen=True)
class Run:
    """What the verdict needs to know beside the maxima."""

    spacing: int  # of the layout that the answer came from
    means: Floats
    peaks: Floats


def judge(columns: Columns, run: Run, degree: int | None) -> tuple[Verdict, str]:
    """The verdict and its advice. ``degree`` is that of the spectral fit, if one was used."""
    if _starts_apart(run.means):
        return Verdict.NOT_STATIONARY, _STARTS_APART
    patterns = {pattern_of(run.means), pattern_of(run.peaks / 2)}
    if patterns - {Pattern.STEADY, Pattern.SLOW}:
        return Verdict.NOT_STATIONARY, _UNSTEADY
    if advice := _shortfall(columns, run.spacing):
        return Verdict.TOO_SHORT, advice
    if Pattern.SLOW in patterns:
        return Verdict.TOO_SHORT, _SLOW
    if columns.rows[0] > 1 and columns.periodogram.has_line():
        return Verdict.NOT_STATIONARY, _RESONATES
    if degree is not None and _alternates(columns, degree):
        return Verdict.TOO_SHORT, _ALTERNATES
    return Verdict.OK, ""


def _starts_apart(means: Floats) -> bool:
    settled = means[len(means) // 4 :] / 2
    low, high = settled.min(), settled.max()
    margin = (high - low) / 2  # a steady trend starts only a third of that range away
    return not low - margin <= means[0] / 2 <= high + margin


def _shortfall(columns: Columns, spacing: int) -> str:
    evidence = len(columns) * min(columns.level, 1 - columns.level) / columns.reach
    is_enough = evidence >= _EVIDENCE
    longer = "" if is_enough else f"{round_up(2 * _EVIDENCE / max(evidence, 1e-12)):,} times"
    # Too few maxima make the dependence look shorter than it is.
    needed = columns.reach * _REACHES_APART * (1 if is_enough else 4)
    if spacing < needed and columns.rows[0] > 1:
        run = longer and f", in a run about {longer} as long"
        return (
            f"The spacing of {spacing:,} is too small for a dependence that lasts about "
            f"{round_up(columns.reach):,} observations or more: make it at least "
            f"{round_up(2 * needed / spacing):,} times as wide{run}."
        )
    if is_enough:
        return ""
    if columns.level < 0.1:
        return "Too few maxima lie short of the quantile: use a smaller v."
    return f"Too few independent values lie beyond the quantile: run about {longer} as long."


def _alternates(columns: Columns, degree: int) -> bool:
    periodogram = columns.periodogram
    if columns.density is None:  # then the interval does not trust a low spectrum
        return False
    return periodogram.fit(degree).at_zero < _ALTERNATING * periodogram.variance
