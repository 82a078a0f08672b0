"""Statistics under hypotheses, cut into batches whose values depend on the seed alone."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from desq.power.samples import (
    Draw,
    Hypothesis,
    NoSample,
    Samples,
    Stream,
    all_failed,
    gathered,
    joined,
)
from desq.power.statistic import UserStatistic, settle
from desq.util import checks
from desq.util.arrays import Floats
from desq.util.errors import InputError

Statistics = Callable[..., Any] | Mapping[str, Callable[..., Any]]
Errors = dict[tuple[int, int], str]  # the first, by statistic and hypothesis

_BATCH_BYTES = 2**21  # stays in the processor's cache, and still dwarfs the cost of a call
_BATCH_ROWS = 2**16
_FEWEST_BATCHES = 8
_FEWEST_LOOPED = 128  # a sampler that returns a list is a slow loop, so small batches cost nothing
_PILOT, _BATCH = 0, 1  # branches of the seed
_PILOT_ROWS = (5, 31)
_PILOT_BYTES = 2**24
_PILOT_PATIENCE = 200  # replications that may fail before the pilot gives up


class BatchRange(NamedTuple):
    start: int
    size: int


class Evaluations(NamedTuple):
    numbers: Floats  # by statistic, hypothesis and replication
    errors: Errors


@dataclass(frozen=True)
class Experiment:
    """The null, if there is one, is the first hypothesis."""

    statistics: Sequence[UserStatistic]
    hypotheses: Sequence[Hypothesis]
    stream: Stream
    largest_batch: int = _BATCH_ROWS
    fewest_batches: int = 1
    doubts: Sequence[str] = ()

    @property
    def can_join(self) -> bool:
        """Whether batches were cut small only so that workers could share them."""
        is_sure = not self.doubts and all(each.vectorized for each in self.statistics)
        return is_sure and self.fewest_batches == _FEWEST_BATCHES

    def batches(self, start: int, stop: int) -> tuple[int, Iterator[BatchRange]]:
        """How many batches make up these replications, and the batches, of near equal size."""
        total = stop - start
        parts = max(math.ceil(total / self.largest_batch), min(self.fewest_batches, total // 2))
        return parts, (
            BatchRange(
                start + total * part // parts, total * (part + 1) // parts - total * part // parts
            )
            for part in range(parts)
        )

    def run(self, batches: Sequence[BatchRange]) -> Evaluations:
        """Each batch is drawn from its own stream, and a statistic gets them in one call."""
        size = sum(batch.size for batch in batches)
        numbers = np.empty((len(self.statistics), len(self.hypotheses), size))
        draws = zip(
            *(self._draws((_BATCH, each.start), each.size) for each in batches), strict=True
        )
        errors: Errors = {}
        lent = any(hypothesis.from_null for hypothesis in self.hypotheses)
        with np.errstate(all="ignore"):  # what comes out as NaN is counted and shown
            for column, draw in enumerate(map(joined, draws)):
                for row, statistic in enumerate(self.statistics):
                    needed_again = row + 1 < len(self.statistics) or (lent and column == 0)
                    own = [_copied(piece) for piece in draw] if needed_again else draw
                    numbers[row, column], errors[row, column] = statistic.evaluate(own)
        return Evaluations(numbers, errors)

    def _draws(self, branch: Stream, size: int) -> Iterator[Draw]:
        null: Draw = []
        for column, hypothesis in enumerate(self.hypotheses):
            if hypothesis.from_null:
                yield hypothesis.derive(null)
                continue
            draw = hypothesis.draw((*self.stream, *branch, column), size)
            null = null or draw
            yield draw

    def prepared(self, reps: int, batch: int | None, parallel: bool) -> "Experiment":
        """Ready to run: a few pilot draws, which are not counted, size the batches."""
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the wrong way of calling a statistic may complain
            draws = list(self._draws((_PILOT, 0), 2))
            doubts = self._stray_randomness(draws, parallel)
            seen = [piece for draw in draws for piece in draw if isinstance(piece, Samples)]
            row_bytes = max((piece.nbytes // piece.size for piece in seen), default=0) + 1
            rows = max(_PILOT_ROWS[0], min(_PILOT_ROWS[1], reps // 100, _PILOT_BYTES // row_bytes))
            settled = [settle(each, self._pilots(rows, seen)) for each in self.statistics]
        doubts += [doubt for _, doubt in settled if doubt]
        ready = replace(self, statistics=[each for each, _ in settled], doubts=doubts)
        if batch is not None:
            return replace(ready, largest_batch=checks.count(batch, "batch"))
        looped = any(isinstance(part, list) for piece in seen for part in piece.parts)
        return replace(
            ready,
            largest_batch=min(max(_BATCH_BYTES // row_bytes, 2), _BATCH_ROWS),
            fewest_batches=_FEWEST_LOOPED if looped else _FEWEST_BATCHES,
        )

    def _pilots(self, rows: int, seen: list[Samples]) -> Iterator[Samples]:
        """Batches whose length is no dimension of a sample, so that axes cannot be confused."""
        lengths = {n for piece in seen for part in piece.one(0) for n in getattr(part, "shape", ())}
        size = next(n for n in count(rows) if n not in lengths)
        first, error, drawn = self.hypotheses[0], "", False
        for attempt in range(1, _PILOT_PATIENCE // size + 2):
            draw = first.draw((*self.stream, _PILOT, attempt), size)
            error = error or next((p.error for p in draw if isinstance(p, NoSample)), "")
            if good := [piece for piece in draw if isinstance(piece, Samples)]:
                drawn = True
                yield (
                    good[0] if len(draw) == 1 else gathered([piece.one(0) for piece in good], size)
                )
        if not drawn:
            raise all_failed(f"under {first.label}", error)

    def _stray_randomness(self, draws: list[Draw], parallel: bool) -> list[str]:
        again = self._draws((_PILOT, 0), 2)
        for hypothesis, first, second in zip(self.hypotheses, draws, again, strict=True):
            if _differ(first[0], second[0]):
                cause = f"The sampler of {hypothesis.label} uses random numbers other than rng's"
                if parallel:
                    raise InputError(
                        f"{cause}, which workers would repeat: draw from rng alone, "
                        "or run with one worker."
                    )
                return [f"{cause}, so the seed does not repeat this run."]
        return []


def named_statistics(
    statistics: Statistics, tail: str | Mapping[str, str], vectorized: bool | None
) -> list[UserStatistic]:
    if not isinstance(statistics, Mapping):
        name = getattr(statistics, "__name__", "")
        statistics = {name if name.isidentifier() else "statistic": statistics}
    if not statistics:
        raise InputError("There is no statistic: pass a function, or a dict of them by name.")
    tails = tail if isinstance(tail, Mapping) else dict.fromkeys(statistics, tail)
    if set(tails) != set(statistics):
        raise InputError(f"tail must be one tail, or a dict with the keys {list(statistics)}.")
    return [
        UserStatistic(str(name), each, tails[name], vectorized) for name, each in statistics.items()
    ]


def _copied(piece: Samples | NoSample) -> Samples | NoSample:
    return piece.copy() if isinstance(piece, Samples) else piece


def _differ(first: Samples | NoSample, second: Samples | NoSample) -> bool:
    if isinstance(first, NoSample) or isinstance(second, NoSample) or first.size != second.size:
        return False
    return _numeric_bytes(first) != _numeric_bytes(second)


def _numeric_bytes(samples: Samples) -> list[bytes]:
    parts = [part for row in range(samples.size) for part in samples.one(row)]
    arrays = [np.asarray(part) for part in parts if hasattr(part, "__array__") or np.isscalar(part)]
    return [array.tobytes() for array in arrays if array.dtype.kind in "biuf"]
