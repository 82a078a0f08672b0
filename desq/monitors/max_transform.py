"""One quantile of a long dependent run from the column maxima of a two-way layout."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict
from itertools import chain
from typing import Literal

import numpy as np

from desq._support import checks
from desq._support.archive import State
from desq._support.arrays import Floats, bad_value, float_chunks, require_finite
from desq._support.errors import InputError, unknown
from desq.estimate import Estimate, percent, unbounded
from desq.monitors.base import Recorder
from desq.monitors.max_transform_layout import Course, Layout
from desq.monitors.max_transform_verdict import Run, judge
from desq.stats.columns import Columns, grouped
from desq.stats.groups import groups_to_nest
from desq.stats.spectrum import SHORTEST_SERIES, SpectralFit

METHODS = ("spectral", "agq", "ngq")

# Several times the reach of a congested queue, in 128 kB; a prime, so that no cycle fits it.
_FIRST_SPACING = 16_381
_LARGEST = 2**53  # no run is as long, and a kernel's integers hold it
_PENDING = 512
_CACHED = 32_768  # values that stay in the processor's cache from one kernel to the next


class MaxTransformMonitor(Recorder):
    """Heidelberger and Lewis's (1981) estimators of the ``p`` quantile. They keep 1 value in v.

    Give the run's length ``n`` for the paper's layout, or the ``spacing`` between the values of
    which a maximum is taken, or neither, and the spacing grows with the run.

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

    def _spectral_fit(self, degree: int = 2) -> SpectralFit | None:
        """For plots. None with too few columns, or if they are all the same."""
        columns = self._columns()
        if len(columns) < SHORTEST_SERIES or not columns.periodogram.variance:
            return None
        return columns.periodogram.fit(degree)

    def _group_quantiles(self) -> Floats:
        """For plots, in the order of the run."""
        return np.array([self._sign * group.value for group in self._split()] if len(self) else [])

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
