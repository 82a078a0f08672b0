"""Power curves with their bands, and null distributions."""

import math
from collections.abc import Iterator
from numbers import Real

import numpy as np
from matplotlib.axes import Axes

from desq.estimate import Estimate, Verdict
from desq.plot._axes import BAND_ALPHA, GUIDE, axes, band, finish, literal, next_color
from desq.power.cells import Cells
from desq.power.nulls import NullDistribution, null_facts
from desq.power.result import PowerFacts, PowerResult, power_facts
from desq.power.sample_size import SampleSize, size_facts
from desq.util.checks import probability
from desq.util.errors import InputError

_BINS = 60
_SHOWN = 0.0005  # of each tail lies outside the histogram
_MARKED = (0.025, 0.975)


def power_curve(
    result: PowerResult | SampleSize, *, level: float | None = None, ax: Axes | None = None
) -> Axes:
    """Power with its intervals. Alternatives named by numbers make a curve; others are listed.

    Parameters
    ----------
    result : PowerResult or SampleSize
    level : float, optional
        By default, the first.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> def normal(shift):
    ...     return lambda rng, size: rng.normal(shift, size=(size, 9))
    >>> def mean(x):
    ...     return x.mean(axis=-1)
    >>> shifts = {shift: normal(shift) for shift in (0.5, 1)}
    >>> ax = power_curve(desq.estimate_power(mean, normal(0), shifts, reps=1000, rng=1))
    """
    if isinstance(result, SampleSize):
        if level not in (None, searched := size_facts(result).level):
            raise InputError(f"This search was at level {searched:g}: leave level out.")
        return _searched(result, axes(ax))
    if not isinstance(result, PowerResult) or not (facts := power_facts(result)).alternatives:
        raise InputError(
            "power_curve draws what sample_size returns, or estimate_power with alternatives: "
            "pass one of those."
        )
    level = facts.levels[0] if level is None else probability(level, "level")
    names, curves, ax = facts.alternatives, dict(_curves(result, facts, level)), axes(ax)
    title = f"Power at level {level:g}"
    if len(names) < 2 or not all(isinstance(name, Real) for name in names):
        _listed(ax, [str(name) for name in names], curves)
        ax.axvline(level, color=GUIDE, linestyle=":", linewidth=1)
        return finish(ax, title=title, x="power")
    places = np.array(names, dtype=float)
    order = np.argsort(places)
    for label, powers in curves.items():
        band(ax, places[order], [powers[i] for i in order], label=label)
    ax.axhline(level, color=GUIDE, linestyle=":", linewidth=1)
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, title=title, x="alternative", y="power")


def null_histogram(
    result: NullDistribution, *, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """A statistic under the null, with its 0.025 and 0.975 quantiles and their intervals.

    Parameters
    ----------
    result : NullDistribution
    name : str, optional
        Which statistic, if there are several.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> def normal(shift):
    ...     return lambda rng, size: rng.normal(shift, size=(size, 9))
    >>> def mean(x):
    ...     return x.mean(axis=-1)
    >>> ax = null_histogram(desq.null_distribution(mean, normal(0), reps=1000, rng=1))
    """
    if not isinstance(result, NullDistribution):
        raise InputError("null_histogram draws what null_distribution returns: pass that.")
    facts = null_facts(result)
    cells, ax = facts.cells(name), axes(ax)
    quantity = _draw_distribution(ax, cells, next_color(ax))
    for p in _MARKED:
        marked = result.quantile(p, name)
        if math.isfinite(marked.value):
            ax.axvline(marked.value, color=GUIDE, linestyle="--", linewidth=1)
        if 0 < marked.half_width < math.inf:
            ax.axvspan(marked.low, marked.high, color=GUIDE, alpha=BAND_ALPHA, linewidth=0)
    title = "Null distribution, with its central 95%"
    return finish(ax, title=title, x=facts.names[facts.row(name)], y=quantity)


def _curves(
    result: PowerResult, facts: PowerFacts, level: float
) -> Iterator[tuple[str, list[Estimate]]]:
    for test, tail in facts.tails.items():
        kinds = {"adjusted": True} if facts.has_null else {}
        if tail == "pvalue":
            kinds["raw"] = False
        for kind, adjusted in kinds.items():
            words = [test] * (len(facts.tails) > 1) + [kind] * (len(kinds) > 1)
            names = facts.alternatives
            yield ", ".join(words), [result.power(n, level, adjusted, test=test) for n in names]


def _listed(ax: Axes, names: list[str], curves: dict[str, list[Estimate]]) -> None:
    step = min(0.6 / len(curves), 0.15)
    for index, (label, powers) in enumerate(curves.items()):
        rows = np.arange(len(names)) + step * (index - (len(curves) - 1) / 2)
        color, values = next_color(ax), [power.value for power in powers]
        ax.hlines(rows, [p.low for p in powers], [p.high for p in powers], color=color)
        ax.plot(values, rows, "o", color=color, markersize=5, label=literal(label))
        short = [i for i, power in enumerate(powers) if power.verdict != Verdict.OK]
        ax.scatter(np.take(values, short), rows[short], s=10, color="white", zorder=3)
    ax.set_yticks(range(len(names)), [literal(name, 24) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(-0.02, 1.02)


def _searched(result: SampleSize, ax: Axes) -> Axes:
    curve, found, facts = result.curve, result.estimate, size_facts(result)
    band(ax, list(curve), list(curve.values()), markers=len(curve) < 30)
    ax.axhline(facts.target, color=GUIDE, linestyle=":", linewidth=1)
    if math.isfinite(found.value):
        label = f"{facts.over} = {facts.answer}"
        ax.axvline(found.value, color=GUIDE, linestyle="--", linewidth=1, label=label)
        reach = min(found.high, max(curve))
        ax.axvspan(found.low, reach, color=GUIDE, alpha=BAND_ALPHA, linewidth=0)
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, title=f"Power at level {facts.level:g}", x=facts.over, y="power")


def _draw_distribution(ax: Axes, cells: Cells, color: str) -> str:
    """Draw the finite values, and say what the heights are."""
    finite = cells.lows[np.isfinite(cells.lows)]
    if not len(finite):
        raise InputError("The statistic has no finite value: there is nothing to draw.")
    low, high = np.clip([cells.quantile(_SHOWN), cells.quantile(1 - _SHOWN)], finite[0], finite[-1])
    shown = (cells.lows >= low) & (cells.lows <= high)
    tolerance = 1e-9 * (high - low)
    first = np.flatnonzero(np.diff(cells.lows[shown], prepend=-math.inf) > tolerance)
    if len(first) <= min(4 * _BINS, max(cells.n // 10, 1)):
        shares = np.add.reduceat(cells.counts[shown], first) / cells.n
        ax.vlines(
            cells.lows[shown][first], 0, shares, color=color, linewidth=min(120 / len(first), 6)
        )
        ax.set_ylim(bottom=0)
        return "probability"
    edges = np.linspace(low, high, min(_BINS, math.isqrt(cells.n)) + 1)
    above = [cells.count_above(x) for x in (math.nextafter(low, -math.inf), *edges[1:])]
    ax.stairs(-np.diff(above) / cells.n / np.diff(edges), edges, color=color, fill=True, alpha=0.6)
    return "density"
