"""One quantile of a long dependent run from the column maxima of a two-way layout."""

import math
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from itertools import chain
from typing import Literal

import numpy as np

from desq.estimate import Estimate, Verdict, percent, unbounded
from desq.monitors.base import Recorder
from desq.monitors.verdicts import round_up
from desq.stats.columns import Columns, grouped, groups_to_nest
from desq.stats.spectrum import SHORTEST_SERIES, SpectralFit
from desq.stats.steadiness import Pattern, pattern_of
from desq.util import checks
from desq.util.archive import State
from desq.util.arrays import Floats, bad_value, float_chunks, require_finite
from desq.util.errors import InputError, unknown
from desq.util.jit import kernel

# A layout that widens does so after this many blocks, and then after every half as many, so the
# unfinished block never holds more than a fifth of the columns.
_BLOCKS_AT_FIRST_WIDTH = 8
_SLICES = 128


@dataclass
class Layout:
    """Blocks of ``v`` rows, one after the other, of which only the column maxima are kept.

    Every operation depends on a value's position alone, so chunking cannot change the result.
    """

    v: int
    width: int
    widens: bool
    planned: int = 0  # the columns that will do if the run is as long as was announced
    count: int = 0
    maxima: Floats = field(default_factory=lambda: np.empty(0))

    def add(self, values: Floats, sign: float) -> None:
        end = self.count + len(values)
        self._make_room(self.columns_for(end))
        for start, stop, column, width in self._stages(end):
            if stop > self.count:
                first = max(start, self.count)
                part = values[first - self.count : stop - self.count]
                _fold(part, sign, self.maxima[column:], first - start, width, self.v)
        self.count = end

    def restore(self, count: int, maxima: Floats) -> None:
        self.count = checks.count(count, "count", 0)
        self.maxima = _copy(maxima, self.columns_for(self.count))

    def columns_for(self, count: int) -> int:
        *_, (start, stop, column, width) = self._stages(count)
        blocks, rest = divmod(stop - start, width * self.v)
        return column + blocks * width + min(rest, width)

    def spacing(self) -> int:
        """The distance between the members of a column, at least, for most of the values."""
        *_, (_, _, _, width) = self._stages(self.count // 4)
        return width

    def read(self, log_p: float) -> Columns:
        """The maxima in order, and how many values went into each."""
        maxima = self.maxima[: self.columns_for(self.count)]
        rows = np.full(len(maxima), self.v, dtype=np.int64)
        *_, (start, stop, _, width) = self._stages(self.count)
        blocks, rest = divmod(stop - start, width * self.v)
        if not rest:
            return Columns(maxima, rows, log_p)
        last = len(maxima) - min(rest, width)
        rows[last:] = rest // width
        rows[last : last + rest % width] += 1
        if blocks and self.v > 1 and 2 * rest < width * self.v:
            # A shallow block would add many columns and few values: deepen the one before.
            shared = slice(last - width, len(maxima) - width)
            deepened = maxima[:last].copy()
            deepened[shared] = np.maximum(maxima[shared], maxima[last:])
            rows[shared] += rows[last:]
            return Columns(deepened, rows[:last], log_p)
        return Columns(maxima, rows, log_p)

    def _stages(self, count: int) -> Iterator[tuple[int, int, int, int]]:
        """For each width that ``count`` values reach: start, stop, first column and the width."""
        start, width = 0, self.width
        while self.widens and (stop := _BLOCKS_AT_FIRST_WIDTH * width * self.v) < count:
            yield start, stop, start // self.v, width
            start, width = stop, 2 * width
        yield start, count, start // self.v, width

    def _make_room(self, columns: int) -> None:
        if columns > len(self.maxima):
            room = max(columns, len(self.maxima) * 5 // 4)
            grown = np.full(min(room, self.planned) if columns <= self.planned else room, -np.inf)
            grown[: len(self.maxima)] = self.maxima
            self.maxima = grown


@dataclass
class Course:
    """The mean and the peak of 64 to 128 slices of time: column maxima cannot show a drift."""

    count: int = 0
    length: int = 1
    origin: float = 0.0
    # Half of each mean's distance from the origin: no offset costs digits, and no sum overflows.
    means: Floats = field(default_factory=lambda: np.zeros(_SLICES))
    peaks: Floats = field(default_factory=lambda: np.full(_SLICES, -np.inf))

    @classmethod
    def restored(cls, state: State) -> "Course":
        count, length = checks.count(state["count"], "count", 0), state["length"]
        if count > _SLICES * checks.count(length, "length"):
            raise ValueError("more values than the slices hold")
        means, peaks = _copy(state["means"], _SLICES), _copy(state["peaks"], _SLICES)
        return cls(count, int(length), float(state["origin"]), means, peaks)

    def add(self, values: Floats, sign: float) -> None:
        if len(values) and not self.count:
            self.origin = float(values[0])
        while len(values):
            if self.count == _SLICES * self.length:
                self._merge_neighbours()
            part = values[: _SLICES * self.length - self.count]
            _accumulate(part, sign, self.origin, self.means, self.peaks, self.count, self.length)
            self.count += len(part)
            values = values[len(part) :]

    def read(self) -> tuple[Floats, Floats]:
        """The full slices' means, but for an offset and a scale, and their peaks."""
        full = self.count // self.length
        return self.means[:full], self.peaks[:full]

    def _merge_neighbours(self) -> None:
        half = _SLICES // 2
        self.means = np.append(self.means[::2] / 2 + self.means[1::2] / 2, np.zeros(half))
        self.peaks = np.append(self.peaks.reshape(half, 2).max(axis=1), np.full(half, -np.inf))
        self.length *= 2


def _copy(stored: Floats, length: int) -> Floats:
    """The kernels check no bounds, so a stored array must have the length that they assume."""
    return np.array(stored, dtype=np.float64).reshape(length)


@kernel
def _fold(values: Floats, sign: float, maxima: Floats, position: int, width: int, v: int) -> None:
    row, column = divmod(position, width)
    block, row = divmod(row, v)
    done = 0
    while done < values.size:
        part = values[done : done + width - column]
        kept = maxima[block * width + column :]
        for i in range(part.size):
            value = sign * part[i]
            kept[i] = value if value > kept[i] else kept[i]
        done += part.size
        column, row = 0, row + 1
        if row == v:
            block, row = block + 1, 0


@kernel
def _accumulate(
    values: Floats,
    sign: float,
    origin: float,
    means: Floats,
    peaks: Floats,
    position: int,
    length: int,
) -> None:
    """The sums keep their order, so that they come out the same wherever a chunk ends."""
    weight = 0.5 / length
    index, filled = divmod(position, length)
    done = 0
    while done < values.size:
        part = values[done : done + length - filled]
        mean, peak = means[index], peaks[index]
        for i in range(part.size):
            mean += weight * part[i] - weight * origin
            peak = max(peak, sign * part[i])
        means[index], peaks[index] = mean, peak
        done += part.size
        index, filled = index + 1, 0


# Effectively independent maxima that each side of the quantile needs.
_EVIDENCE = 16
# The members of a column must lie this many times the reach of the dependence apart.
_REACHES_APART = 4
# Below this share of its level, the spectrum at zero is that of a nearly alternating series.
_ALTERNATING = 0.1

_STARTS_APART = (
    "The run starts far from where it settles, and its start cannot be cut from the maxima: "
    "call reset() after the warm-up, or use a Monitor."
)
_UNSTEADY = (
    "The values drift, shift or cycle, so they have no one quantile: check that the load is "
    "below 1, or use a Monitor to see how they move."
)
_SLOW = "The values move too slowly to tell whether they settle: run about 4 times as long."
_RESONATES = (
    "The values follow a cycle that fits the spacing, so each column sees only a part of it: "
    "pass a prime number as the spacing, or use a Monitor."
)
_ALTERNATES = (
    "The values alternate about the quantile so regularly that the spectral interval is too "
    'narrow: use "agq" or "ngq".'
)


@dataclass(frozen=True)
class Run:
    """What the verdict needs to know beside the maxima."""

    spacing: int  # of the layout that the answer came from
    means: Floats
    peaks: Floats


def judge(columns: Columns, run: Run, degree: int | None) -> tuple[Verdict, str]:
    """The verdict and its advice. ``degree`` is that of the spectral fit, if one was used."""
    if _starts_apart(run.means):
        return Verdict.NOT_STATIONARY, _STARTS_APART
    patterns = {pattern_of(run.means), pattern_of(run.peaks / 2)}
    if patterns - {Pattern.STEADY, Pattern.SLOW}:
        return Verdict.NOT_STATIONARY, _UNSTEADY
    if advice := _shortfall(columns, run.spacing):
        return Verdict.TOO_SHORT, advice
    if Pattern.SLOW in patterns:
        return Verdict.TOO_SHORT, _SLOW
    if columns.rows[0] > 1 and columns.periodogram.has_line():
        return Verdict.NOT_STATIONARY, _RESONATES
    if degree is not None and _alternates(columns, degree):
        return Verdict.TOO_SHORT, _ALTERNATES
    return Verdict.OK, ""


def _starts_apart(means: Floats) -> bool:
    settled = means[len(means) // 4 :] / 2
    low, high = settled.min(), settled.max()
    margin = (high - low) / 2  # a steady trend starts only a third of that range away
    return not low - margin <= means[0] / 2 <= high + margin


def _shortfall(columns: Columns, spacing: int) -> str:
    evidence = len(columns) * min(columns.level, 1 - columns.level) / columns.reach
    is_enough = evidence >= _EVIDENCE
    longer = "" if is_enough else f"{round_up(2 * _EVIDENCE / max(evidence, 1e-12)):,} times"
    # Too few maxima make the dependence look shorter than it is.
    needed = columns.reach * _REACHES_APART * (1 if is_enough else 4)
    if spacing < needed and columns.rows[0] > 1:
        run = longer and f", in a run about {longer} as long"
        return (
            f"The spacing of {spacing:,} is too small for a dependence that lasts about "
            f"{round_up(columns.reach):,} observations or more: make it at least "
            f"{round_up(2 * needed / spacing):,} times as wide{run}."
        )
    if is_enough:
        return ""
    if columns.level < 0.1:
        return "Too few maxima lie short of the quantile: use a smaller v."
    return f"Too few independent values lie beyond the quantile: run about {longer} as long."


def _alternates(columns: Columns, degree: int) -> bool:
    periodogram = columns.periodogram
    if columns.density is None:  # then the interval does not trust a low spectrum
        return False
    return periodogram.fit(degree).at_zero < _ALTERNATING * periodogram.variance


METHODS = ("spectral", "agq", "ngq")

# Several times the reach of a congested queue, in 128 kB; a prime, so that no cycle fits it.
_FIRST_SPACING = 16_381
_LARGEST = 2**53  # no run is as long, and a kernel's integers hold it
_PENDING = 512
_CACHED = 32_768  # values that stay in the processor's cache from one kernel to the next


class MaxTransformMonitor(Recorder):
    """Heidelberger and Lewis's (1981) estimators of one quantile. They keep 1 value in v.

    Parameters
    ----------
    p : float
        The quantile. Below 0.5 the monitor keeps minima.
    n : int, optional
        How many values are expected, for the paper's layout. Fewer or more may come.
    v : int, optional
        How many values give one maximum. By default p to the v is nearest a half. A smaller one
        takes more memory, and copes with stronger dependence.
    groups : int
        For ``"agq"`` and ``"ngq"``.
    spacing : int, optional
        In place of ``n``, the distance between the values that share a maximum. With neither, it
        grows with the run.
    name : str, optional
        Its name in a report.

    Examples
    --------
    >>> from desq.reference import NEAR1
    >>> monitor = MaxTransformMonitor(0.99, 276_000)
    >>> monitor.extend(NEAR1(0.95, 0.95).sample(276_000, rng=1))
    >>> print(monitor.estimate("ngq"))  # the exact answer is 4.605
    4... [4..., 4...], 93.75%, ok
    """

    _kind = "max_transform"
    _layouts: list[Layout]
    _course: Course

    def __init__(
        self,
        p: float,
        n: int | None = None,
        *,
        v: int | None = None,
        groups: int = 5,
        spacing: int | None = None,
        name: str = "",
    ) -> None:
        self._configure(p, n, v, groups, spacing)
        super().__init__(name)

    @property
    def p(self) -> float:
        """The quantile that is estimated."""
        return self._p

    @property
    def v(self) -> int:
        """The number of rows: how many values give one maximum."""
        return self._v

    @property
    def nbytes(self) -> int:
        """The bytes of data held."""
        self._flush()
        arrays = [self._course.means, self._course.peaks, *(each.maxima for each in self._layouts)]
        return sum(array.nbytes for array in arrays)

    def __len__(self) -> int:
        self._catch_up()
        return self._course.count + len(self._pending)

    def record(self, x: float) -> None:
        """Add one observation."""
        try:
            is_finite = math.isfinite(x)
        except (TypeError, ValueError, OverflowError):
            is_finite = False
        if not is_finite:
            raise bad_value(x)
        pending = self._pending
        pending.append(float(x))
        if len(pending) >= _PENDING:
            self._add_pending()

    def extend(self, values: Iterable[float]) -> None:
        """Add observations from an array or any iterable: all of them or, if one is bad, none."""
        chunks = float_chunks(values)
        opening = [chunk for _, chunk in zip(range(2), chunks, strict=False)]
        self._add_pending()
        before = deepcopy((self._layouts, self._course)) if len(opening) > 1 else None
        start = self._course.count
        try:
            for chunk in chain(opening, chunks):
                self._add(require_finite(chunk, self._course.count - start))
        except InputError:
            if before is not None:
                self._layouts, self._course = before
            raise

    def reset(self) -> None:
        """Forget all observations, as at the end of a warm-up."""
        self._catch_up()
        self._configure(self._p, self._n, self._v, self._groups, self._spacing)

    def estimate(
        self,
        method: Literal["spectral", "agq", "ngq"] | str = "spectral",
        confidence: float = 0.95,
        degree: int = 2,
    ) -> Estimate:
        """The quantile by the spectral method, or by averaged or nested group quantiles.

        ``degree`` is that of the spectral method's polynomial, 2 or 3. The confidence of
        ``"ngq"`` comes in steps, and the result gives the one attained.
        """
        confidence, degree = check_question(method, confidence, degree)
        columns, count = self._columns(), len(self)
        if len(columns) < max(SHORTEST_SERIES, 2 * self._groups if method != "spectral" else 0):
            value = self._sign * columns.value if count else math.nan
            return unbounded(value, confidence, count, method, self._advice_on_few(len(columns)))
        if method == "spectral":
            layout, interval = self._layouts[0], columns.spectral(confidence, degree)
        else:
            layout, interval = self._group_layout(), grouped(self._split(), method, confidence)
        run = Run(layout.spacing(), *self._course.read())
        verdict, advice = judge(columns, run, degree if method == "spectral" else None)
        if not advice and interval.confidence < confidence:
            advice = (
                f"{self._groups} groups give at most {percent(interval.confidence)} confidence: "
                f"for {percent(confidence)}, pass groups={groups_to_nest(confidence)}."
            )
        low, high = sorted((self._sign * interval.low, self._sign * interval.high))
        value = self._sign * interval.value
        return Estimate(value, low, high, interval.confidence, count, method, verdict, advice)

    def _configure(
        self, p: float, n: int | None, v: int | None, groups: int, spacing: int | None
    ) -> None:
        self._p = checks.probability(p)
        # Below the median, the minima are the maxima of the negated values.
        self._sign = 1.0 if self._p >= 0.5 else -1.0
        self._log_p = math.log(self._p) if self._sign > 0 else math.log1p(-self._p)
        to_median = round(min(math.log(0.5) / self._log_p, _LARGEST))
        self._v = to_median if v is None else _size(v, "v")
        self._groups = checks.count(groups, "groups", minimum=2)
        self._n = None if n is None else _size(n, "n")
        self._spacing = None if spacing is None else _size(spacing, "spacing")
        if n is not None and spacing is not None:
            raise InputError("With n known, the spacing is n / v: pass n or spacing, not both.")
        self._layouts = self._empty_layouts()
        self._course = Course()
        self._pending: list[float] = []

    def _empty_layouts(self) -> list[Layout]:
        """The whole run's layout and, if its length is known, one with a block for each group."""
        if self._n is None:
            return [Layout(self._v, self._spacing or _FIRST_SPACING, widens=not self._spacing)]
        widths = {blocks: -(-self._n // (blocks * self._v)) for blocks in (1, self._groups)}
        return [
            Layout(self._v, width, widens=True, planned=blocks * width)
            for blocks, width in widths.items()
            if blocks == 1 or self._v > 1  # with one row, both would hold the run as it came
        ]

    def _add(self, values: Floats) -> None:
        for start in range(0, len(values), _CACHED):
            part = values[start : start + _CACHED]
            self._course.add(part, self._sign)
            for layout in self._layouts:
                layout.add(part, self._sign)

    def _add_pending(self) -> None:
        if self._pending:
            values, self._pending = np.array(self._pending), []
            self._add(values)

    def _flush(self) -> None:
        self._catch_up()
        self._add_pending()

    def _columns(self) -> Columns:
        self._flush()
        return self._layouts[0].read(self._log_p)

    def _group_layout(self) -> Layout:
        """Early in the run most groups are empty, and stretches of the wide layout do better."""
        return self._layouts[-1 if 2 * len(self) >= (self._n or 0) else 0]

    def _split(self) -> list[Columns]:
        self._flush()
        return self._group_layout().read(self._log_p).split(self._groups)

    def _advice_on_few(self, columns: int) -> str:
        if columns == len(self):
            return "There are too few observations for an interval: run longer."
        return (
            f"A spacing of {self._layouts[0].spacing():,} leaves too few maxima for an interval: "
            "run longer, or use a smaller v."
        )

    def _state(self) -> State:
        self._add_pending()
        maxima = {
            f"maxima{i}": layout.maxima[: layout.columns_for(layout.count)]
            for i, layout in enumerate(self._layouts)
        }
        options = [self._p, self._n, self._v, self._groups, self._spacing]
        # Each part keeps its own count, since Ctrl-C can fall between two of them.
        counts = [layout.count for layout in self._layouts]
        return {"options": options, "counts": counts, **asdict(self._course), **maxima}

    def _restore(self, state: State) -> None:
        self._configure(*state["options"])
        self._course = Course.restored(state)
        for i, layout in enumerate(self._layouts):
            layout.restore(state["counts"][i], state[f"maxima{i}"])


def check_question(method: str, confidence: float, degree: int) -> tuple[float, int]:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if degree not in (2, 3):
        raise InputError(f"degree must be 2 or 3, not {degree!r}.")
    return checks.probability(confidence, "confidence"), int(degree)


def _size(value: int, name: str) -> int:
    return min(checks.count(value, name), _LARGEST)


def spectral_fit(monitor: MaxTransformMonitor, degree: int) -> SpectralFit | None:
    """For plots. None with too few columns, or if they are all the same."""
    columns = monitor._columns()
    if len(columns) < SHORTEST_SERIES or not columns.periodogram.variance:
        return None
    return columns.periodogram.fit(degree)


def quantiles_by_group(monitor: MaxTransformMonitor) -> Floats:
    """For plots, in the order of the run."""
    return np.array([monitor._sign * g.value for g in monitor._split()] if len(monitor) else [])
