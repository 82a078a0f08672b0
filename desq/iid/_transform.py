"""Stochastic approximation on sections of the data: all that its two transforms share."""

import math

import numpy as np

from desq.iid._approximation import Approximation
from desq.iid._estimator import Estimator
from desq.iid._ranks import Answer, fewest_values
from desq.iid._robbins_monro import RobbinsMonro
from desq.iid._sections import Sections, default_size, transformed_level
from desq.stats.columns import averaged
from desq.util.arrays import Floats, finite_floats
from desq.util.checks import count, probability
from desq.util.errors import InputError, unknown

_GAINS = ("kernel", "fixed", "jackknife")


class Transformed(Estimator):
    """A lower quantile is found as the upper quantile of the negated data."""

    _depth: int  # 1 for the largest of each section, 2 for the next

    def __init__(
        self, p: float, *, v: int | None = None, gain: str = "kernel", groups: int = 1
    ) -> None:
        p = probability(p)
        self._sign, upper = (1.0, p) if p >= 0.5 else (-1.0, 1 - p)
        if upper == 1:
            raise InputError(f"p = {p:g} is too close to 0 for sections: use method 'order'.")
        self._v = default_size(upper, self._depth) if v is None else count(v, "v", self._depth)
        self._level = transformed_level(upper, self._v, self._depth)
        if self._level < 1e-6:
            raise InputError(
                f"v = {self._v} is far too long for p = {p:g}: "
                f"use about {default_size(upper, self._depth)}, or leave it out."
            )
        if gain not in _GAINS:
            raise unknown("gain", gain, _GAINS)
        self._gain, self._group_count = gain, count(groups, "groups")
        super().__init__((p,))

    def _clear(self) -> None:
        self._sections = Sections(self._v, self._depth)
        self._whole = Approximation(self._level)
        plain = self._gain == "kernel" and self._group_count == 1
        self._groups = [] if plain else [self._new_group() for _ in range(self._group_count)]

    def _new_group(self) -> Approximation | RobbinsMonro:
        if self._gain == "kernel":
            return Approximation(self._level)
        return RobbinsMonro(self._level, jackknife=self._gain == "jackknife")

    def _consume(self, values: Floats) -> None:
        self._feed(self._tops(values))

    def _tops(self, values: Floats) -> Floats:
        return np.ascontiguousarray(self._sections.reduce(values[:, None], self._sign)[:, -1])

    def _feed(self, tops: Floats, *trace: Floats) -> None:
        # Sections are dealt to the groups in turn, so the run's length need not be known.
        for number, group in enumerate(self._groups):
            start = (number - len(self._whole)) % self._group_count
            group.extend(np.ascontiguousarray(tops[start :: self._group_count]))
        self._whole.extend(tops, *trace)

    def _answer(self, p: float, confidence: float) -> Answer:
        answer = sectioned_answer(self._whole, self._sections.largest, self._v, confidence)
        if self._groups and answer.low < answer.high:
            answer = self._from_groups(answer, confidence)
        return answer if self._sign > 0 else answer.mirrored()

    def _from_groups(self, whole: Answer, confidence: float) -> Answer:
        """The groups' mean. It is biased, so its interval only ever widens that of the whole."""
        values = np.array([group.value for group in self._groups])
        if not np.isfinite(values).all():
            return whole
        if len(values) == 1:
            return whole._replace(value=float(values[0]))
        value, low, high, _ = averaged(values, confidence)
        return Answer(value, min(low, whole.low), max(high, whole.high), whole.n)

    def _values_needed(self, p: float, confidence: float) -> int:
        return self._v * fewest_values(self._level, confidence)

    def _state_bytes(self) -> int:
        return sum(part.nbytes for part in (self._sections, self._whole, *self._groups))


def sectioned_answer(stream: Approximation, largest: float, v: int, confidence: float) -> Answer:
    """The answer in terms of the data. Before a section is full, it is the largest value."""
    if len(stream) == 0:
        return Answer(largest, -math.inf, math.inf, 0)
    return stream.answer(confidence)._replace(n=len(stream) * v)


def section_size(estimator: Transformed) -> int:
    return estimator._v


def extend_traced(estimator: Transformed, values: Floats) -> Floats:
    """Take values, and give the running estimate that each one met: NaN during the pilot."""
    values = finite_floats(values)
    estimator._flush()
    section_of = (estimator._sections.filled + np.arange(len(values))) // estimator._v
    tops = estimator._tops(values)
    trace = np.full(len(tops), math.nan)
    estimator._feed(tops, trace)
    estimator._dependence.extend(values)
    estimator._count += len(values)
    return estimator._sign * np.append(trace, estimator._whole.estimate)[section_of]
