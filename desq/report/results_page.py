"""The page for ``Results``: what it says first, and what it draws."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from desq import plot
from desq.estimate import Verdict, percent, unbounded
from desq.monitors.base import RunMonitor
from desq.monitors.pooling import Pool
from desq.monitors.series import Subject
from desq.monitors.verdicts import Basis
from desq.options import Warmup
from desq.plot._axes import COLORS, finish
from desq.plot._bars import intervals, time_split
from desq.plot._profile import draw_steps, time_axis
from desq.report.advice import Finding
from desq.report.page import Page, Picture
from desq.report.sentences import headline, left_out
from desq.report.subjects import Topic, metric_words
from desq.report.terminal import content_of, is_study
from desq.results.comparison import SOURCES, Comparison
from desq.results.frame import Horizon
from desq.results.pooled import MEAN, Pooled
from desq.results.results import Results, contents, title_of
from desq.results.scenarios import in_words
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.util.text import shortened

_MOST_HEADLINES, _MOST_DRAWN, _MOST_INTERVALS = 3, 3, 16
_SCREENS = 5


def page_of(results: Results, title: str, used: Mapping[str, object] | None = None) -> Page:
    scenarios, options, _ = contents(results)
    content = content_of(results, _SCREENS)
    found = content.findings
    if content.labelled and all(each.verdict == Verdict.OK for _, each in content.labelled):
        found = [Finding(Verdict.OK, "Every estimate below passed its checks."), *found]
    used = {"quantiles": options.quantiles, "confidence": options.confidence, **(used or {})}
    if is_study(results):
        from desq.report import study

        title, used = title or study.title(results), study.options(results) | used
        headlines, pictures = [*study.headlines(results), content.heading], study.pictures(results)
    elif isinstance(results, Comparison):
        headlines, pictures = [*content.answers, content.heading], list(_of_comparison(scenarios))
    elif len(scenarios) == 1:
        headlines = [*_headlines(content.topics), *content.answers, content.heading]
        pictures = list(_pictures(results, scenarios[0], content.topics))
    else:
        headlines, pictures = (
            [content.heading or "There is nothing to report."],
            list(_of_scenarios(scenarios)),
        )
    return Page(title, list(filter(None, headlines)), found, content.tables, pictures, used)


def _headlines(topics: Sequence[Topic]) -> Iterator[str]:
    doubts: set[Verdict] = set()
    for series in [topic.main[0] for topic in topics if topic.main][:_MOST_HEADLINES]:
        estimate, p = series.estimates[series.top], series.top.p
        if p and estimate.verdict not in doubts:  # one warning of each kind will do
            missing = left_out(series.counts, p) if series.metric != "item_wait" else ""
            yield (
                headline(
                    shortened(series.name, 60), series.metric, p, estimate, series.replications
                )
                + missing
            )
            doubts |= {estimate.verdict} - {Verdict.OK}


def _pictures(
    results: Results, scenario: ScenarioSummary, topics: Sequence[Topic]
) -> Iterator[Picture]:
    journeys = {
        t.name: t.lead.estimates[MEAN].value for t in topics if t.subject is Subject.JOURNEY
    }
    if any(name in journeys for name, _ in scenario.mean_waits):
        draw = partial(time_split, times=journeys, waits=scenario.mean_waits)
        yield Picture("Where the time of a journey goes, on average.", draw)
    leads = [topic.main[0] for topic in topics if topic.main]
    for series in sorted(
        (each for each in leads if each.profile), key=lambda s: not s.about.is_wait
    )[:_MOST_DRAWN]:
        caption = (
            f"{shortened(series.name, 40)}: the {metric_words(series)} by time of arrival, with "
            "its intervals."
        )
        yield Picture(
            caption, partial(lambda name, ax: plot.profile(results, name, ax=ax), title_of(series))
        )
    alike = [each for each in leads if each.metric == leads[-1].metric]
    if len(alike) > _MOST_DRAWN:
        estimates = {each.name: each.estimates[each.top] for each in alike[:_MOST_INTERVALS]}
        yield Picture(
            f"The {_axis(alike[0])}.", partial(intervals, estimates=estimates, x=_axis(alike[0]))
        )
    for place, series in enumerate(leads[:_MOST_DRAWN]):
        yield from list(_of_series(series))[: 2 if place else 3]


def _of_scenarios(scenarios: Sequence[ScenarioSummary]) -> Iterator[Picture]:
    found: dict[str, dict[str, SeriesSummary]] = {}
    for scenario in scenarios[:_MOST_INTERVALS]:
        for series in scenario.series:
            if (
                series.about.tells_steadiness
                and not series.labels
                and series.subject is not Subject.STEP
            ):
                found.setdefault(title_of(series), {})[in_words(scenario.setting)] = series
    for name, each in list(found.items())[: 2 * _MOST_DRAWN]:
        x = _axis(next(iter(each.values())))
        estimates = {where: series.estimates[series.top] for where, series in each.items()}
        yield Picture(
            f"{name}: the {x}.", _titled(partial(intervals, estimates=estimates, x=x), name)
        )


def _of_comparison(sides: Sequence[ScenarioSummary]) -> Iterator[Picture]:
    def tails(pair: Sequence[SeriesSummary], ax: Axes) -> Axes:
        for series, label in zip(pair, SOURCES, strict=False):
            assert series.pooled
            plot.tail(
                _AsReported(series.pooled, [run.source for run in series.pooled.runs]),
                label=label,
                ax=ax,
            )
        return ax

    def profiles(pair: Sequence[SeriesSummary], ax: Axes) -> Axes:
        nothing = unbounded(math.nan, 1, 0, "", "")
        for series, label, color in zip(pair, SOURCES, COLORS, strict=False):
            means = [
                series.profile.get(n, {}).get(MEAN, nothing) for n in range(len(sides[0].edges) - 1)
            ]
            draw_steps(ax, sides[0], means, label, color)
        time_axis(ax, sides[0])
        return ax

    for pair in list(zip(sides[0].series, sides[1].series, strict=True))[:_MOST_DRAWN]:
        name, unit = title_of(pair[0]), f" ({sides[0].unit})" * bool(sides[0].unit)
        if pair[0].about.has_quantiles:
            yield Picture(
                f"{name}: how often each is above a figure.",
                _titled(partial(tails, pair), name, x=metric_words(pair[1]) + unit),
            )
        if pair[1].profile:
            yield Picture(
                f"{name}: the means by time of arrival.",
                _titled(partial(profiles, pair), name, x="time of arrival", y=f"mean{unit}"),
            )


def _axis(series: SeriesSummary) -> str:
    interval = f"{percent(series.estimates[series.top].confidence)} interval"
    return f"{series.top} {metric_words(series)} and its {interval}"


class _AsReported(Pool):
    """Draws from the same observations as the table, such as whole cycles."""

    def __init__(self, pooled: Pooled, monitors: list[RunMonitor]) -> None:
        super().__init__(monitors)
        self._pooled = pooled

    def _basis(self, warmup: Warmup) -> Basis:
        return self._pooled.basis


def _of_series(series: SeriesSummary) -> Iterator[Picture]:
    pooled, name, metric = series.pooled, shortened(series.name, 40), metric_words(series)
    assert pooled
    source, estimate = pooled.runs[0].source, series.estimates[series.top]
    if MEAN not in series.estimates:
        yield from _of_max_transform(source, name, estimate.confidence)
    monitors = [
        getattr(run.source, "monitor", run.source) for run in pooled.runs
    ]  # behind a stand-in
    if not isinstance(monitors[0], RunMonitor) or not estimate.n or not series.top.p:
        return
    is_own, warmup = monitors[0] is source, pooled.runs[0].warmup
    given: dict[str, Any] = {"warmup": warmup, "label": "", "confidence": estimate.confidence}
    drawn = _AsReported(pooled, monitors) if is_own else monitors[0]
    caption = f"{name}: how often the {metric} is above each figure."
    caption += " The band is that of the default method." * (not is_own)
    yield Picture(
        caption, _titled(partial(plot.tail, drawn, series.top.p, **given), name, x=metric)
    )
    if series.horizon is Horizon.STEADY:
        runs = Pool(monitors) if monitors[1:] else monitors[0]
        yield Picture(
            f"{name}: the {metric} over the run. A run that has settled shows no trend.",
            _titled(
                partial(plot.timeline, runs, warmup=warmup, label=""),
                name,
                y=f"{metric}, mean of each slice",
            ),
        )
        if is_own:
            yield Picture(
                f"{name}: the {series.top} {metric} as the data grows. It should come to rest, "
                "and its interval should narrow.",
                _titled(partial(plot.narrowing, runs, series.top.p, **given), name),
            )


def _of_max_transform(source: Any, name: str, confidence: float) -> Iterator[Picture]:
    monitor = getattr(source, "monitor", source)
    yield Picture(
        f"{name}: the log periodogram. The fit's value at 0 sets the width of the interval.",
        _titled(partial(plot.periodogram, monitor), name),
    )
    yield Picture(
        f"{name}: the quantile of each part of the run, and the intervals that they give.",
        _titled(partial(plot.group_quantiles, monitor, confidence=confidence), name),
    )


def _titled(
    draw: Callable[..., Axes], title: str, *, x: str = "", y: str = ""
) -> Callable[[Axes], Axes]:
    def titled(ax: Axes) -> Axes:
        draw(ax=ax)
        return finish(ax, title=title, x=x or ax.get_xlabel(), y=y or ax.get_ylabel())

    return titled
