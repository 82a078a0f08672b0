"""Choosing the values at which the grid counts, and finding a value among them."""

from typing import Literal

import numpy as np

from desq._support.arrays import Floats, Ints
from desq.monitors.kernels import KEYS_A_SIDE, Flags, Index, fill_keys, thin
from desq.stats.distribution import positions

MOST_KNOTS = 1536
FINEST_STEP = 1 / 64  # in log odds: a gap holds at most this share of the tail that it is in

_RANKS_TO_TRUST = 32
_SIDES: tuple[Literal["left"], Literal["right"]] = ("left", "right")
_OCTAVE_POWERS = (4, 5, 7, 11)  # an index spreads its keys over 2**power octaves


def depths(cumulative: Floats, cushion: float) -> Floats:
    """The log odds at each cumulative mass; ``cushion`` keeps both ends finite."""
    return np.log((cumulative + cushion) / (cumulative[..., -1:] - cumulative + cushion))


def refit(
    knots: Floats,
    masses: Floats,
    spilled: Floats,
    weights: Floats,
    reach: tuple[float, float],
    cushion: float,
) -> tuple[Floats, Ints, Floats, float]:
    """New knots within ``reach``, from the old ones and the sorted ``spilled`` values.

    Returns them, where they cut the old cells, and the step in log odds between them.
    """
    candidates = np.union1d(knots, spilled)
    ends, shares = _cuts(knots, candidates, spilled)
    ranks = np.column_stack([np.searchsorted(spilled, candidates, side) for side in _SIDES])
    cumulative = (masses.cumsum(axis=1) - masses)[:, ends] + shares * masses[:, ends]
    cumulative += np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0)))[:, ranks.ravel()]
    first, last = np.searchsorted(candidates, reach)
    kept, step = _choose(depths(cumulative, cushion)[:, 2 * first : 2 * last + 2])
    chosen = first + np.flatnonzero(kept)
    sides = (2 * chosen[:, None] + [0, 1]).ravel()
    return candidates[chosen], ends[sides], shares[sides], step


def _choose(candidate_depths: Floats) -> tuple[Flags, float]:
    """Which candidates to keep as knots, and the step in log odds between them."""
    step = FINEST_STEP
    kept = np.ones(candidate_depths.shape[1] // 2, dtype=bool)
    if len(kept) <= MOST_KNOTS:
        return kept, step
    while (kept := thin(candidate_depths, step)).sum() > MOST_KNOTS:
        step *= 1.2
    return kept, step


def _cuts(knots: Floats, candidates: Floats, spilled: Floats) -> tuple[Ints, Floats]:
    """Where each candidate cuts the old cells, as ``positions`` gives it.

    A gap from which many values have spilled is shared out by their ranks, since its mass may sit
    in one corner of it. ``spilled`` is sorted.
    """
    cells, shares = positions(knots, candidates)
    bounds = np.concatenate(([-np.inf], knots, [np.inf]))
    first = np.searchsorted(spilled, bounds[:-1], side="right")
    size = np.searchsorted(spilled, bounds[1:]) - first
    size[[0, -1]] = 0  # the outer gaps have no mass to share out
    ranked = np.flatnonzero((cells[::2] % 2 == 0) & (size[cells[::2] // 2] >= _RANKS_TO_TRUST))
    gaps = cells[2 * ranked] // 2
    below = np.searchsorted(spilled, candidates[ranked]) + 1 - first[gaps]
    through = np.searchsorted(spilled, candidates[ranked], side="right") - first[gaps]
    shares[2 * ranked] = below / (size[gaps] + 1)
    shares[2 * ranked + 1] = through / (size[gaps] + 1)
    return cells, shares


def index(knots: Floats) -> Index:
    """The index under which the fewest central knots share a key. It affects only speed."""
    share = np.linspace(-1, 1, len(knots) - 1)
    busyness = np.exp(-8 * share**2)
    best = None
    for pivot in knots[[0, len(knots) // 2, -1]].tolist():
        reach = max(float(knots[-1]) - pivot, pivot - float(knots[0]))
        for power in _OCTAVE_POWERS:
            shift = 52 + power - (KEYS_A_SIDE.bit_length() - 1)
            base = (int(np.float64(reach).view(np.int64)) >> shift) - (KEYS_A_SIDE - 2)
            keys = np.empty(len(knots), np.uint32)
            fill_keys(knots, pivot, shift, base, keys)
            crowding = busyness @ (keys[1:] == keys[:-1])
            if best is None or crowding < best[0]:
                best = crowding, pivot, shift, base, keys
    assert best is not None
    _, pivot, shift, base, keys = best
    runs = np.diff(keys.astype(np.int64), prepend=-1, append=2 * KEYS_A_SIDE)
    first_knot = np.repeat(np.arange(len(knots) + 1, dtype=np.uint16), runs)
    return Index(pivot, shift, base, first_knot, np.append(knots, np.inf))
