"""Robinson's stochastic approximation to a quantile, with its running kernel density.

The estimate moves by (level - [x <= estimate]) / (n * density). Unlike in Robinson (1975):

- It starts from a pilot sample, whose spread is the unit of every bandwidth and bound.
- Steps are gathered in short batches, which takes the division out of the loop.
- A few tracked points guard the interval. Robinson's assumes that the density is flat across it,
  and misses badly beside a tie, a cusp or an empty stretch.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from desq.iid._ranks import Answer
from desq.iid._tracker import Tracker
from desq.util.arrays import Floats
from desq.util.jit import kernel

PILOT = 32
_BANDWIDTH = 1.5  # interquartile ranges, before shrinking as the cube root of the count
_BATCH_SHARE = 32  # a batch is this many times shorter than the run so far
_GRAINS = 4096  # kernel weights are whole numbers of these, so that their sums are exact and fast
_LEASH = 0.99  # the estimate is held within the tracked points' interval of this confidence

_STATE = np.dtype(
    [
        ("level", "f8"),
        ("estimate", "f8"),
        ("unit", "f8"),
        ("density", "f8"),  # times the count and the unit
        ("count", "i8"),
        ("batch_start", "i8"),
        ("batch_below", "i8"),
        ("batch_near", "i8"),
    ]
)
_NO_TRACE = np.empty(0)


class Approximation:
    """The ``level``-quantile of a stream, for levels that are not far from one half."""

    def __init__(self, level: float) -> None:
        self._level = level
        self._guard = Tracker([level], PILOT)
        self._state = np.zeros(1, _STATE)

    def __len__(self) -> int:
        return len(self._guard)

    @property
    def nbytes(self) -> int:
        return self._guard.nbytes + self._state.nbytes

    def extend(self, values: Floats, trace: Floats = _NO_TRACE) -> None:
        """``trace`` gets the estimate that each value met, but for those of the pilot."""
        room = max(PILOT - len(self), 0)
        if room:
            self._guard.extend(values[:room])
            if len(self) == PILOT:
                _start(self._state, self._guard.sample(), self._level)
        if len(values) > room:
            self._guard.extend(values[room:])
            _advance(self._state, values[room:], trace[room:])

    @property
    def estimate(self) -> float:
        """The estimate that the next value will meet."""
        return float(self._state["estimate"][0]) if len(self) >= PILOT else math.nan

    @property
    def value(self) -> float:
        """The best estimate so far: among ties, a value that occurred."""
        leash = self._guard.answer(self._level, _LEASH)
        if self._is_ranked(leash.value):
            return leash.value
        return min(max(self._closed()["estimate"], leash.low), leash.high)

    def answer(self, confidence: float) -> Answer:
        """``n`` counts the values of this stream."""
        n, level = len(self), self._level
        ranked = self._guard.answer(level, confidence, interpolate=True)
        if self._is_ranked(ranked.value):
            return ranked
        value, state = self.value, self._closed()
        error = math.sqrt(n * level * (1 - level)) / state["density"] * state["unit"]
        reach = float(ndtri((1 + confidence) / 2)) * error
        # Where the kernel is far too wide, its interval says less than the points do.
        outer = self._guard.answer(level, confidence)
        low = min(max(value - reach, outer.low), ranked.low)
        high = max(min(value + reach, outer.high), ranked.high)
        return Answer(value, low, high, n)

    def _is_ranked(self, point: float) -> bool:
        return len(self) <= PILOT or self._guard.is_discrete_at(point)

    def _closed(self) -> dict[str, float]:
        """The state as it would be if the open batch ended here."""
        state = self._state.copy()
        _close_last_batch(state)
        return {name: float(state[name][0]) for name in ("estimate", "density", "unit")}


@kernel
def _start(states: NDArray[np.void], pilot: Floats, level: float) -> None:
    state, middle = states[0], min(int(level * PILOT), PILOT - 1)
    state["level"], state["estimate"], state["density"] = level, pilot[middle], 1.0
    quarter = PILOT // 4
    state["unit"] = pilot[min(middle + quarter, PILOT - 1)] - pilot[max(middle - quarter, 0)]
    if state["unit"] == 0:
        state["unit"] = pilot[-1] - pilot[0]
    _observe(state, pilot[:middle])
    _observe(state, pilot[middle + 1 :])
    _step(state)
    state["count"] = state["batch_start"] = PILOT


@kernel
def _advance(states: NDArray[np.void], values: Floats, trace: Floats) -> None:
    state, start = states[0], 0
    while start < len(values):
        end = state["batch_start"] + state["batch_start"] // _BATCH_SHARE
        batch = values[start : start + end - state["count"]]
        for i in range(start, min(start + len(batch), len(trace))):
            trace[i] = state["estimate"]
        _observe(state, batch)
        start += len(batch)
        if state["count"] == end:
            _step(state)


@kernel
def _close_last_batch(states: NDArray[np.void]) -> None:
    _step(states[0])


@kernel
def _bandwidth(state: Any) -> float:
    return _BANDWIDTH / max(state["batch_start"], PILOT) ** (1 / 3)


@kernel
def _observe(state: Any, values: Floats) -> None:
    """Add values to the open batch, with a triangular kernel."""
    estimate, below, near = state["estimate"], 0, 0
    for x in values:  # after a constant pilot, the first value to differ sets the unit
        if state["unit"] != 0:
            break
        state["unit"] = abs(x - estimate)
    sharpness = min(1 / (_bandwidth(state) * state["unit"]), 1e308)
    for i in range(len(values)):
        below += values[i] <= estimate
        weight = _GRAINS * (1 - abs(values[i] - estimate) * sharpness)
        near += int(np.int32(weight if weight > 0 else 0.0))
    state["count"] += len(values)
    state["batch_below"] += below
    state["batch_near"] += near


@kernel
def _step(state: Any) -> None:
    """Close the batch: update the density, then move the estimate."""
    count = state["count"]
    state["density"] += state["batch_near"] / _GRAINS / _bandwidth(state)
    divisor = min(state["density"], count * math.log(count))
    pull = (count - state["batch_start"]) * state["level"] - state["batch_below"]
    moved = state["estimate"] + pull / divisor * state["unit"]
    if math.isfinite(moved):
        state["estimate"] = moved
    state["batch_start"], state["batch_below"], state["batch_near"] = count, 0, 0
