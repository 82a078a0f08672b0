"""Four moments and the extremes of a stream."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desq.util.arrays import Floats
from desq.util.jit import kernel

_STATE = np.dtype(
    [("count", "i8"), ("origin", "f8"), ("unit", "f8"), ("sums", "f8", 4), ("extremes", "f8", 2)]
)
_FARTHEST = 1e30  # units from the origin: its fourth power is safe to sum


class Moments:
    """Sums of powers about an origin that follows the mean, in a unit that follows the spread."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)

    @property
    def nbytes(self) -> int:
        return self._state.nbytes

    def extend(self, values: Floats) -> None:
        _add(self._state, values)

    def summary(self) -> dict[str, float]:
        state = self._state[0]
        n, origin, unit = int(state["count"]), float(state["origin"]), float(state["unit"])
        names = ("mean", "variance", "skewness", "kurtosis", "minimum", "maximum")
        summary = dict.fromkeys(names, math.nan)
        if n == 0:
            return summary
        shift = float(state["sums"][0]) / n
        _, second, third, fourth = (total / n for total in _shifted(state["sums"], n, shift))
        summary["mean"] = origin + shift * unit
        summary["minimum"], summary["maximum"] = state["extremes"].tolist()
        if n > 1:
            summary["variance"] = max(second, 0.0) * n / (n - 1) * unit * unit
        if second > 0:
            summary["skewness"], summary["kurtosis"] = third / second**1.5, fourth / second**2 - 3
        return summary


@kernel
def _add(states: NDArray[np.void], values: Floats) -> None:
    state, start = states[0], 0
    while start < len(values):
        count = state["count"]
        if count == 0:
            state["origin"] = state["extremes"][0] = state["extremes"][1] = values[0]
        doubled = 1
        while doubled <= count:
            doubled *= 2
        run = values[start : start + doubled - count]
        added = _add_powers(state, run)
        start += added
        if added < len(run):
            _widen(state, abs(run[added] / 2 - state["origin"] / 2))
        elif state["count"] == doubled and state["unit"] > 0:
            _recentre(state)


@kernel
def _add_powers(state: Any, values: Floats) -> int:
    """Add values up to the first that is too far out for the unit, and say how many."""
    sums, extremes = state["sums"], state["extremes"]
    first, second, third, fourth = sums[0], sums[1], sums[2], sums[3]
    least, most, origin, added = extremes[0], extremes[1], state["origin"] / 2, 0
    scale, limit = (2 / state["unit"] if state["unit"] else 0.0), state["unit"] * _FARTHEST
    while added < len(values):
        x = values[np.uint64(added)]
        if abs(x / 2 - origin) > limit:
            break
        distance = (x / 2 - origin) * scale
        square = distance * distance
        first, second = first + distance, second + square
        third, fourth = third + square * distance, fourth + square * square
        least, most, added = min(least, x), max(most, x), added + 1
    sums[0], sums[1], sums[2], sums[3] = first, second, third, fourth
    extremes[0], extremes[1] = least, most
    state["count"] += added
    return added


@kernel
def _widen(state: Any, unit: float) -> None:
    unit = max(unit, 1e-300)
    for power in range(4):
        state["sums"][power] *= (state["unit"] / unit) ** (power + 1)
    state["unit"] = unit


@kernel
def _recentre(state: Any) -> None:
    origin = state["origin"] + state["sums"][0] / state["count"] * state["unit"]
    shift = (origin / 2 - state["origin"] / 2) / state["unit"] * 2  # as rounded
    for power, total in enumerate(_shifted(state["sums"], state["count"], shift)):
        state["sums"][power] = total
    state["origin"] = origin


@kernel
def _shifted(sums: Floats, n: int, by: float) -> tuple[float, float, float, float]:
    """The sums of powers of (distance - by)."""
    first, second, third, fourth = sums[0], sums[1], sums[2], sums[3]
    return (
        first - n * by,
        second - 2 * by * first + n * by**2,
        third - 3 * by * second + 3 * by**2 * first - n * by**3,
        fourth - 4 * by * third + 6 * by**2 * second - 4 * by**3 * first + n * by**4,
    )
