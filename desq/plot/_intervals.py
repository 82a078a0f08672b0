"""Many estimates side by side, for the page."""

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
