"""Figures by time of arrival, with the arrivals and the staff beneath."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from desq.estimate import Estimate
from desq.plot._axes import COLORS, axes, band, finish, hollow_key, literal, strip_below
from desq.results.pooled import MEAN, Statistic
from desq.results.results import Results, contents, find, fits, statistic_of, title_of
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.util.errors import InputError

_DAY = 86_400


def profile(
    results: Results,
    series: str | None = None,
    p: float | Literal["mean"] | None = None,
    *,
    within: float | None = None,
    labels: dict[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A series by time of arrival, as bands, with the arrivals and the capacity beneath.

    Parameters
    ----------
    results : Results
        Of a cycle, of whole days, or of anything that was given ``every``.
    series : str, optional
        Such as ``"doctor.wait"``. The default is the longest wait.
    p : float or "mean", optional
        One quantile, or the mean. The default is the mean and a high quantile.
    within : float, optional
        Draw the share that is at most this long.
    labels : dict, optional
        Which scenario, and which part of the series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The strip beneath takes the lower third.

    Examples
    --------
    >>> import desq, numpy as np
    >>> times = np.sort(np.random.default_rng(1).uniform(0, 240, 5000))
    >>> results = desq.analyze({"t": times, "wait": times % 24}, column="wait", time="t", period=24)
    >>> desq.plot.profile(results).get_title("left")
    'wait'
    """
    if not isinstance(results, Results):
        raise InputError(
            f"Cannot plot a {type(results).__name__}: pass the results of a run, a file or a study."
        )
    wanted = labels or {}
    scenarios = [each for each in contents(results)[0] if fits(each.labels, wanted, partly=True)]
    if len(scenarios) != 1:
        raise InputError(f"{len(scenarios)} scenarios fit: choose one with labels.")
    scenario = scenarios[0]
    chosen = _series(
        scenario, series, {k: x for k, x in wanted.items() if k not in scenario.labels}
    )
    known = list(chosen.profile[0])
    statistics = [MEAN, *sorted((s for s in known if s.p), key=lambda s: abs(s.at - 0.9))[:1]]  # type: ignore[operator]
    if p is not None or within is not None:
        statistics = [statistic_of(None if p == "mean" else p, within)]
    if statistics[0] not in known:
        raise InputError(
            f"The {statistics[0]} of {title_of(chosen)} was not estimated by step: add it to the "
            "options."
        )
    ax = axes(ax)
    for statistic, color in zip(statistics, COLORS, strict=False):
        draw_steps(
            ax,
            scenario,
            [step[statistic] for step in chosen.profile.values()],
            str(statistic),
            color,
        )
    hollow_key(
        ax, (step[each] for step in chosen.profile.values() for each in statistics if step[each].n)
    )
    _draw_load(strip_below(ax), scenario, chosen.name)
    unit = (
        f" ({scenario.unit})"
        if scenario.unit and statistics != [Statistic.of(within=within)]
        else ""
    )
    return finish(
        ax, title=title_of(chosen), y="share" if within is not None else chosen.about.label + unit
    )


def _series(scenario: ScenarioSummary, word: str | None, labels: dict[str, Any]) -> SeriesSummary:
    timed = [each for each in scenario.series if each.profile and not each.labels]
    waits = [
        each for each in timed if each.subject.queues_in(each.metric) and each.estimates[MEAN].n
    ]
    chosen = (
        find(scenario.series, word, labels)
        if word
        else max(waits, key=lambda s: s.estimates[MEAN].value, default=next(iter(timed), None))
    )
    if chosen is None or not chosen.profile:
        raise InputError("These results have no profile: give every, such as every=60.")
    return chosen


def draw_steps(
    ax: Axes, scenario: ScenarioSummary, estimates: Sequence[Estimate], label: str, color: str
) -> None:
    middles = (scenario.edges[:-1] + scenario.edges[1:]) / 2
    band(ax, middles, estimates, label=label, color=color, markers=len(middles) <= 60)
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if (values := values[np.isfinite(values)]).size and (span := np.ptp(values)):
        lowest, highest = ax.dataLim.intervaly  # one wild bound must not flatten the curves
        low, high = max(lowest, values.min() - span), min(highest, values.max() + 0.6 * span)
        ax.set_ylim(low - 0.05 * span, high + 0.05 * span)


def _draw_load(strip: Axes, scenario: ScenarioSummary, resource: str) -> None:
    for rates in scenario.arrival_rates.values():
        strip.stairs(
            np.nan_to_num(rates * np.diff(scenario.edges)),
            scenario.edges,
            fill=True,
            color="#c9ced4",
        )
    finish(strip, x="time of arrival", y="arrivals")
    if resource in scenario.capacities:
        staff = strip.twinx()
        staff.stairs(
            scenario.capacities[resource],
            scenario.edges,
            baseline=None,
            color=COLORS[2],
            linewidth=1.6,
        )
        staff.set_ylim(0, 1.15 * np.nanmax(scenario.capacities[resource], initial=1))
        staff.set_ylabel(literal("capacity"), color=COLORS[2])
        staff.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        staff.spines[["top"]].set_visible(False)
    time_axis(strip, scenario)


def time_axis(ax: Axes, scenario: ScenarioSummary) -> None:
    first, last = scenario.edges[[0, -1]]
    ax.set_xlim(first, last)
    if scenario.has_timestamps and last <= _DAY:
        ax.xaxis.set_major_locator(MultipleLocator(3600 * max(round((last - first) / 3600 / 6), 1)))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x // 3600:02.0f}:{x % 3600 // 60:02.0f}")
    elif scenario.has_timestamps:
        days = (
            ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
            if scenario.frame.period == 7 * _DAY
            else None
        )
        ax.xaxis.set_major_locator(MultipleLocator(_DAY * max(round((last - first) / _DAY / 7), 1)))
        ax.xaxis.set_major_formatter(
            lambda x, _: days[int(x // _DAY) % 7] if days else f"day {x // _DAY + 1:.0f}"
        )
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.2, 2, 2.4, 3, 4, 5, 6, 10]))
