"""Random numbers that compile into the loop that uses them.

A kernel reaches NumPy's generators through a function pointer, one number at a time. Here the
i-th number is a function of a key and i, without branches, so that loops run in vector registers.
"""

import math

import numpy as np

from desq.util.arrays import Seed
from desq.util.errors import InputError
from desq.util.jit import kernel

StreamKey = np.uint64

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)

_LOG_TWO = math.log(2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot draw from rng={rng!r}: pass a whole number from 0 up or a NumPy Generator."
        ) from None


def key_from(rng: np.random.Generator) -> StreamKey:
    return rng.integers(2**64, dtype=np.uint64)


@kernel
def uniform(key: StreamKey, index: int) -> float:
    """Output ``index`` of SplitMix64 (Steele, Lea and Flood 2014), strictly between 0 and 1."""
    bits = key + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def exponential(key: StreamKey, index: int) -> float:
    return -_log(uniform(key, index))


@kernel
def _log(x: float) -> float:
    """The logarithm to 14 digits, as 2·artanh's series. A call to ``math.log`` cannot vectorize."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    z = s * s
    rest = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * rest)))
    return exponent * _LOG_TWO + 2 * s * series
