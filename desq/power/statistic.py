"""Calling the user's statistic, and reading one number a replication from what it returns.

The shape of its answer is not enough: ``x.mean(axis=-1) / x.std()`` gives one number a row of a
batch, and every one is wrong. So both ways of calling it are tried and compared.
"""

import inspect
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desq.power.samples import Draw, NoSample, Samples, all_failed, describe, gathered
from desq.util.arrays import Floats
from desq.util.errors import InputError, unknown

# The signs that turn each tail's rejection regions into upper tails.
SIGNS = {"upper": (1,), "lower": (-1,), "two-sided": (1, -1), "pvalue": (-1,)}
_P_ROUNDING = 1e-6
_PLAIN = {float, np.float64, int, np.int64}

Evaluated = tuple[Floats, str]  # NaN where a replication failed, and why the first did


class _Raised(str):
    """What a call raised, as against a text that it returned."""


@dataclass(frozen=True)
class UserStatistic:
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

    def evaluate(self, draw: Draw) -> Evaluated:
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

    def _on_piece(self, piece: Samples | NoSample) -> Evaluated:
        if isinstance(piece, NoSample):
            return np.full(piece.size, np.nan), piece.error
        if self.vectorized:
            return self._on_batch(piece)
        return self._on_each(piece)

    def _on_each(self, samples: Samples) -> Evaluated:
        values, first = np.empty(samples.size), ""
        for row, arguments in enumerate(samples.each()):
            answer = self._answer(arguments)
            if type(answer) in _PLAIN and answer == answer:
                values[row] = answer
            else:
                (values[row],), error = _single(self._numbers(answer))
                first = first or error
        return values, first

    def _on_batch(self, samples: Samples) -> Evaluated:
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


def _single(got: Floats | str) -> Evaluated:
    if isinstance(got, str):
        return np.full(1, np.nan), got
    if got.size != 1:
        return np.full(1, np.nan), f"it returned shape {got.shape}, not one number"
    return _with_reason(got.reshape(1))


def _with_reason(values: Floats) -> Evaluated:
    # A copy, as the statistic may return a view of a large sample, or reuse its own array.
    return values.copy(), "it returned NaN" if np.isnan(values).any() else ""


def _joined(outcomes: list[Evaluated]) -> Evaluated:
    if len(outcomes) == 1:
        return outcomes[0]
    values, errors = zip(*outcomes, strict=True)
    return np.concatenate(values), next(filter(None, errors), "")


_CONVINCING = 20  # this many distinct results show a continuous statistic, where two rows prove it


def settle(statistic: UserStatistic, pilots: Iterable[Samples]) -> tuple[UserStatistic, str]:
    """The statistic with its way of being called filled in, and any doubt about that."""
    forms = [statistic]
    if _takes_axis(statistic.function):
        forms.append(replace(statistic, pass_axis=True))
    elif statistic.vectorized is not None:
        return statistic, ""
    for samples in pilots:
        if found := _try_forms(forms, samples):
            return found
    raise all_failed(f"of {statistic.name!r}", _complaint(forms[-1], samples))


def _try_forms(forms: list[UserStatistic], samples: Samples) -> tuple[UserStatistic, str] | None:
    told, rows = forms[0].vectorized, range(samples.size)
    for form in forms if told is not False else ():
        batch, got = samples, form.call(samples.copy().stacked())
        if isinstance(got, str):  # one bad replication may have spoiled the batch
            good = [samples.one(r) for r in rows if _on_row(form, samples, r, True) is not None]
            if 0 < len(good) < samples.size:
                batch = gathered(good, samples.size)
                got = form.call(batch.copy().stacked())
        if not isinstance(got, str) and got.shape in ((samples.size,), (samples.size, 1)):
            return (form, "") if told else _cross_examine(form, batch, got.ravel())
    for vectorized in (False, True) if told is None else (told,):
        for form in forms:
            if any(_on_row(form, samples, row, vectorized) is not None for row in rows):
                return replace(form, vectorized=vectorized), ""
    return None


def _cross_examine(
    form: UserStatistic, samples: Samples, whole: Floats
) -> tuple[UserStatistic, str]:
    finite = np.flatnonzero(np.isfinite(whole))
    rows = finite if len(finite) else np.arange(samples.size)
    if len(np.unique(whole[finite])) == len(finite) >= _CONVINCING:
        rows = rows[[0, -1]]
    batched = replace(form, vectorized=True)
    singly = _agreement(form, samples, whole, rows, as_batch=False)
    if singly:
        return batched, ""
    in_batches_of_one = _agreement(form, samples, whole, rows, as_batch=True)
    if singly is None and in_batches_of_one is False:
        return batched, (
            f"{form.name!r} gives a sample another value when it is alone in its batch: unless it "
            "is random, it mixes replications, so check its axes or pass vectorized=True."
        )
    if singly is None:
        return batched, ""
    if in_batches_of_one:
        return batched, (
            f"{form.name!r} also takes one sample at a time, and then gives other values: it was "
            "called on batches, so pass vectorized=True to confirm that, or False."
        )
    return replace(form, vectorized=False), ""


def _agreement(
    form: UserStatistic, samples: Samples, whole: Floats, rows: Iterable[int], as_batch: bool
) -> bool | None:
    """Whether rows give alone what they gave together; ``None`` if none gives a number alone."""
    finite = np.abs(whole[np.isfinite(whole)])
    noise = 1e-9 * float(np.median(finite)) if len(finite) else 0.0
    agreed = None
    for row in rows:
        alone = _on_row(form, samples, row, as_batch)
        if alone is not None and not np.isnan(alone):
            if alone != whole[row] and not abs(alone - whole[row]) < 1e-5 * abs(alone) + noise:
                return False
            agreed = True
    return agreed


def _on_row(form: UserStatistic, samples: Samples, row: int, as_batch: bool) -> float | None:
    alone = samples.rows(row, row + 1).copy()
    got = form.call(alone.stacked() if as_batch else alone.one(0))
    return None if isinstance(got, str) or got.size != 1 else float(got.item())


def _complaint(form: UserStatistic, samples: Samples) -> str:
    """Why neither way of calling works; once, if the reason is the same."""
    calls = {"on one sample": samples.one(0), f"on a batch of {samples.size}": samples.stacked()}
    reasons = {}
    for way, arguments in calls.items():
        got = form.call(arguments)
        reasons[way] = got if isinstance(got, str) else f"it returned shape {got.shape}"
    if len(set(reasons.values())) == 1:
        return reasons["on one sample"]
    return "; ".join(f"{way}, {reason}" for way, reason in reasons.items())


def _takes_axis(function: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
