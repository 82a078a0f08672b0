"""How a run, and the estimate from it, develop over time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from desq.estimate import Estimate, Verdict, percent
from desq.monitors.base import RunMonitor, basis_from, basis_of, sample_of
from desq.monitors.pooling import Pool, members_of
from desq.monitors.verdicts import estimate as estimate_of
from desq.options import Warmup
from desq.plot._axes import (
    GUIDE,
    Data,
    axes,
    band,
    finish,
    hollow_key,
    is_level,
    key,
    literal,
    monitor_of,
    next_color,
    nothing_to_plot,
    quantity,
)
from desq.stats.sample import SLICES, Sample
from desq.util import checks
from desq.util.arrays import Floats

_THIN_LINES = 20
_STEPS = 16


def timeline(
    monitor: Data, *, warmup: Warmup = "auto", label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The mean of each slice of the run, the warm-up that is cut, and the mean of the rest.

    A pool gives the mean across its replications, over thin lines for the first 20.

    Parameters
    ----------
    monitor : Monitor, LevelMonitor, Pool or array
    warmup
        As for `Monitor.quantile`.
    label : str, optional
        In the legend. By default, the monitor's name.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> waits = desq.reference.MM1().sample(100_000, rng=1)
    >>> ax = timeline(waits)
    """
    source = monitor_of(monitor)
    mean = source.mean(warmup=warmup)
    courses = [(run.edges, run.means) for run in map(sample_of, members_of(source)) if run.n]
    if not courses:
        raise nothing_to_plot()
    edges, means = courses[0] if len(courses) == 1 else _across(courses)

    ax = axes(ax)
    color = next_color(ax)
    if len(courses) > 1:
        for course in courses[:_THIN_LINES]:
            ax.plot(*_steps(*course), color=color, linewidth=0.5, alpha=0.25)
    name = literal(source.name if label is None else label)
    ax.plot(*_steps(edges, means), color=color, linewidth=1.3, label=name)
    # A warm-up that takes the whole run leaves no estimate to say so.
    cut = edges[-1] if math.isnan(mean.value) else mean.warmup
    if cut:
        ax.axvspan(0, cut, color=GUIDE, alpha=0.2, linewidth=0, label=key(ax, "warm-up, cut"))
    if mean.verdict != Verdict.NOT_STATIONARY and cut < edges[-1]:
        words = key(ax, "mean after the cut" if cut else "mean")
        ax.plot([cut, edges[-1]], [mean.value] * 2, color="black", lw=1, ls="--", label=words)
    ax.margins(y=0.12)  # room for the legend
    _position_axis(ax, source)
    return finish(ax, x=_position(source), y=f"{quantity(source)}, mean of each slice")


def narrowing(
    monitor: Data,
    p: float = 0.99,
    *,
    confidence: float = 0.95,
    warmup: Warmup = "auto",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A quantile and its interval from ever more of the run, or of a pool's replications.

    Parameters
    ----------
    monitor : Monitor, LevelMonitor, Pool or array
    p, confidence, warmup
        As for `Monitor.quantile`.
    label : str, optional
        In the legend. By default, the monitor's name.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> waits = desq.reference.MM1().sample(100_000, rng=1)
    >>> ax = narrowing(waits, 0.9)
    """
    source, p = monitor_of(monitor), checks.probability(p)
    if math.isnan(source.quantile(p, confidence=confidence, warmup=warmup).value):
        raise nothing_to_plot()
    if isinstance(source, Pool):
        steps = _by_replications(source, p, confidence, warmup)
    else:
        steps = _by_length(source, p, confidence, warmup)
    estimates = [estimate for _, estimate in steps]

    ax = axes(ax)
    band(ax, [end for end, _ in steps], estimates, label=source.name if label is None else label)
    hollow_key(ax, estimates)
    _position_axis(ax, source)
    x = "replications" if isinstance(source, Pool) else _position(source)
    return finish(ax, x=x, y=f"{p} quantile, {percent(confidence)} interval")


def _by_length(
    monitor: RunMonitor, p: float, confidence: float, warmup: Warmup
) -> list[tuple[float, Estimate]]:
    run = basis_of(monitor, warmup).batches
    assert isinstance(run, Sample)
    stops = np.geomspace(min(_STEPS, len(run.counts)), len(run.counts), _STEPS).round()
    return [
        (
            float(part.edges[-1]),
            estimate_of(basis_from(monitor, part, find_warmup=False), p, confidence),
        )
        for part in (run.part(0, int(stop)) for stop in np.unique(stops))
    ]


def _by_replications(
    pool: Pool, p: float, confidence: float, warmup: Warmup
) -> list[tuple[float, Estimate]]:
    runs = members_of(pool)
    sizes = np.unique(np.geomspace(min(3, len(runs)), len(runs), _STEPS).round().astype(int))
    return [
        (size, Pool(runs[:size]).quantile(p, confidence=confidence, warmup=warmup))
        for size in sizes
    ]


def _across(courses: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The mean in each slice of the longest run, over the replications that get that far."""
    edges = np.linspace(0, max(own[-1] for own, _ in courses), SLICES + 1)
    sums, weights = np.zeros(SLICES), np.zeros(SLICES)
    for own, means in courses:
        sums += np.diff(np.interp(edges, own, np.append(0, np.cumsum(means * np.diff(own)))))
        weights += np.diff(edges.clip(max=own[-1]))
    return edges, sums / weights


def _steps(edges: Floats, means: Floats) -> tuple[Floats, Floats]:
    return np.repeat(edges, 2)[1:-1], np.repeat(means, 2)


def _position(monitor: RunMonitor | Pool) -> str:
    return "time since the start" if is_level(monitor) else "observations"


def _position_axis(ax: Axes, monitor: RunMonitor | Pool) -> None:
    ax.xaxis.set_major_locator(
        MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=not is_level(monitor))
    )
    ax.xaxis.set_major_formatter(
        lambda x, _: f"{x:,.0f}" if 1e3 <= x < 1e8 and x % 1 == 0 else f"{x:.6g}"
    )
