"""Drawing samples from the user's samplers, each batch from a random stream of its own."""

import copy
import secrets
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from desq.util.arrays import Seed
from desq.util.checks import count
from desq.util.errors import InputError
from desq.util.text import shortened

Sampler = Callable[[np.random.Generator, int], Any]
Stream = tuple[int, ...]  # a seed, and the path to one of its descendants

_SEED_BITS = 53  # JSON readers keep this many


def whole_seed(rng: Seed) -> int:
    """One integer that repeats the run."""
    if rng is None:
        return secrets.randbits(_SEED_BITS)
    if isinstance(rng, np.random.Generator):
        # Spawning makes each call differ from the last, and leaves the owner's draws as they were.
        state = copy.deepcopy(rng).integers(2**_SEED_BITS)
        return int(state ^ rng.spawn(1)[0].integers(2**_SEED_BITS))
    if isinstance(rng, np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**_SEED_BITS))
    if not isinstance(rng, Number):
        raise InputError(f"rng must be a whole number or a NumPy Generator, not {rng!r}.")
    return count(rng, "The seed", minimum=0)


def generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))


class AllFailed(InputError):
    """No replication gave a number. A search for a sample size may step past this."""


def all_failed(which: str, error: str) -> AllFailed:
    return AllFailed(f"Every replication {which} failed: mend the first error ({error}).")


@dataclass(frozen=True)
class NoSample:
    """Replications that gave no sample."""

    size: int
    error: str


@dataclass(frozen=True)
class Samples:
    """The arguments of a statistic, with replications on axis 0: arrays, or else lists."""

    parts: tuple[Any, ...]
    size: int

    def one(self, row: int) -> tuple[Any, ...]:
        return tuple(_as_array(part[row]) for part in self.parts)

    def each(self) -> Iterator[tuple[Any, ...]]:
        parts = (map(_as_array, part) if isinstance(part, list) else part for part in self.parts)
        return zip(*parts, strict=True)

    def rows(self, start: int, stop: int) -> "Samples":
        return Samples(tuple(part[start:stop] for part in self.parts), stop - start)

    def stacked(self) -> tuple[Any, ...]:
        return tuple(map(_as_array, self.parts))

    def copy(self) -> "Samples":
        """For a function that may sort or shift its argument in place."""
        return Samples(copy.deepcopy(self.parts), self.size)

    @property
    def nbytes(self) -> int:
        return _nbytes(self.parts)


Draw = list[Samples | NoSample]


def joined(draws: Sequence[Draw]) -> Draw:
    """The draws as one piece, if they are plain arrays of one shape and type."""
    pieces = [piece for draw in draws for piece in draw]
    good = [piece for piece in pieces if isinstance(piece, Samples)]
    is_plain = all(type(part) is np.ndarray for piece in good for part in piece.parts)
    if not (1 < len(good) == len(pieces) and is_plain):
        return pieces
    if len({tuple((part.shape[1:], part.dtype) for part in piece.parts) for piece in good}) > 1:
        return pieces
    parts = zip(*(piece.parts for piece in good), strict=True)
    return [Samples(tuple(map(np.concatenate, parts)), sum(piece.size for piece in good))]


def gathered(singles: list[tuple[Any, ...]], size: int) -> Samples:
    """Single replications as a batch of ``size``, repeated as need be."""
    rows = [singles[row % len(singles)] for row in range(size)]
    return Samples(tuple(map(list, zip(*rows, strict=True))), size)


@dataclass(frozen=True)
class Hypothesis:
    label: str  # as it reads in a message
    function: Callable[..., Any]
    from_null: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            wanted = "the null's samples" if self.from_null else "(rng, size)"
            raise InputError(
                f"Got {type(self.function).__name__} for {self.label}: "
                f"pass a function of {wanted} that returns samples."
            )

    def draw(self, stream: Stream, size: int) -> Draw:
        whole = self._call(size, generator(stream), size)
        if isinstance(whole, Samples) or size == 1:
            return [whole]
        # The same stream again, so that the same replication fails, and only that one is lost.
        rng = generator(stream)
        pieces = [self._call(1, rng, 1) for _ in range(size)]
        if all(isinstance(piece, Samples) for piece in pieces):
            pieces[-1] = NoSample(1, whole.error)
        return pieces

    def derive(self, null: Draw) -> Draw:
        return [made for piece in null for made in self._transform(piece)]

    def _transform(self, piece: Samples | NoSample) -> Iterator[Samples | NoSample]:
        if isinstance(piece, NoSample):
            yield piece
            return
        made = self._call(piece.size, *piece.copy().stacked())
        if isinstance(made, Samples) or piece.size == 1:
            yield made
        else:
            yield from self._transform(piece.rows(0, piece.size // 2))
            yield from self._transform(piece.rows(piece.size // 2, piece.size))

    def _call(self, size: int, *arguments: Any) -> Samples | NoSample:
        try:
            drawn = self.function(*arguments)
        except Exception as error:
            return NoSample(size, f"the sampler raised {describe(error)}")
        parts = drawn if isinstance(drawn, tuple) and drawn else (drawn,)
        return Samples(tuple(self._checked(part, size) for part in parts), size)

    def _checked(self, part: Any, size: int) -> Any:
        if not isinstance(part, list):
            part = np.asanyarray(part)
        shape = (len(part),) if isinstance(part, list) else part.shape
        if shape[:1] == (size,):
            return part
        if size == 1 and not isinstance(part, list):  # SciPy's multivariate samplers squeeze
            return part[None]
        got = f"a list of {len(part)}" if isinstance(part, list) else f"shape {shape}"
        raise InputError(
            f"The sampler of {self.label} returned {got} for size={size}: put the replications "
            "on axis 0, as in rng.normal(size=(size, n)), and several samples in a tuple."
        )


def describe(error: BaseException) -> str:
    """The error in one line, with the place in the user's code that it came through."""
    text = shortened(" ".join(f"{type(error).__name__}: {error}".split()), 200).rstrip(":.")
    frames = traceback.walk_tb(error.__traceback__)
    places = [(Path(frame.f_code.co_filename), line) for frame, line in frames]
    own = [
        f" ({path.name}, line {line})"
        for path, line in places[1:]
        if path.is_absolute() and "site-packages" not in path.parts
    ]
    return text + (own[-1] if own else "")


def _as_array(part: Any) -> Any:
    """A list of numbers, or of rows of one length, as an array. Anything else as it is."""
    if isinstance(part, list) and part and isinstance(part[0], Number | list | tuple | np.ndarray):
        try:
            array = np.asarray(part)
        except ValueError:
            return part
        if array.dtype.kind in "biufc":
            return array
    return part


def _nbytes(item: Any) -> int:
    if isinstance(item, np.ndarray) and item.dtype != object:
        return item.nbytes
    if isinstance(item, list | tuple | np.ndarray):
        return sum(map(_nbytes, item))
    return 8 if isinstance(item, Number) else sys.getsizeof(item)
