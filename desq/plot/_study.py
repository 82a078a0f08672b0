"""A study's estimates against a parameter."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from desq.estimate import Estimate
from desq.plot._axes import COLORS, GUIDE, axes, band, dots, finish, hollow_key, key, literal
from desq.study.estimates import Statistic
from desq.study.grid import as_text, in_words
from desq.study.outcome import Key
from desq.study.result import Findings, StudyResult
from desq.util.errors import InputError, unknown


class _Point(NamedTuple):
    x: Any
    estimate: Estimate


def study(
    result: StudyResult,
    series: str | None = None,
    p: float | Literal["mean"] | None = None,
    *,
    x: str | None = None,
    difference: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A quantile or the mean of a series against the parameter ``x``, with bands.

    Other parameters that vary get a curve for each value. If there are none and no ``p`` is
    given, each quantile gets one. ``difference`` plots the differences from the baseline.
    """
    if not isinstance(result, StudyResult):
        raise InputError(f"Cannot plot a {type(result).__name__}: pass what run_study returned.")
    findings = result._findings
    chosen = _series(findings, series)
    x = _parameter(findings, x)
    statistics = _statistics(findings, chosen, p, x)
    curves = _curves(findings, chosen, statistics, x, difference)
    ax = axes(ax)
    _draw(ax, curves)
    _guides(ax, findings, chosen, statistics, x, difference)
    name = _name(statistics[0]) if len(statistics) == 1 else "quantiles"
    y = f"{name}, minus the baseline's" if difference else name
    return finish(ax, title=str(chosen), x=x, y=y)


def _series(findings: Findings, series: str | None) -> Key:
    if not findings.keys:
        raise InputError("There is nothing to plot: every scenario is overloaded.")
    word = series or (findings.plan.target and findings.plan.target.series)
    return findings.key(word) if word else findings.keys[0]


def _parameter(findings: Findings, x: str | None) -> str:
    if not findings.varied:
        raise InputError("There is nothing to plot against: give a parameter several values.")
    if x is not None and x not in findings.varied:
        raise unknown("parameter that varies", x, findings.varied)

    def merit(name: str) -> tuple[bool, int]:
        values = {scenario.label.get(name) for scenario in findings.scenarios}
        return all(map(_is_number, values)), len(values)

    return x or findings.minimized or max(findings.varied, key=merit)


def _statistics(findings: Findings, series: Key, p: object, x: str) -> list[Statistic]:
    known = next(
        list(s.readings[series].estimates) for s in findings.scenarios if series in s.readings
    )
    if p is None:
        return known[-1:] if findings.varied != [x] else known[1:] or known
    if p != "mean" and p not in known:
        raise InputError(f"The {p} quantile of {series} was not estimated: add it to quantiles.")
    return [None] if p == "mean" else [each for each in known if each == p]


def _curves(
    findings: Findings, series: Key, statistics: Sequence[Statistic], x: str, difference: bool
) -> dict[str, list[_Point]]:
    others = [name for name in findings.varied if name != x]
    curves: dict[str, list[_Point]] = {}
    for scenario in findings.scenarios:
        if series not in scenario.readings or scenario.is_overloaded or x not in scenario.label:
            continue
        table = (
            scenario.differences.get(series) if difference else scenario.readings[series].estimates
        )
        for p in statistics if table else ():
            label = _name(p) if len(statistics) > 1 else in_words(scenario.label, others)
            assert table
            curves.setdefault(label, []).append(_Point(scenario.label[x], table[p]))
    if not curves:
        remedy = "set a baseline" if difference else "add scenarios that are not overloaded"
        raise InputError(f"There is nothing to plot for {series}: {remedy}.")
    return curves


def _draw(ax: Axes, curves: Mapping[str, list[_Point]]) -> None:
    xs = [point.x for points in curves.values() for point in points]
    is_numeric = all(map(_is_number, xs))
    places = list(dict.fromkeys(map(as_text, xs)))
    for number, (label, points) in enumerate(curves.items()):
        # Past the palette, colours repeat and a legend would mislead.
        color, shown = COLORS[number % len(COLORS)], label * (len(curves) <= len(COLORS))
        if is_numeric:
            points = sorted(points, key=lambda point: point.x)
            band(
                ax,
                [each.x for each in points],
                [each.estimate for each in points],
                label=shown,
                color=color,
            )
        else:
            shift = 0.5 * ((number + 0.5) / len(curves) - 0.5)
            at = [places.index(as_text(point.x)) + shift for point in points]
            _whiskers(ax, at, [point.estimate for point in points], shown, color)
    if not is_numeric:
        ax.set_xticks(range(len(places)), [literal(place, 28) for place in places])
        ax.set_xlim(-0.5, len(places) - 0.5)
        if sum(map(len, places)) > 40:
            ax.tick_params(axis="x", labelrotation=20, labelsize="small")
    elif all(isinstance(x, int) for x in xs):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    hollow_key(ax, (point.estimate for points in curves.values() for point in points))


def _whiskers(ax: Axes, at: list[float], estimates: list[Estimate], label: str, color: str) -> None:
    values, lows, highs = np.array([(each.value, each.low, each.high) for each in estimates]).T
    lows, highs = (np.where(np.isfinite(bounds), bounds, values) for bounds in (lows, highs))
    ax.vlines(at, lows, highs, color=color, linewidth=2, label=literal(label))
    dots(ax, at, values, estimates, color)


def _guides(
    ax: Axes, findings: Findings, series: Key, statistics: list[Statistic], x: str, difference: bool
) -> None:
    target = findings.plan.target
    if difference:
        ax.axhline(0, color=GUIDE, linewidth=1)
    elif target and series.answers_to(target.series) and target.p in statistics:
        ax.axhline(target.bound, color=GUIDE, linewidth=1, linestyle="--", label=key(ax, "target"))
    swamped: list[Any] = [
        scenario.label.get(x) for scenario in findings.scenarios if scenario.is_overloaded
    ]
    if swamped and findings.varied == [x] and all(map(_is_number, swamped)):
        top = [0.96] * len(swamped)
        transform, label = ax.get_xaxis_transform(), key(ax, "overloaded")
        ax.plot(swamped, top, "^", color=GUIDE, transform=transform, label=label)


def _name(p: Statistic) -> str:
    return "mean" if p is None else f"{p:.12g} quantile"


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
