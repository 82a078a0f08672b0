"""A study's estimates against a parameter, against their cost, or along a roster."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from desq.estimate import Estimate
from desq.plot._axes import (
    COLORS,
    GUIDE,
    axes,
    band,
    dots,
    finish,
    hollow_key,
    key,
    literal,
    strip_below,
)
from desq.plot._profile import draw_steps, time_axis
from desq.results.pooled import MEAN, Statistic
from desq.results.results import answering, find, title_of
from desq.results.scenarios import as_text, in_words
from desq.results.summary import SeriesSummary
from desq.study.decision import Call
from desq.study.grid import only
from desq.study.results import Findings, StudyResults, findings_of
from desq.study.roster import share_and_bound
from desq.util.errors import InputError, unknown


class _Point(NamedTuple):
    x: Any
    estimate: Estimate


def study(
    result: StudyResults,
    series: str | None = None,
    p: float | Literal["mean"] | None = None,
    *,
    x: str | None = None,
    difference: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A quantile or the mean of a series against the parameter ``x``, with bands.

    Parameters
    ----------
    result : StudyResults
        What `run_study` returned.
    series : str, optional
        The default is the target's, or else the first.
    p : float or "mean", optional
        If it is left out and only ``x`` varies, each quantile gets a curve.
    x : str, optional
        The parameter along the axis. Others that vary get a curve for each value.
    difference : bool
        Plot the differences from the baseline.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> import desq
    >>> grid = {"arrival_rate": 1.5, "servers": [2, 3], "customers": 2000}
    >>> desq.plot.study(desq.run_study("queue", grid, workers=1), "wait", 0.9).get_xlabel()
    'servers'
    """
    findings = _findings(result)
    chosen = _series(findings, series)
    x = _parameter(findings, x)
    statistics = _statistics(findings, chosen, p, x)
    curves = _curves(findings, chosen, statistics, x, difference)
    ax = axes(ax)
    _draw(ax, curves)
    _guides(ax, findings, chosen, statistics, x, difference)
    name = _name(statistics[0]) if len(statistics) == 1 else "quantiles"
    y = f"{name}, minus the baseline's" if difference else name
    return finish(ax, title=title_of(chosen), x=x, y=y)


def mix(result: StudyResults, *, target: int = 0, ax: Axes | None = None) -> Axes:
    """Each mix that was run: its cost against a target's figure, with the choice marked.

    Parameters
    ----------
    result : StudyResults
        Of a study with ``cost``.
    target : int
        Which of its targets, counted from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> import desq
    >>> grid = {"arrival_rate": 1.5, "servers": "2..3", "service_rate": [1, 2], "customers": 2000}
    >>> cost = {"servers": 3, "service_rate": 2}
    >>> found = desq.run_study("queue", grid, cost=cost, target="mean(wait) <= 0.5", workers=1)
    >>> desq.plot.mix(found).get_xlabel()
    'cost'
    """
    findings = _findings(result)
    if not findings.costs or not 0 <= target < len(findings.plan.targets):
        raise InputError("There is no such mix to plot: give the study a cost and that target.")
    aim, ax = findings.plan.targets[target], axes(ax)
    readings = {
        s: r[1] for s in findings.scenarios if not s.is_overloaded and (r := s.reading(aim))
    }
    for call, color in (
        (Call.MISSES, COLORS[1]),
        (Call.IN_DOUBT, COLORS[4]),
        (Call.MEETS, COLORS[0]),
    ):
        if own := [each for each in readings if findings.calls.get(each) is call]:
            _whiskers(
                ax,
                [findings.costs[each] for each in own],
                [readings[each] for each in own],
                call.replace("_", " "),
                color,
            )
    choices = [each.choice for each in findings.decisions]
    for each in (s for s in readings if only(s.parameters, findings.chosen) in choices):
        label = key(ax, literal(in_words(only(each.label, findings.chosen))))
        ax.plot(
            findings.costs[each],
            readings[each].value,
            "o",
            ms=13,
            mfc="none",
            color="black",
            label=label,
        )
    ax.axhline(aim.bound, color=GUIDE, linewidth=1, linestyle="--", label="target")
    values = np.array([aim.bound, *(each.value for each in readings.values())])
    if aim.statistic.threshold is None and 0 < 20 * np.nanmin(values) < np.nanmax(values):
        ax.set_yscale("log")
        ax.set_ylim(np.nanmin(values) / 2, 2 * np.nanmax(values))
    return finish(ax, title=aim.text, x="cost", y=f"{aim.series}, {aim.statistic}")


