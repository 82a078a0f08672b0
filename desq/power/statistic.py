"""Calling the user's statistic, and reading one number a replication from what it returns."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from desq._support.arrays import Floats
from desq._support.errors import InputError, unknown
from desq.power.sampling import Draw, Failure, Samples, describe

# The signs that turn each tail's rejection regions into upper tails.
SIGNS = {"upper": (1,), "lower": (-1,), "two-sided": (1, -1), "pvalue": (-1,)}
_P_ROUNDING = 1e-6
_PLAIN = {float, np.float64, int, np.int64}

Outcome = tuple[Floats, str]  # NaN where a replication failed, and why the first did


class _Raised(str):
    """What a call raised, as against a text that it returned."""


@dataclass(frozen=True)
class Statistic:
    name: str
    function: Callable[..., Any]
    tail: str
    vectorized: bool | None = None  # None until it has been found out
    pass_axis: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"Got {reprlib.repr(self.function)} as a statistic: pass a function of the samples."
            )
        if not isinstance(self.tail, str) or self.tail not in SIGNS:
            raise unknown("tail", self.tail, SIGNS)
        if self.vectorized not in (None, True, False):
            raise InputError(f"vectorized must be True, False or None, not {self.vectorized!r}.")

    @property
    def gives_pvalues(self) -> bool:
        return self.tail == "pvalue"

    def evaluate(self, draw: Draw) -> Outcome:
        values, error = _joined([self._on_piece(piece) for piece in draw])
        if self.gives_pvalues:
            wrong = values[np.abs(values - 0.5) > 0.5 + _P_ROUNDING]
            if len(wrong):
                raise InputError(
                    f"{self.name!r} returned {wrong[0]:.4g}, which is no p-value: return one, "
                    "or choose the tail 'upper', 'lower' or 'two-sided'."
                )
        return values, error

    def call(self, arguments: tuple[Any, ...]) -> Floats | str:
        """The numbers that one call gives, or what went wrong."""
        return self._numbers(self._answer(arguments))

    def _answer(self, arguments: tuple[Any, ...]) -> Any:
        try:
            if self.pass_axis:
                returned = self.function(*arguments, axis=-1)
            else:
                returned = self.function(*arguments)
        except Exception as error:
            return _Raised(describe(error))
        if isinstance(returned, float):
            return returned
        field, position = ("pvalue", 1) if self.gives_pvalues else ("statistic", 0)
        if hasattr(returned, field):
            return getattr(returned, field)
        if isinstance(returned, tuple) and returned:
            return returned[min(position, len(returned) - 1)]
        return returned

    def _numbers(self, returned: Any) -> Floats | str:
        if isinstance(returned, _Raised):
            return str(returned)
        try:
            numbers = np.asanyarray(returned)
            if self.gives_pvalues and numbers.dtype == bool:
                return "it returned True or False, not a p-value"
            if numbers.dtype.kind in "biufO" and returned is not None:
                return np.ma.filled(numbers.astype(float, copy=False), np.nan)
        except (TypeError, ValueError):
            pass
        return f"it returned {reprlib.repr(returned)}, not a number"

    def _on_piece(self, piece: Samples | Failure) -> Outcome:
        if isinstance(piece, Failure):
            return np.full(piece.size, np.nan), piece.error
        if self.vectorized:
            return self._on_batch(piece)
        return self._on_each(piece)

    def _on_each(self, samples: Samples) -> Outcome:
        values, first = np.empty(samples.size), ""
        for row, arguments in enumerate(samples.each()):
            answer = self._answer(arguments)
            if type(answer) in _PLAIN and answer == answer:
                values[row] = answer
            else:
                (values[row],), error = _single(self._numbers(answer))
                first = first or error
        return values, first

    def _on_batch(self, samples: Samples) -> Outcome:
        got, size = self.call(samples.stacked()), samples.size
        if size == 1:
            return _single(got)
        if isinstance(got, str):  # halve the batch until only the replications at fault are lost
            halves = samples.rows(0, size // 2), samples.rows(size // 2, size)
            return _joined([self._on_batch(half) for half in halves])
        if got.size != size or len(got) != size:
            raise InputError(
                f"{self.name!r} returned shape {got.shape} for {size} replications: return one "
                "number for each, or pass vectorized=False if it takes one sample at a time."
            )
        return _with_reason(got.reshape(size))


def _single(got: Floats | str) -> Outcome:
    if isinstance(got, str):
        return np.full(1, np.nan), got
    if got.size != 1:
        return np.full(1, np.nan), f"it returned shape {got.shape}, not one number"
    return _with_reason(got.reshape(1))


def _with_reason(values: Floats) -> Outcome:
    # A copy, as the statistic may return a view of a large sample, or reuse its own array.
    return values.copy(), "it returned NaN" if np.isnan(values).any() else ""


def _joined(outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    values, errors = zip(*outcomes, strict=True)
    return np.concatenate(values), next(filter(None, errors), "")
