"""A whole distribution in brief: nineteen quantiles, four moments and the extremes."""

import math
from itertools import pairwise

import numpy as np

from desq.iid._approximation import Approximation
from desq.iid._estimator import Estimator
from desq.iid._moments import Moments
from desq.iid._ranks import Answer, fewest_values
from desq.iid._sections import Sections, transformed_level
from desq.iid._transform import sectioned_answer
from desq.util.arrays import Floats
from desq.util.errors import unknown
from desq.util.table import Table

# Robinson (1975), Table I. Each section is a whole number of the one before.
UPPER = (0.5, 0.75, 0.9, 0.95, 0.975, 0.98, 0.99, 0.995, 0.998, 0.999)
SIZES = {
    "max_transform": (1, 1, 7, 14, 28, 28, 56, 112, 336, 672),
    "next_to_max": (3, 6, 12, 24, 48, 96, 192, 384, 768, 1536),
}


class Profile(Estimator):
    """Robinson's (1975) nineteen quantiles in one pass, with four moments and the extremes.

    It follows p = 0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.25, 0.5, and 1 - p for each.
    Printing it shows them all.

    Parameters
    ----------
    method : {'max_transform', 'next_to_max'}
        The estimator of each quantile.

    Examples
    --------
    >>> profile = Profile()
    >>> profile.extend(np.random.default_rng(1).exponential(size=100_000))
    >>> len(profile.quantiles())
    19
    >>> print(profile.quantile(0.975))  # exactly 3.689
    3.667 [3.620, 3.717], 95%, ok
    >>> round(profile.summary()["skewness"], 1)
    2.0
    """

    def __init__(self, *, method: str = "max_transform") -> None:
        if not isinstance(method, str) or method not in SIZES:
            raise unknown("method", method, SIZES)
        self._method = method
        super().__init__(tuple(round(1 - p, 3) for p in UPPER[:0:-1]) + UPPER)

    def summary(self) -> dict[str, float]:
        """The sample's mean, variance, skewness, excess kurtosis, minimum and maximum."""
        self._flush()
        return self._moments.summary()

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        estimates = self.quantiles()
        rows = [(p, each, each.verdict) for p, each in zip(self._ps, estimates, strict=True)]
        summary = ", ".join(f"{name} {value:.6g}" for name, value in self.summary().items())
        advice = [each.advice for each in estimates if each.advice]
        columns = ["p", "quantile [95% interval]", "verdict"]
        return Table(columns, rows, f"{len(self):,} values", [summary, *advice[:1]])

    def _clear(self) -> None:
        self._moments = Moments()
        self._upper, self._lower = _Tail(self._method, 1.0), _Tail(self._method, -1.0)
        self._values: list[float] = []

    def _consume(self, values: Floats) -> None:
        self._values = []
        for part in (self._moments, self._upper, self._lower):
            part.extend(values)

    def _answer(self, p: float, confidence: float) -> Answer:
        if not self._values:
            self._values = _in_order([self._alone(each, 0.68) for each in self._ps])
        return self._alone(p, confidence)._replace(value=self._values[self._ps.index(p)])

    def _alone(self, p: float, confidence: float) -> Answer:
        extremes = self._moments.summary()
        if p >= 0.5:
            return self._upper.answer(p, extremes["maximum"], confidence)
        return self._lower.answer(round(1 - p, 3), -extremes["minimum"], confidence).mirrored()

    def _values_needed(self, p: float, confidence: float) -> int:
        size, level = self._upper.design[max(p, round(1 - p, 3))]
        return size * fewest_values(level, confidence)

    def _state_bytes(self) -> int:
        return self._moments.nbytes + self._upper.nbytes + self._lower.nbytes


class _Tail:
    """The quantiles on one side. The median belongs to the upper one."""

    def __init__(self, method: str, sign: float) -> None:
        depth, skipped = (1 if method == "max_transform" else 2), int(sign < 0)
        ps, sizes = UPPER[skipped:], SIZES[method][skipped:]
        self._sign = sign
        self.design = {
            p: (size, transformed_level(p, size, depth)) for p, size in zip(ps, sizes, strict=True)
        }
        self._sections = [Sections(size // inner, depth) for inner, size in pairwise((1, *sizes))]
        self._streams = {p: Approximation(level) for p, (_, level) in self.design.items()}

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._sections) + sum(
            part.nbytes for part in self._streams.values()
        )

    def extend(self, values: Floats) -> None:
        rows, sign = values[:, None], self._sign
        for sections, stream in zip(self._sections, self._streams.values(), strict=True):
            rows, sign = sections.reduce(rows, sign), 1.0
            if not len(rows):
                return
            stream.extend(np.ascontiguousarray(rows[:, -1]))

    def answer(self, p: float, largest: float, confidence: float) -> Answer:
        return sectioned_answer(self._streams[p], largest, self.design[p][0], confidence)


def _in_order(answers: list[Answer]) -> list[float]:
    """The values, with those out of order pooled by their precision."""
    values = np.array([answer.value for answer in answers])
    if (values[1:] >= values[:-1]).all():
        return values.tolist()
    from scipy.optimize import isotonic_regression

    centre, unit = values[len(values) // 2] / 2, np.ptp(values / 2)
    scaled = (values / 2 - centre) / unit
    widths = np.array([answer.high / 2 - answer.low / 2 for answer in answers])
    weights = (np.clip(widths, 0, unit) / unit + math.ulp(1.0)) ** -2
    fit = isotonic_regression(scaled, weights=weights)
    # A value that was not pooled stays as it was, to the last digit.
    pooled = np.repeat(np.diff(fit.blocks) > 1, np.diff(fit.blocks))
    return np.maximum.accumulate(np.where(pooled, 2 * (centre + unit * fit.x), values)).tolist()
