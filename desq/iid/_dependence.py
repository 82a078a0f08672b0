"""A streaming test for serial dependence, in under a kilobyte.

Each value becomes a whole-number score from -7 to 7: its place among seven cut points taken from
the first values. Scores are bounded, so heavy tails do no harm, and their sums are exact, so the
test does not depend on how the data was split. If the values are independent, every order of the
scores is as likely as any other, and each check asks whether this order is a rare one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincc, ndtr

from desq.util.arrays import Floats
from desq.util.jit import kernel, summing_kernel

_PILOT = 32
_CUTS = 7
_LAGS = 16
_BLOCK = 64
_SLICES = 32
_PIECE = 2048  # short enough for sums of cubed scores to be exact in single precision
_FEWEST = 10

_SUMS = np.dtype(
    [
        ("count", "i8"),
        ("powers", "f8", 3),  # of the scores
        ("size_powers", "f8", 3),  # of their absolute values
        ("lagged", "f8", _LAGS),
        ("size_lagged", "f8"),
        ("open_block", "f8"),
        ("block_squares", "f8"),
        ("slice_length", "i8"),
        ("slices", "f8", _SLICES),
        ("first", "f4", _LAGS),
        ("last", "f4", _LAGS),
    ],
    align=True,
)

Scores = NDArray[np.float32]


class DependenceCheck:
    """Watches a series go by, and says whether it looks dependent."""

    def __init__(self) -> None:
        self._cuts = np.empty(0)  # the first values themselves, until there are enough
        self._sums = _no_sums()

    @property
    def nbytes(self) -> int:
        return self._cuts.nbytes + self._sums.nbytes

    def extend(self, values: Floats) -> None:
        if self._sums["count"][0] == 0:
            room = _PILOT - len(self._cuts)
            pilot, values = np.concatenate([self._cuts, values[:room]]), values[room:]
            if len(pilot) < _PILOT:
                self._cuts = pilot
                return
            self._cuts = _cut_points(pilot)
            _accumulate(self._sums, self._cuts, pilot)
        _accumulate(self._sums, self._cuts, values)

    def symptom(self) -> str:
        """What gives the dependence away, or nothing."""
        sums = self._sums
        if sums["count"][0] == 0:
            if len(self._cuts) < _FEWEST:
                return ""
            sums = _no_sums()
            _accumulate(sums, _cut_points(self._cuts), self._cuts)
        return next((name for name, chance, limit in _checks(sums[0]) if chance < limit), "")


def _no_sums() -> NDArray[np.void]:
    sums = np.zeros(1, _SUMS)
    sums["slice_length"] = 1
    return sums


def _cut_points(pilot: Floats) -> Floats:
    places = np.linspace(0.07, 0.93, _CUTS) * (len(pilot) - 1)
    return np.sort(pilot)[places.round().astype(int)]


def _checks(sums: Any) -> Iterator[tuple[str, float, float]]:
    """Each symptom, its chance under independence, and its share of the false alarms."""
    n = int(sums["count"])
    scores, sizes = _Shuffles(n, sums["powers"]), _Shuffles(n, sums["size_powers"])
    if scores.variance == 0:
        return
    first, last = sums["first"].astype(float), sums["last"].astype(float)
    for lag in range(1, min(_LAGS, n // 4) + 1):
        # Closing the series into a ring gives every value the same number of partners.
        above, below = scores.ring(sums["lagged"][lag - 1] + first[:lag] @ last[-lag:])
        apart = "neighbouring values" if lag == 1 else f"values {lag} apart"
        limit = 0.002 if lag == 1 else 0.00003
        yield f"{apart} are correlated", above, limit
        yield f"{apart} are negatively correlated", below, limit / 2
    lengths = _group_lengths(n, int(sums["slice_length"]))
    totals = sums["slices"][: len(lengths)]
    yield "the values trend", scores.trend(totals, lengths), 0.001
    yield "the level wanders", scores.grouped(totals, lengths), 0.001
    if n >= 8 * _BLOCK:
        yield "high and low values come in spells", scores.blocked(sums), 0.001
    if sizes.variance > 0:
        above, _ = sizes.ring(sums["size_lagged"] + abs(first[0] * last[-1]))
        yield "extreme values come in clusters", above, 0.001


def _group_lengths(n: int, length: int) -> Floats:
    return np.diff(np.append(np.arange(0, n, length), n)).astype(float)


class _Shuffles:
    """How sums of products of pairs of scores vary when the scores are shuffled."""

    def __init__(self, n: int, powers: Floats) -> None:
        mean, square, cube = powers / n
        self.n, self.mean = n, mean
        self.variance = max(square - mean**2, 0.0)
        self.third = cube - 3 * mean * square + 2 * mean**3

    def ring(self, products: float) -> tuple[float, float]:
        return self._tails(products - self.n * self.mean**2, self.n, 0)

    def trend(self, totals: Floats, lengths: Floats) -> float:
        times = np.cumsum(lengths) - lengths / 2 - self.n / 2
        spread = self.variance * (lengths @ times**2) * self.n / (self.n - 1)
        return 2 * ndtr(-abs(times @ totals) / math.sqrt(spread))

    def grouped(self, totals: Floats, lengths: Floats) -> float:
        squares = np.sum((totals - lengths * self.mean) ** 2)
        return self._within(squares, lengths, np.ones_like(lengths))

    def blocked(self, sums: Any) -> float:
        whole, rest = divmod(self.n, _BLOCK)
        closed, centre = self.n * self.mean - sums["open_block"], _BLOCK * self.mean
        squares = sums["block_squares"] - 2 * centre * closed + whole * centre**2
        squares += (sums["open_block"] - rest * self.mean) ** 2
        return self._within(squares, np.array([_BLOCK, rest], float), np.array([whole, 1.0]))

    def _within(self, squares: float, lengths: Floats, repeats: Floats) -> float:
        """The chance of so much likeness within groups, from their squared centred totals."""
        pairs = lengths * (lengths - 1) / 2
        if not pairs.any():
            return 1.0
        triangles = pairs * (lengths - 2) / 3
        products = (squares - self.n * self.variance) / 2
        return self._tails(products, float(repeats @ pairs), float(repeats @ triangles))[0]

    def _tails(self, products: float, pairs: float, triangles: float) -> tuple[float, float]:
        """The chances of a sum so high and so low, from a gamma curve with its three moments.

        When nearly all values are tied, the sum is a count of rare meetings and far from normal:
        hence the skewness, and the half step taken off for continuity.
        """
        spread = self.variance * math.sqrt(pairs)
        excess = (products + pairs * self.variance / (self.n - 1)) / spread
        step = max(_CUTS**2, (self.third / self.variance) ** 2) / 2 / spread
        skewness = (pairs * self.third**2 + 6 * triangles * self.variance**3) / spread**3
        shape = 4 / max(skewness, 0.01) ** 2
        above = gammaincc(shape, max(shape + (excess - step) * math.sqrt(shape), 0))
        below = gammainc(shape, max(shape + (excess + step) * math.sqrt(shape), 0))
        return above, max(below, ndtr(excess + step))


@kernel
def _accumulate(state: NDArray[np.void], cuts: Floats, values: Floats) -> None:
    sums = state[0]
    scratch = np.empty(_LAGS + _PIECE, np.float32)
    for start in range(0, len(values), _PIECE):
        piece = values[start : start + _PIECE]
        scores = scratch[_LAGS : _LAGS + len(piece)]
        _score(piece, cuts, scores)
        for i in range(_LAGS):
            scratch[i] = sums["last"][i]
            if sums["count"] == 0 and i < len(scores):
                sums["first"][i] = scores[i]
        _add_products(sums, scratch, len(piece))
        _add_groups(sums, scores)
        for i in range(_LAGS):
            sums["last"][i] = scratch[len(piece) + i]


@kernel
def _score(values: Floats, cuts: Floats, scores: Scores) -> None:
    for i in range(len(values)):
        score = 0
        for cut in range(_CUTS):
            score += int(values[i] > cuts[cut]) - int(values[i] < cuts[cut])
        scores[i] = np.int32(score)


@summing_kernel
def _add_products(sums: Any, scratch: Scores, length: int) -> None:
    scores, before = scratch[_LAGS:], scratch[_LAGS - 1 :]
    total = squares = cubes = sizes = size_cubes = size_products = np.float32(0)
    for i in range(length):
        score = scores[i]
        total += score
        squares += score * score
        cubes += score * score * score
        sizes += abs(score)
        size_cubes += abs(score * score * score)
        size_products += abs(score * before[i])
    for power, (signed, unsigned) in enumerate(
        ((total, sizes), (squares, squares), (cubes, size_cubes))
    ):
        sums["powers"][power] += signed
        sums["size_powers"][power] += unsigned
    sums["size_lagged"] += size_products
    for lag in range(_LAGS):
        before, products = scratch[_LAGS - 1 - lag :], np.float32(0)
        for i in range(length):
            products += scores[i] * before[i]
        sums["lagged"][lag] += products


@summing_kernel
def _add_groups(sums: Any, scores: Scores) -> None:
    slices, start = sums["slices"], 0
    while start < len(scores):
        if sums["count"] == _SLICES * sums["slice_length"]:
            for i in range(_SLICES):
                slices[i] = slices[2 * i] + slices[2 * i + 1] if 2 * i < _SLICES else 0
            sums["slice_length"] *= 2
        stride = min(sums["slice_length"], _BLOCK)  # a power of two
        run = scores[start : start + stride - (sums["count"] & (stride - 1))]
        total = np.float32(0)
        for i in range(len(run)):
            total += run[i]
        slices[sums["count"] // sums["slice_length"]] += total
        sums["open_block"] += total
        sums["count"] += len(run)
        start += len(run)
        if sums["count"] % _BLOCK == 0:
            sums["block_squares"] += sums["open_block"] ** 2
            sums["open_block"] = 0
