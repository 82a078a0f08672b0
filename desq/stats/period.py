"""Finding a cycle in the times at which customers come."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc

from desq.util.arrays import Floats

FEWEST_CYCLES = 3.5
_PADDING = 8
_PEAK, _SUBHARMONIC = 30, 12  # times the noise floor
_LEAKAGE = 8
_FEWEST_DISPLACED = 2  # customers that a cycle moves; evenly spaced arrivals move fewer
# A day or a week first, in the usual units of time.
_CLOCK = (1440, 24, 86_400, 10_080, 168, 604_800, 1, 7, 60, 3600, 480, 720, 12, 8, 365)


def tick_of(times: Floats) -> float:
    """The unit to which the times are rounded, or 0.

    >>> tick_of(np.array([3.0, 4.5, 4.5, 9.0, 10.5])), tick_of(np.sqrt(np.arange(9.0)))
    (1.5, 0.0)
    """
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return 0.0
    for parts in range(1, 11):  # the smallest gap may itself be several ticks
        ticks = gaps / (gaps.min() / parts)
        if (np.abs(ticks - ticks.round()) < 1e-3).all():
            return float(gaps.min() / parts)
    return 0.0


def find_period(counts: Floats, length: float) -> float | None:
    """From the arrivals in equal bins that span ``length``: the periodogram's strongest peak."""
    bins, total = len(counts), counts.sum()
    line = np.arange(bins) - (bins - 1) / 2
    rest = counts - total / bins - line * (line @ counts) / (line @ line)
    power = np.abs(np.fft.rfft(rest, _PADDING * bins)) ** 2
    cycles = np.arange(len(power)) / _PADDING
    around = sliding_window_view(np.pad(power[::_PADDING][1:], 10, "reflect"), 21)
    local = np.partition(around, 10, axis=1)[:, 10] / math.log(2)
    floor = np.maximum(np.interp(cycles, np.arange(1, len(local) + 1), local), max(total, 1))
    is_fit = (power > _PEAK * floor) & (cycles >= FEWEST_CYCLES - 1)
    is_fit &= np.sqrt(power) >= _FEWEST_DISPLACED * math.pi * cycles
    # One hump, as in a single day, leaks into the waves above it.
    slowest = power[cycles < FEWEST_CYCLES - 1].max()
    is_fit &= power * (math.pi * (cycles - 1)) ** 2 > _LEAKAGE * slowest
    peak = int(np.argmax(power * is_fit))
    if not is_fit[peak] or cycles[peak] < FEWEST_CYCLES or peak + 1 == len(power):
        return None
    left, top, right = np.sqrt(power[peak - 1 : peak + 2])
    if max(left, right) > top:  # the flank of something slower
        return None
    repeats = cycles[peak] + (left - right) / (left - 2 * top + right) / 2 / _PADDING
    # The error of a frequency falls with the peak's height. Few cycles also blur each other.
    error = (0.39 * math.sqrt(floor[peak] / power[peak]) + 0.04 / repeats) / repeats
    period = _snapped(length / repeats, error)
    # The strongest wave may be a third of a day, and the day a seventh of a week.
    for _ in range(2):
        for multiple in (2, 3, 4, 5, 7):
            at = round(_PADDING * length / period / multiple)
            if at >= 1.9 * _PADDING and power[at] > _SUBHARMONIC * floor[at]:
                period *= multiple
                break
    return _snapped(period, 1e-4)


def _snapped(period: float, error: float) -> float:
    """The roundest number that fits, since over a long run a small error would slip the phase."""
    return next(
        round_
        for round_, reach in _round_numbers(period)
        if abs(round_ / period - 1) <= reach * error
    )


def _round_numbers(near: float) -> Iterator[tuple[float, float]]:
    yield from ((clock, 4) for clock in _CLOCK)
    yield from ((day / parts, 3) for day in _CLOCK[:3] for parts in (2, 3, 4))
    yield from ((float(f"{near:.{digits}g}"), 2.5) for digits in range(1, 18))


def rate_varies(counts: Floats) -> bool:
    """Whether some parts of a run are busier than others. Each row is one replication's counts."""
    runs, parts = counts.shape
    means, mean = counts.mean(axis=0), counts.mean()
    if not mean or np.ptp(means) < 0.15 * mean:
        return False
    if runs == 1:  # neighbours differ by chance, and by little else
        noise, freedom = float(np.median(np.diff(means) ** 2)), parts // 2
    else:
        residuals = counts - means - counts.mean(axis=1, keepdims=True) + mean
        freedom = (runs - 1) * (parts - 1)
        noise = float((residuals**2).sum() / freedom)
    freedom = freedom if noise > 2 * mean else 1000
    return bool(fdtrc(parts - 1, freedom, runs * means.var(ddof=1) / max(noise, mean)) < 0.001)
