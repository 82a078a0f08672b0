"""What the page says first, and what it draws."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

from matplotlib.axes import Axes

from desq import plot
from desq.estimate import Verdict, percent, rounded
from desq.monitors.base import RunMonitor
from desq.monitors.pooling import Pool
from desq.plot._axes import finish
from desq.plot._intervals import intervals
from desq.report.headline import headline, left_out, subject_of
from desq.report.page import Picture
from desq.report.results import WAITS, Result, Subject, height, metric_name, statistic_name
from desq.report.tables import Layout, Runs, spread
from desq.util.text import shortened

_MOST_HEADLINES = 4
_MOST_DRAWN = 3
_MOST_INTERVALS = 16


def headlines(layout: Layout) -> list[str]:
    groups = [*layout.repeated, *(Runs([subject], [subject]) for subject in layout.apart)]
    groups.sort(key=lambda runs: max(map(_importance, runs.sample)), reverse=True)
    sentences, doubts = [], set()
    for runs in groups[:_MOST_HEADLINES]:
        verdict = runs.sample[0].lead.top[1].verdict
        if runs.every[1:]:
            sentences.append(_of_runs(runs))
        elif verdict not in doubts:  # one warning of each kind will do
            sentences.append(_of_one(runs.sample[0]))
            doubts |= {verdict} - {Verdict.OK}
    return sentences


def pictures(layout: Layout) -> list[Picture]:
    ranked = sorted(layout.apart, key=_importance, reverse=True)
    drawn = [_by_run(runs) for runs in layout.repeated[: 2 * _MOST_DRAWN]]
    if len(ranked) > _MOST_DRAWN:
        drawn.append(_side_by_side(ranked))
    examples = ranked or [runs.sample[0] for runs in layout.repeated[:1]]
    for place, subject in enumerate(examples[:_MOST_DRAWN]):
        drawn += list(_of_subject(subject))[: 2 if place else 4]
    return drawn


def _importance(subject: Subject) -> tuple[int, float]:
    """The longest waits come first. Other series share no unit, so they keep their order."""
    lead = subject.lead
    if height(lead) == -math.inf:
        return 0, 0
    return (2, height(lead)) if lead.metric in WAITS else (1, 0)


def _of_one(subject: Subject) -> str:
    lead, name = subject.lead, shortened(subject.name, 60)
    p, estimate = lead.top
    if subject.label != subject.name:
        name = f"{name} (run {subject.run})"
    missing = left_out(lead.series.counts, p) if lead.metric in ("wait", "put_wait") else ""
    return headline(name, lead.metric, p, estimate) + missing


def _of_runs(runs: Runs) -> str:
    results = _alike(runs.sample)
    first, estimates = results[0], [result.top[1] for result in results]
    values = spread(estimates)
    if math.isnan(values.value):
        return f"There is no data on {first.name} in {_which(runs)}."
    middle, low, high = rounded(values)
    doubtful = sum(estimate.verdict != Verdict.OK for estimate in estimates)
    which = "They" if doubtful == len(estimates) else f"{doubtful:,} of them"
    return (
        f"Across {_which(runs)}, the {first.top[0]} quantile of "
        f"{subject_of(first.name, first.metric)} ranged "
        f"from {low} to {high}, and was {middle} in the median run."
        + (f" {which} gave no long-run figure to trust." if doubtful else "")
    )


def _which(runs: Runs) -> str:
    part = f"{len(runs.sample)} of the " if len(runs.sample) < len(runs.every) else ""
    return f"{part}{len(runs.every):,} runs"


def _alike(runs: list[Subject]) -> list[Result]:
    """From each run, the metric that is highest in the typical run."""
    by_metric: dict[str, list[Result]] = {}
    for subject in runs:
        for result in subject.main:
            by_metric.setdefault(result.metric, []).append(result)
    return max(by_metric.values(), key=lambda results: median(map(height, results)))


def _by_run(runs: Runs) -> Picture:
    results = _alike(runs.sample)
    estimates = {str(result.run): result.top[1] for result in results}
    name, x = shortened(results[0].name, 40), _axis(results[0])
    draw = _titled(partial(intervals, estimates=estimates, x=x, y="run"), name)
    return Picture(f"{name}: the {x}, in {_which(runs)}.", draw)


def _side_by_side(ranked: list[Subject]) -> Picture:
    first = ranked[0].lead
    alike = [subject for subject in ranked if subject.lead.metric == first.metric]
    alike.sort(key=lambda subject: -height(subject.lead))
    estimates = {subject.label: subject.lead.top[1] for subject in alike[:_MOST_INTERVALS]}
    which = f", for the {len(estimates)} highest" if len(alike) > len(estimates) else ""
    x = _axis(first)
    return Picture(f"The {x}{which}.", partial(intervals, estimates=estimates, x=x))


def _axis(result: Result) -> str:
    p, estimate = result.top
    interval = f"{percent(estimate.confidence)} interval"
    return f"{statistic_name(p)} {metric_name(result.metric)} and its {interval}"


def _of_subject(subject: Subject) -> Iterator[Picture]:
    lead, name = subject.lead, shortened(subject.label, 40)
    if lead.has_one_quantile:
        yield from _of_max_transform(lead, name)
    monitor = getattr(lead.source, "_monitor", lead.source)  # a stand-in may have one behind it
    if not isinstance(monitor, RunMonitor | Pool) or height(lead) == -math.inf:
        return
    metric, p = metric_name(lead.metric), lead.top[0]
    given: dict[str, Any] = {"warmup": lead.series.warmup, "label": ""}
    tail = partial(plot.tail, monitor, p, confidence=lead.confidence, **given)
    caption = f"{name}: how often the {metric} is above each figure."
    if monitor is not lead.source:
        caption += " The band is that of the default method."
    yield Picture(caption, _titled(tail, name, x=metric))
    yield _timeline(name, lead, monitor)
    if monitor is lead.source:
        narrowing = partial(plot.narrowing, monitor, p, confidence=lead.confidence, **given)
        yield Picture(
            f"{name}: the {statistic_name(p)} {metric} as the data grows. "
            "It should come to rest, and its interval should narrow.",
            _titled(narrowing, name),
        )
    for level in subject.levels[:1]:
        yield _timeline(name, level, level.source)


def _timeline(name: str, result: Result, monitor: RunMonitor | Pool) -> Picture:
    metric = metric_name(result.metric)
    draw = partial(plot.timeline, monitor, warmup=result.series.warmup, label="")
    return Picture(
        f"{name}: the {metric} over the run. A run that has settled shows no trend.",
        _titled(draw, name, y=f"{metric}, mean of each slice"),
    )


def _of_max_transform(result: Result, name: str) -> Iterator[Picture]:
    yield Picture(
        f"{name}: the log periodogram. The fit's value at 0 sets the width of the interval.",
        _titled(partial(plot.periodogram, result.source), name),
    )
    yield Picture(
        f"{name}: the quantile of each part of the run, and the intervals that they give.",
        _titled(partial(plot.group_quantiles, result.source, confidence=result.confidence), name),
    )


def _titled(
    draw: Callable[..., Axes], title: str, *, x: str = "", y: str = ""
) -> Callable[[Axes], Axes]:
    def titled(ax: Axes) -> Axes:
        draw(ax=ax)
        return finish(ax, title=title, x=x or ax.get_xlabel(), y=y or ax.get_ylabel())

    return titled
