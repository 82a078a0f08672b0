"""The evidence behind the intervals of a ``MaxTransformMonitor``."""

import math

import numpy as np
from matplotlib.axes import Axes

from desq.estimate import percent
from desq.monitors.max_transform import (
    MaxTransformMonitor,
    check_question,
    quantiles_by_group,
    spectral_fit,
)
from desq.plot._axes import COLORS, axes, finish, nothing_to_plot
from desq.util.errors import InputError

_SUMMARIES = {"agq": "mean", "ngq": "median"}


def periodogram(monitor: MaxTransformMonitor, *, degree: int = 2, ax: Axes | None = None) -> Axes:
    """The logs of the lowest periodogram values, and the fit that ``"spectral"`` rests on.

    Parameters
    ----------
    monitor : MaxTransformMonitor
    degree : 2 or 3
        Of the polynomial.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> waits = desq.reference.MM1().sample(100_000, rng=1)
    >>> monitor = desq.MaxTransformMonitor(0.9, 100_000)
    >>> monitor.extend(waits)
    >>> ax = periodogram(monitor)
    """
    _, degree = check_question("spectral", 0.95, degree)
    fit = spectral_fit(_checked(monitor), degree)
    if fit is None:
        raise InputError("Too few column maxima differ for a periodogram: run longer.")
    curve = np.polynomial.Polynomial.fit(fit.frequencies, fit.fitted, degree)
    grid = np.linspace(0, fit.frequencies[-1], 100)

    ax = axes(ax)
    ax.scatter(fit.frequencies, fit.logs, s=22, color=COLORS[0], label="averaged in pairs")
    ax.plot(grid, curve(grid), color=COLORS[1], linewidth=1.8, label=f"fit of degree {degree}")
    at_zero = math.log(fit.at_zero)
    ax.scatter([0], [at_zero], s=40, marker="D", color=COLORS[1], label="at 0, bias removed")
    ax.locator_params(axis="x", nbins=5)
    return finish(ax, x="frequency, in cycles a column", y="log periodogram")


def group_quantiles(
    monitor: MaxTransformMonitor, *, confidence: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The quantile of each group, beside the ``"agq"`` and ``"ngq"`` intervals.

    Parameters
    ----------
    monitor : MaxTransformMonitor
    confidence : float
        How sure the interval is to hold.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Examples
    --------
    >>> import desq
    >>> waits = desq.reference.MM1().sample(100_000, rng=1)
    >>> monitor = desq.MaxTransformMonitor(0.9, 100_000)
    >>> monitor.extend(waits)
    >>> ax = group_quantiles(monitor)
    """
    values = quantiles_by_group(_checked(monitor))
    estimates = {method: monitor.estimate(method, confidence) for method in _SUMMARIES}
    if not len(values):
        raise nothing_to_plot()
    groups = np.arange(1, len(values) + 1)
    step = math.ceil(len(groups) / 8)

    ax = axes(ax)
    ax.scatter(groups, values, s=30, color=COLORS[0], zorder=3)
    ticks = {float(group): str(group) for group in groups[::step]}
    for place, (method, estimate) in enumerate(estimates.items(), 1):
        x, color = len(groups) + 1.2 * step * place, COLORS[place]
        ticks[x] = method
        words = f"{_SUMMARIES[method]}, {percent(estimate.confidence)}, {estimate.verdict}"
        ax.plot([x], [estimate.value], "D", color=color, label=words)
        if math.isfinite(estimate.half_width):
            ax.plot([x, x], [estimate.low, estimate.high], "_-", color=color, markersize=12)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.margins(x=0.08)
    return finish(ax, x="group, in the order of the run", y=f"{monitor.p} quantile")


def _checked(monitor: object) -> MaxTransformMonitor:
    if not isinstance(monitor, MaxTransformMonitor):
        raise InputError(
            f"Cannot draw this plot from a {type(monitor).__name__}: pass a MaxTransformMonitor."
        )
    return monitor
