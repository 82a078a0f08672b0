"""The tail of a distribution on a log scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from desq.estimate import Estimate, Verdict, percent
from desq.monitors.base import Questions
from desq.options import Warmup
from desq.plot._axes import (
    BAND_ALPHA,
    Data,
    axes,
    finish,
    is_level,
    key,
    literal,
    monitor_of,
    next_color,
    nothing_to_plot,
    quantity,
)
from desq.util import checks
from desq.util.arrays import Floats

_POINTS = 100
_FEWEST_ABOVE = 10  # observations beyond the end of the curve
_BEYOND_TRUST = 5


def tail(
    monitor: Data,
    p: float = 0.99,
    *,
    confidence: float = 0.95,
    warmup: Warmup = "auto",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of the values above each figure, on a log scale, with its band.

    The curve goes at least to the ``p`` quantile, and on while ten values lie beyond, to a fifth of
    the smallest share whose verdict is ``ok``.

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
    >>> tail(waits, 0.99).get_yscale()
    'log'
    """
    source = monitor_of(monitor)
    shares, estimates = _curve(source, 1 - checks.probability(p), confidence, warmup)
    values, lows, highs = np.array([(e.value, e.low, e.high) for e in estimates]).T
    if np.isnan(values).any():
        raise nothing_to_plot()
    trusted = np.array([estimate.verdict == Verdict.OK for estimate in estimates])

    ax = axes(ax)
    color = next_color(ax)
    name = literal(source.name if label is None else label)
    ax.set_yscale("log")
    ax.plot(np.where(trusted, values, np.nan), shares, color=color, linewidth=2, label=name)
    ax.plot(values, shares, color=color, linewidth=1.3, linestyle="--")
    _band(ax, shares, values, lows, highs, color, f"{percent(confidence)} confidence band")
    for verdict in sorted({estimate.verdict for estimate in estimates} - {Verdict.OK}):
        ax.plot([], [], color=color, linewidth=1.3, linestyle="--", label=key(ax, verdict))
    ax.margins(y=0)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    share_of = "the time" if is_level(source) else "values"
    return finish(ax, x=quantity(source), y=f"share of {share_of} above")


def _curve(
    source: Questions, wanted: float, confidence: float, warmup: Warmup
) -> tuple[Floats, list[Estimate]]:
    """Falling shares, even on the logit scale, and the quantile that each lies above."""
    smallest = max(min(_FEWEST_ABOVE / max(len(source), 1), wanted, 0.1), 1e-15)
    odds = np.geomspace(50, smallest / (1 - smallest), _POINTS)
    shares = np.unique([*odds[:-1] / (1 + odds[:-1]), smallest, max(wanted, smallest)])[::-1]
    estimates = source.quantiles(1 - shares, confidence=confidence, warmup=warmup)
    trusted = shares[[estimate.verdict == Verdict.OK for estimate in estimates]]
    kept = shares[shares >= min(wanted, trusted.min(initial=0.5) / _BEYOND_TRUST)]
    return kept, estimates[: len(kept)]


def _band(
    ax: Axes, shares: Floats, values: Floats, lows: Floats, highs: Floats, color: str, label: str
) -> None:
    """The far end of the band may leave the axes: it must not squeeze the curve into a corner."""
    span = values[-1] - values[0] or abs(values[0]) or 1.0
    lows, highs = np.clip([lows, highs], values[0] - 100 * span, values[-1] + 100 * span)
    ax.update_datalim([(min(highs.max(), values[-1] + 0.15 * span), 1.2)])
    limits = ax.dataLim.frozen()
    ax.fill_betweenx(
        shares, lows, highs, color=color, alpha=BAND_ALPHA, linewidth=0, label=key(ax, label)
    )
    ax.dataLim.set(limits)
    ax.autoscale_view()
