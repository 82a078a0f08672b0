"""The look that all plots share. Nothing here changes Matplotlib's backend or settings."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from desq.estimate import Estimate, Verdict
from desq.monitors import base
from desq.monitors.base import RunMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.pooling import Pool, members_of
from desq.util.errors import InputError
from desq.util.text import printable, shortened

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GUIDE = "#555c66"  # for reference lines: a target, an exact answer, a cut
BAND_ALPHA = 0.18


def axes(ax: Axes | None) -> Axes:
    """The axes given, or new ones in a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def strip_below(ax: Axes) -> Axes:
    """Low axes beneath these, which share their x and take its labels."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    spec, figure = ax.get_subplotspec(), ax.get_figure()
    if spec is None or figure is None:
        return make_axes_locatable(ax).append_axes("bottom", "45%", pad=0.1, sharex=ax)
    grid = spec.subgridspec(2, 1, height_ratios=(2, 1))
    ax.set_subplotspec(grid[0])
    ax.tick_params(labelbottom=False)
    return figure.add_subplot(grid[1], sharex=ax)


def next_color(ax: Axes) -> str:
    """The colour for one more curve, so that calls on the same axes can be told apart."""
    used = {line.get_color() for line in ax.lines if isinstance(line.get_color(), str)}
    return next((color for color in COLORS if color not in used), COLORS[len(ax.lines) % 7])


def literal(text: str, width: int = 48) -> str:
    """Text that Matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    shown = shortened(printable(text), width).replace("$", r"\$")
    return f"\u200b{shown}" if shown.startswith("_") else shown


def band(
    ax: Axes,
    x: ArrayLike,
    estimates: Sequence[Estimate],
    *,
    label: str = "",
    color: str | None = None,
    markers: bool = True,
) -> None:
    """Estimates against ``x``, with their intervals as a band.

    A marker is hollow unless its verdict is ``ok``. An infinite bound runs off the axes.
    """
    color = color or next_color(ax)
    xs = np.asarray(x, dtype=float)
    values, lows, highs = np.array([(e.value, e.low, e.high) for e in estimates]).reshape(-1, 3).T
    ax.plot(xs, values, color=color, linewidth=1.8, label=literal(label))
    shade(ax, xs, np.where(np.isnan(values), np.nan, lows), highs, color)
    if markers:
        dots(ax, xs, values, estimates, color)


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, estimates: Sequence[Estimate], color: str) -> None:
    faces = [color if estimate.verdict == Verdict.OK else "white" for estimate in estimates]
    size = 26 if len(estimates) <= 30 else 10
    ax.scatter(x, y, s=size, facecolors=faces, edgecolors=color, zorder=3)


def hollow_key(ax: Axes, estimates: Iterable[Estimate]) -> None:
    """Say in the legend what the hollow markers mean, if there are any."""
    if verdicts := sorted({estimate.verdict for estimate in estimates} - {Verdict.OK}):
        label = key(ax, " or ".join(verdicts))
        ax.plot([], [], "o", markersize=5, color=GUIDE, markerfacecolor="white", label=label)


def key(ax: Axes, label: str) -> str:
    """``label``, unless the legend has it already."""
    return "" if label in ax.get_legend_handles_labels()[1] else str(label)


def shade(ax: Axes, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, color: str) -> None:
    """Fill between two bounds. Only the finite ones count toward the limits of the axes."""
    xs, bounds = np.asarray(x, dtype=float), np.array([lows, highs], dtype=float)
    finite = np.isfinite(bounds)
    ax.update_datalim(np.column_stack([np.broadcast_to(xs, bounds.shape)[finite], bounds[finite]]))
    limits = ax.dataLim.frozen()
    if not np.isfinite(limits.intervaly).all():
        return
    far = 100 * (limits.height or abs(limits.y1) or 1)
    bounds = np.clip(bounds, limits.y0 - far, limits.y1 + far)
    if len(xs) == 1:
        ax.vlines(xs, *bounds, color=color, alpha=2 * BAND_ALPHA, linewidth=6)
    else:
        ax.fill_between(xs, *bounds, color=color, alpha=BAND_ALPHA, linewidth=0)
    ax.dataLim.set(limits)
    ax.autoscale_view()


def finish(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> Axes:
    """Label the axes, lighten their frame, and add a legend if anything has a label.

    The three texts are made literal here; labels for the legend need ``literal`` themselves.
    """
    if title:
        ax.set_title(literal(title, 56), loc="left", fontsize="medium", fontweight="bold")
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y, 40))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, which="major", color="#8a919c", alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small", framealpha=0.85, edgecolor="#c9ced4")
    return ax


Data = RunMonitor | Pool | Iterable[float]


def monitor_of(data: Data) -> RunMonitor | Pool:
    if isinstance(data, RunMonitor | Pool):
        return data
    if not isinstance(data, Iterable):
        raise InputError(
            f"Cannot draw this plot from a {type(data).__name__}: pass a Monitor or a "
            "LevelMonitor (such as probe.wait), a pool, or an array."
        )
    monitor = Monitor()
    monitor.extend(data)
    return monitor


def is_level(monitor: RunMonitor | Pool) -> bool:
    return base.is_level(members_of(monitor)[0])


def quantity(monitor: RunMonitor | Pool) -> str:
    return "level" if is_level(monitor) else "value"


def nothing_to_plot() -> InputError:
    return InputError("There is no data to plot: record some, or cut less as warm-up.")
