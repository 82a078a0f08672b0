"""Choosing the values at which the grid counts, and indexing them."""

import math

import numpy as np
from numpy.typing import NDArray

from desq.monitors.kernels import KEYS_A_SIDE, Flags, Index, fill_keys
from desq.stats.distribution import positions, union
from desq.util.arrays import Floats, Ints
from desq.util.jit import kernel

MOST_KNOTS = 1536
FINEST_STEP = 1 / 64  # in log odds: a gap holds at most this share of the tail that it is in

_RANKS_TO_TRUST = 32
_HOLE = 8  # a gap this many times as wide as both its neighbours is mostly empty
_OCTAVE_POWERS = (4, 5, 7, 11)  # an index spreads its keys over 2**power octaves


@kernel
def _odds(cumulative: Floats, cushion: float) -> Floats:
    """The odds at each cumulative mass, row by row; ``cushion`` keeps both ends finite."""
    odds = np.empty_like(cumulative)
    for row in range(len(odds)):
        total = cumulative[row, -1]
        for i in range(odds.shape[1]):
            odds[row, i] = (cumulative[row, i] + cushion) / (total - cumulative[row, i] + cushion)
    return odds


@kernel
def unfit_gaps(
    masses: Floats, cells: NDArray[np.uint32], weights: Floats, cushion: float, widest: float
) -> Flags:
    """The gaps that are empty, or across which the odds grow more than ``widest`` times.

    ``cells`` and ``weights`` are those of the spilled values.
    """
    cumulative = masses.copy()
    for row in range(len(masses)):
        for i in range(len(cells)):
            cumulative[row, cells[i]] += weights[row, i]
        for cell in range(1, masses.shape[1]):
            cumulative[row, cell] += cumulative[row, cell - 1]
    odds, unfit = _odds(cumulative, cushion), np.zeros(masses.shape[1], np.bool_)
    for cell in range(0, len(unfit), 2):
        unfit[cell] = masses[0, cell] == 0  # as the outer gaps always are
        for row in range(len(masses)):
            unfit[cell] |= odds[row, cell] > widest * odds[row, max(cell - 1, 0)]
    return unfit


def refit(
    knots: Floats,
    masses: Floats,
    spilled: Floats,
    weights: Floats,
    reach: tuple[float, float],
    cushion: float,
) -> tuple[Floats, Floats, Ints, Floats, float]:
    """New knots within ``reach``, from the old ones and the sorted ``spilled`` values.

    Returns them, the mass at and just below each, where they cut the old cells (as ``positions``
    does), and their step in log odds.
    """
    candidates = union(knots, spilled)
    ends, shares = positions(knots, candidates)
    cumulative = _cumulate(masses, candidates, ends, shares, spilled, weights)
    first, last = np.searchsorted(candidates, reach)
    inner_odds = _odds(cumulative, cushion)[:, 2 * first : 2 * last + 2]
    chosen, step = np.arange(first, last + 1), FINEST_STEP
    while len(chosen) > MOST_KNOTS:
        chosen = _with_holes(candidates, first + np.flatnonzero(_thin(inner_odds, math.exp(step))))
        step *= 1.2 if len(chosen) > MOST_KNOTS else 1
    sides = (2 * chosen[:, None] + [0, 1]).ravel()
    nearby = np.diff(cumulative[0, 2 * chosen + 1], prepend=0)
    return candidates[chosen], nearby, ends[sides], shares[sides], step


def _with_holes(candidates: Floats, chosen: Ints) -> Ints:
    """Also the candidates on both sides of an empty stretch, so that no mass is spread into it."""
    widths = np.diff(candidates[chosen] / 2)
    neighbours = np.maximum(np.append(0, widths[:-1]), np.append(widths[1:], 0))
    sides = [chosen]
    for gap in np.flatnonzero(widths / _HOLE > neighbours):
        start, stop = chosen[gap : gap + 2]
        sides.append(start + np.diff(candidates[start : stop + 1] / 2).argmax() + np.arange(2))
    return np.unique(np.concatenate(sides)) if sides[1:] else chosen


@kernel
def _cumulate(
    masses: Floats, candidates: Floats, ends: Ints, shares: Floats, spilled: Floats, weights: Floats
) -> Floats:
    """The mass below each candidate and up to it, for each row of ``masses`` and ``weights``.

    A gap from which many values have spilled may have all its mass in one corner, so its
    ``shares`` are rewritten to follow the ranks of those values.
    """
    ranks = np.empty(len(ends), np.int64)
    rank = 0
    for i in range(len(candidates)):
        ranks[2 * i] = rank
        while rank < len(spilled) and spilled[rank] == candidates[i]:
            rank += 1
        ranks[2 * i + 1] = rank
    start = 0
    while start < len(ends):
        stop = start
        while stop < len(ends) and ends[stop] == ends[start]:
            stop += 1
        before, size = ranks[start], ranks[stop - 1] - ranks[start]
        if ends[start] % 2 == 0 and size >= _RANKS_TO_TRUST:
            for i in range(start, stop):
                shares[i] = (ranks[i] - before + 1 - i % 2) / (size + 1)
        start = stop
    cumulative = np.empty((len(masses), len(ends)))
    for row in range(len(masses)):
        passed, cell, rank = 0.0, 0, 0
        for i in range(len(ends)):
            while cell < ends[i]:
                passed, cell = passed + masses[row, cell], cell + 1
            while rank < ranks[i]:
                passed, rank = passed + weights[row, rank], rank + 1
            cumulative[row, i] = passed + shares[i] * masses[row, cell]
    return cumulative


@kernel
def _thin(odds: Floats, factor: float) -> Flags:
    """The fewest knots between which the odds grow by at most ``factor``, on every row."""
    kept = np.ones(odds.shape[1] // 2, np.bool_)
    last = 0
    for knot in range(1, len(kept) - 1):
        kept[knot] = False
        for row in range(len(odds)):
            kept[knot] |= odds[row, 2 * knot + 2] > factor * odds[row, 2 * last + 1]
        if kept[knot]:
            last = knot
    return kept


def index(knots: Floats, nearby: Floats) -> Index:
    """The index that sends the least of the knots' mass to a search. It affects only speed."""
    median = np.searchsorted(nearby.cumsum(), nearby.sum() / 2)
    trials = [
        _keys(knots, nearby, pivot, power)
        for pivot in knots[[0, median, -1]].tolist()
        for power in _OCTAVE_POWERS
    ]
    _, pivot, shift, base, keys = min(trials, key=lambda trial: trial[0])
    runs = np.diff(np.concatenate(([-1], keys, [2 * KEYS_A_SIDE - 1])))
    first_knot = np.repeat(np.arange(len(knots) + 1, dtype=np.uint16), runs)
    first_knot[keys[1:][keys[1:] == keys[:-1]]] = len(knots) + 1
    return Index(pivot, shift, base, first_knot, np.append(knots, [np.inf, np.inf]))


def _keys(
    knots: Floats, masses: Floats, pivot: float, power: int
) -> tuple[float, float, int, int, NDArray[np.uint32]]:
    reach = max(float(knots[-1]) - pivot, pivot - float(knots[0]))
    shift = 52 + power - (KEYS_A_SIDE.bit_length() - 1)
    base = (int(np.float64(reach).view(np.int64)) >> shift) - (KEYS_A_SIDE - 2)
    keys = np.empty(len(knots), np.uint32)
    fill_keys(knots, pivot, shift, base, keys)
    shared = keys[1:] == keys[:-1]
    return float((masses[1:] + masses[:-1]) @ shared), pivot, shift, base, keys
