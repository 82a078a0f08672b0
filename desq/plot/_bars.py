"""Figures side by side, for the page."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from desq.estimate import Estimate
from desq.plot._axes import COLORS, dots, finish, hollow_key, literal, nothing_to_plot

_MOST_LABELS = 16


def intervals(ax: Axes, estimates: Mapping[str, Estimate], *, x: str, y: str = "") -> Axes:
    """Each estimate on a line of its own, the first at the top."""
    shown = list(estimates.values())
    values, lows, highs = np.array([(e.value, e.low, e.high) for e in shown]).T
    if np.isnan(values).all():
        raise nothing_to_plot()
    places = np.arange(len(shown))
    least, most = np.nanmin(values), np.nanmax(values)
    room = max(most - least, np.median([0, *(highs - lows)[np.isfinite(highs - lows)]]))
    room = room or abs(most) or 1.0
    lows, highs = np.clip([lows, highs], least - room, most + room)
    ax.hlines(places, lows, highs, color=COLORS[0], alpha=0.5, linewidth=1.5)
    dots(ax, values, places, shown, COLORS[0])
    ax.set_xlim(  # an interval that goes further runs off the axes
        max(np.nanmin(lows) - 0.05 * room, least - room),
        min(np.nanmax(highs) + 0.05 * room, most + room),
    )
    step = -(-len(shown) // _MOST_LABELS)
    ax.set_yticks(places[::step], [literal(name, 22) for name in estimates][::step], size="small")
    ax.invert_yaxis()
    hollow_key(ax, shown)
    return finish(ax, x=x, y=y)


def time_split(
    ax: Axes, times: Mapping[str, float], waits: Mapping[tuple[str, str], float]
) -> Axes:
    """A bar for each kind of journey: its mean wait at each resource, and the rest of its time."""
    names = [name for name, time in times.items() if np.isfinite(time)][:_MOST_LABELS]
    places = dict.fromkeys(place for name, place in waits if name in names)
    parts = {place: np.array([waits.get((name, place), 0.0) for name in names]) for place in places}
    ranked = sorted(parts, key=lambda place: -parts[place].sum())
    bars = {f"waiting for {place}": parts[place] for place in ranked[: len(COLORS) - 2]}
    if others := ranked[len(bars) :]:
        bars["waiting elsewhere"] = np.sum([parts[place] for place in others], axis=0)
    rest = np.array([times[name] for name in names]) - np.sum(list(bars.values()), axis=0)
    left = np.zeros(len(names))
    for (label, widths), color in zip(bars.items(), COLORS, strict=False):
        ax.barh(range(len(names)), widths, 0.6, left=left, color=color, label=literal(label, 32))
        left = left + widths
    ax.barh(range(len(names)), rest.clip(0), 0.6, left=left, color="#c9ced4", label="not waiting")
    ax.set_yticks(range(len(names)), [literal(name, 22) for name in names])
    ax.set_ylim(len(names) + 0.2 * len(bars) * max(len(names) / 2, 1), -0.6)  # room for the legend
    return finish(ax, title="Time in system, by where it is spent", x="mean time")