def roster(result: StudyResults, *, ax: Axes | None = None) -> Axes:
    """The first target's figure in each step, with the roster beneath it, and Erlang C's.

    Parameters
    ----------
    result : StudyResults
        Of a study with ``roster``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The roster takes the lower third.

    Examples
    --------
    >>> import desq
    >>> day = {"arrival_rate": [{"from": n, "to": n + 60, "rate": 2 + n / 20} for n in (0, 60)]}
    >>> aim = {"target": "within(wait, 0.3) >= 0.8", "replications": 30, "workers": 1}
    >>> found = desq.run_study("queue", parameters=day, roster="servers", every=60, **aim)
    >>> desq.plot.roster(found).get_title("left")
    'within(wait, 0.3) >= 0.8'
    """
    findings = _findings(result)
    if not findings.rosters:
        raise InputError("There is no roster to plot: give the study roster and every.")
    found, summary, aim, ax = (
        findings.rosters[0],
        findings.parts[0][1],
        findings.plan.targets[0],
        axes(ax),
    )
    ax.axhline(share_and_bound(aim)[1], color=GUIDE, linewidth=1, linestyle="--", label="target")
    draw_steps(ax, summary, found.figures[0], "", COLORS[0])
    strip = strip_below(ax)
    strip.stairs(found.staff, summary.edges, fill=True, color=COLORS[2], alpha=0.55)
    if found.erlang is not None:
        strip.stairs(
            found.erlang, summary.edges, baseline=None, color="black", linewidth=1, label="Erlang C"
        )
    strip.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    finish(strip, x="time of arrival", y="on duty")
    time_axis(strip, summary)
    return finish(ax, title=aim.text, y=found.titles[0])


def _findings(result: object) -> Findings:
    if not isinstance(result, StudyResults):
        raise InputError(f"Cannot plot a {type(result).__name__}: pass what run_study returned.")
    return findings_of(result)


def _series(findings: Findings, series: str | None) -> SeriesSummary:
    every = list(
        {
            (s.name, s.metric, repr(s.labels)): s
            for each in findings.scenarios
            for s in each.series
        }.values()
    )
    if not every:
        raise InputError("There is nothing to plot: every scenario is overloaded.")
    word = series or next((target.series for target in findings.plan.targets), None)
    return find(every, word, {}) if word else every[0]


def _parameter(findings: Findings, x: str | None) -> str:
    if not findings.varied:
        raise InputError("There is nothing to plot against: give a parameter several values.")
    if x is not None and x not in findings.varied:
        raise unknown("parameter that varies", x, findings.varied)

    def merit(name: str) -> tuple[bool, int]:
        values = {scenario.label.get(name) for scenario in findings.scenarios}
        return all(map(_is_number, values)), len(values)

    return x or next(iter(findings.chosen), None) or max(findings.varied, key=merit)


def _statistics(findings: Findings, series: SeriesSummary, p: object, x: str) -> list[Statistic]:
    quantiles = [each for each in series.estimates if each.p]
    if p is None:
        aimed = [
            t.statistic
            for t in findings.plan.targets
            if t.statistic.threshold is not None and answering([series], t.series)
        ]
        return aimed[:1] or (quantiles[-1:] if findings.varied != [x] else quantiles) or [MEAN]
    if p != "mean" and p not in [each.p for each in quantiles]:
        raise InputError(
            f"The {p} quantile of {title_of(series)} was not estimated: add it to quantiles."
        )
    return [MEAN] if p == "mean" else [each for each in quantiles if each.p == p]


def _curves(
    findings: Findings,
    series: SeriesSummary,
    statistics: Sequence[Statistic],
    x: str,
    difference: bool,
) -> dict[str, list[_Point]]:
    curves: dict[str, list[_Point]] = {}
    for _, summary in findings.parts:
        others = {name: value for name, value in summary.labels.items() if name != x}
        for own in summary.differences if difference else summary.series:
            is_it = (own.name, own.metric, own.labels) == (
                series.name,
                series.metric,
                series.labels,
            )
            for each in (
                statistics if is_it and not summary.is_overloaded and x in summary.labels else ()
            ):
                label = _name(each) if len(statistics) > 1 else in_words(others)
                curves.setdefault(label, []).append(_Point(summary.labels[x], own.estimates[each]))
    if not curves:
        remedy = "set a baseline" if difference else "add scenarios that are not overloaded"
        raise InputError(f"There is nothing to plot for {title_of(series)}: {remedy}.")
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
    ax: Axes,
    findings: Findings,
    series: SeriesSummary,
    statistics: list[Statistic],
    x: str,
    difference: bool,
) -> None:
    if difference:
        ax.axhline(0, color=GUIDE, linewidth=1)
    for target in () if difference else findings.plan.targets:
        if answering([series], target.series) and target.statistic in statistics:
            ax.axhline(
                target.bound, color=GUIDE, linewidth=1, linestyle="--", label=key(ax, "target")
            )
    swamped: list[Any] = [
        scenario.label.get(x) for scenario in findings.scenarios if scenario.is_overloaded
    ]
    if swamped and findings.varied == [x] and all(map(_is_number, swamped)):
        top = [0.96] * len(swamped)
        transform, label = ax.get_xaxis_transform(), key(ax, "overloaded")
        ax.plot(swamped, top, "^", color=GUIDE, transform=transform, label=label)


def _name(statistic: Statistic) -> str:
    return f"{statistic.p:.12g} quantile" if statistic.p else str(statistic)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
