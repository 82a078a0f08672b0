"""What every estimator for independent data shares: taking values in and giving verdicts out."""

import math
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from desq.estimate import Estimate, Verdict, percent
from desq.iid._dependence import DependenceCheck
from desq.iid._ranks import NO_ANSWER, Answer, fewest_values
from desq.util.arrays import Floats, bad_value, float_chunks, is_finite_number, require_finite
from desq.util.checks import probability
from desq.util.errors import InputError

_PENDING = 128  # values that `record` gathers for one call of the kernels
_PIECE = 131_072  # values that stay in the processor's cache from one kernel to the next
_FEWEST = 3


class Estimator(ABC):
    """A subclass gives ``_clear``, ``_consume``, ``_answer`` and ``_state_bytes``."""

    _method: str

    def __init__(self, ps: tuple[float, ...] = ()) -> None:
        self._ps = ps  # none, if any quantile may be asked afterwards
        self.reset()

    def record(self, x: float) -> None:
        """Take one value."""
        if not (math.isfinite(x) if isinstance(x, float) else is_finite_number(x)):
            raise bad_value(x)
        self._pending.append(x)
        if len(self._pending) == _PENDING:
            self._flush()

    def extend(self, values: Iterable[float]) -> None:
        """Take many values. If one of them is bad, none is taken."""
        chunks = float_chunks(values)
        first = require_finite(next(chunks, np.empty(0)))
        second = next(chunks, None)
        self._flush()
        if second is None:
            self._take(first)
            return
        before = deepcopy(vars(self))  # a long iterator cannot be checked in advance
        try:
            self._take(first)
            while second is not None:
                self._take(require_finite(second, self._count - before["_count"]))
                second = next(chunks, None)
        except InputError:
            vars(self).update(before)
            raise

    def reset(self) -> None:
        """Forget every value."""
        self._count = 0
        self._pending = array("d")
        self._dependence = DependenceCheck()
        self._clear()

    def quantile(self, p: float | None = None, *, confidence: float = 0.95) -> Estimate:
        """The ``p``-quantile with its interval. One that tracks a single ``p`` needs none here."""
        if p is None and len(self._ps) != 1:
            raise InputError("Say which quantile you want, as in quantile(0.99).")
        return self.quantiles(self._ps if p is None else [p], confidence=confidence)[0]

    def quantiles(
        self, ps: Iterable[float] | None = None, *, confidence: float = 0.95
    ) -> list[Estimate]:
        """Several quantiles, each with its own interval: by default, all that are tracked."""
        confidence = probability(confidence, "confidence")
        wanted = self._ps if ps is None else [self._tracked(p) for p in probabilities(ps)]
        if not wanted:
            raise InputError("Say which quantiles you want, as in quantiles([0.5, 0.99]).")
        self._flush()
        symptom = self._dependence.symptom()
        return [self._estimate(p, confidence, symptom) for p in wanted]

    @property
    def nbytes(self) -> int:
        """The bytes of numbers held, those of the dependence check included."""
        self._flush()
        return self._state_bytes() + self._dependence.nbytes

    def __len__(self) -> int:
        return self._count + len(self._pending)

    def __repr__(self) -> str:
        tracked = f", p = {', '.join(f'{p:g}' for p in self._ps)}" if self._ps else ""
        return f"<{type(self).__name__} of {len(self):,} values{tracked}>"

    @abstractmethod
    def _clear(self) -> None:
        """Set up the state for no values."""

    @abstractmethod
    def _consume(self, values: Floats) -> None:
        """Take finite values, which belong to the caller. ``_count`` does not yet include them."""

    @abstractmethod
    def _answer(self, p: float, confidence: float) -> Answer:
        """The quantile of at least one value. Asking must not change later answers."""

    @abstractmethod
    def _state_bytes(self) -> int: ...

    def _values_needed(self, p: float, confidence: float) -> int:
        return fewest_values(p, confidence)

    def _flush(self) -> None:
        if self._pending:
            values, self._pending = np.array(self._pending), array("d")
            self._take(values)

    def _take(self, values: Floats) -> None:
        for start in range(0, len(values), _PIECE):
            # A read-only array would make Numba compile every kernel a second time.
            piece = values[start : start + _PIECE]
            piece = piece if piece.flags.writeable else piece.copy()
            self._dependence.extend(piece)
            self._consume(piece)
            self._count += len(piece)

    def _tracked(self, p: float) -> float:
        if not self._ps:
            return p
        nearest = min(self._ps, key=lambda tracked: abs(tracked - p))
        if abs(nearest - p) > 1e-9 * min(p, 1 - p):
            listed = ", ".join(f"{tracked:g}" for tracked in self._ps)
            raise InputError(
                f"This {type(self).__name__} tracks p = {listed}, not {p:g}: "
                "use desq.Monitor to choose quantiles afterwards."
            )
        return nearest

    def _estimate(self, p: float, confidence: float, symptom: str) -> Estimate:
        value, low, high, n, doubt = self._answer(p, confidence) if self._count else NO_ANSWER
        if self._count < _FEWEST:
            low, high = -math.inf, math.inf
        if not doubt and not (math.isfinite(low) and math.isfinite(high)):
            needed = max(self._values_needed(p, confidence), _FEWEST)
            remedy = f"at least {needed:,}" if needed > self._count else "more"
            doubt = (
                f"Too few values ({self._count:,}) for a {percent(confidence)} interval "
                f"at p = {p:g}: record {remedy}."
            )
        verdict, advice = (Verdict.TOO_SHORT if doubt else Verdict.OK), doubt
        if symptom:
            verdict = Verdict.DEPENDENT
            advice = (
                f"The series is not independent ({symptom}), so this interval does not hold: "
                'use desq.Monitor or method="auto" (or, if you sorted it, pass it unsorted).'
            )
        low, high = min(low, value), max(high, value)
        return Estimate(value, low, high, confidence, n, self._method, verdict, advice)


def probabilities(ps: float | Iterable[float]) -> tuple[float, ...]:
    """One probability or several, checked."""
    several = isinstance(ps, Iterable) and not isinstance(ps, str)
    return tuple(probability(p) for p in (ps if several else [ps]))  # type: ignore[union-attr]
