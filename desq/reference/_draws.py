"""Random numbers that compile into the loop that uses them.

A kernel reaches NumPy's generators through a function pointer, which costs more than the rest
of a queue's step. Here the state is one integer in a register, seeded from the caller's generator.
"""

import math

import numpy as np

from desq._support.arrays import Floats, Seed
from desq._support.errors import InputError
from desq._support.jit import kernel

State = np.uint64

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)

_LAYERS = 256
_TAIL_START = 7.69711747013105  # gives 256 layers of equal area (Marsaglia and Tsang 2000)


def _layer_widths() -> Floats:
    """Widths of the ziggurat's layers, from the base, which stands in for the tail too, up."""
    widths = [_TAIL_START + 1, _TAIL_START]
    area = widths[0] * math.exp(-_TAIL_START)
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot draw from rng={rng!r}: pass a whole number from 0 up or a NumPy Generator."
        ) from None


def seed_from(rng: np.random.Generator) -> State:
    return rng.integers(2**64, dtype=np.uint64)


@kernel
def _bits(state: State) -> tuple[np.uint64, State]:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    state += _STEP
    mixed = (state ^ (state >> np.uint64(30))) * _FIRST_MIX
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _SECOND_MIX
    return mixed ^ (mixed >> np.uint64(31)), state


@kernel
def _fraction(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(state: State) -> tuple[float, State]:
    bits, state = _bits(state)
    return _fraction(bits), state


@kernel
def _propose(state: State) -> tuple[float, np.uint64, State]:
    bits, state = _bits(state)
    layer = bits & np.uint64(_LAYERS - 1)
    return _fraction(bits) * _WIDTHS[layer], layer, state


@kernel
def exponential(state: State) -> tuple[float, State]:
    """A standard exponential, by the ziggurat method."""
    x, layer, state = _propose(state)
    if x < _WIDTHS[layer + np.uint64(1)]:
        return x, state
    return _settle_edge(x, layer, state)


@kernel
def _settle_edge(x: float, layer: np.uint64, state: State) -> tuple[float, State]:
    """The one draw in 45 that falls where a layer may overhang the density."""
    while True:
        u, state = uniform(state)
        if layer == 0:
            return _TAIL_START - math.log1p(-u), state
        bottom, top = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        if bottom + u * (top - bottom) < math.exp(-x):
            return x, state
        x, layer, state = _propose(state)
        if x < _WIDTHS[layer + np.uint64(1)]:
            return x, state
