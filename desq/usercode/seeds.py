"""Giving every source of random numbers its own stream for one replication."""

import hashlib
import operator
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from types import FrameType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.random import bit_generator

from desq.util.own_code import is_installed
from desq.util.patches import patched

GLOBAL_GENERATORS = (vars(random)["_inst"], vars(np.random.mtrand)["_rand"])
_STOCK_SEED = random.seed
_KINDS = (random.Random, np.random.RandomState, np.random.Generator)
_MOST_NOTED = 20  # seeds at one line


def replication_seed(seed: int, replication: int) -> int:
    """The same in every scenario. It has 31 bits, since models add to it and pass it to NumPy."""
    return int(np.random.SeedSequence(seed, spawn_key=(replication,)).generate_state(1)[0] >> 1)


def derived(seed: int, purpose: object, bits: int = 128) -> int:
    """A seed whose stream has nothing to do with that of ``seed``, or of another purpose."""
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()) >> (256 - bits)


def is_generator(value: object) -> bool:
    return isinstance(value, _KINDS) and not isinstance(value, random.SystemRandom)


@contextmanager
def seeded(seed: int, generators: Iterable[Any] = (), *, vary: bool = False) -> Iterator["Seeds"]:
    """Derive from ``seed`` the global generators, those given, and any made without a seed.
    With ``vary``, the seeds that the model gives depend on it too."""
    seeds = Seeds(seed, vary)
    with ExitStack() as stack:
        for number, generator in enumerate([*GLOBAL_GENERATORS, *generators]):
            stack.callback(_reseed(generator, derived(seed, f"generator {number}")))
        stack.enter_context(seeds.in_charge())
        yield seeds


def _reseed(generator: Any, seed: int) -> Callable[[], object]:
    """Seed the generator in place, and return what undoes that."""
    if isinstance(generator, random.Random):
        undo = partial(generator.setstate, generator.getstate())
        generator.seed(seed)
        return undo
    if isinstance(generator, np.random.RandomState):
        state: Any = generator.get_state(legacy=False)
        if state["bit_generator"] == "MT19937":
            generator.seed(np.frombuffer(seed.to_bytes(16), np.uint32))
        else:
            kind = type(generator._bit_generator)
            generator.set_state(np.random.RandomState(kind(seed)).get_state(legacy=False))
        return partial(generator.set_state, state)
    bits = generator.bit_generator
    sequence, state = bits.seed_seq, bits.state

    def restore() -> None:
        bits.__init__(sequence)
        bits.state = state

    bits.__init__(seed)  # setting the state alone would leave spawn() with the old seed
    return restore


def _seed_global(*arguments: Any, **options: Any) -> None:
    """``random.seed``, by way of whichever ``Seeds`` is in charge when it is called."""
    GLOBAL_GENERATORS[0].seed(*arguments, **options)


@contextmanager
def rebinding_seed(namespace: dict[str, Any]) -> Iterator[None]:
    """For a module that ran ``from random import seed`` before the study began."""
    names = [name for name, value in namespace.items() if value is _STOCK_SEED]
    namespace.update(dict.fromkeys(names, _seed_global))
    try:
        yield
    finally:
        namespace.update(dict.fromkeys(names, _STOCK_SEED))


class _NumPy(SimpleNamespace):
    """NumPy, but for the attributes that it is given."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


class Seeds:
    """Stands between a model and the places where ``random`` and NumPy take a seed."""

    def __init__(self, seed: int, vary: bool) -> None:
        self.given: dict[str, list[int]] = {}  # by line of the model, digests of the first seeds
        self._seed, self._vary = seed, vary
        # One stream for the model and one for each library, whose first import must not shift it.
        self._streams: dict[str, random.Random] = {}
        self._made: set[int] = set()
        self._is_inside = False

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        stock_seed = random.Random.seed
        stock_words = getattr(bit_generator, "_coerce_to_uint32_array", None)
        legacy = import_module("numpy.random._mt19937")

        def reseed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            stock_seed(generator, self._entropy(128) if a is None else self._taken(a, 128), version)

        def words(entropy: Any) -> Any:  # every SeedSequence reads its entropy with this
            assert stock_words
            if self._is_inside or isinstance(entropy, tuple):
                return stock_words(entropy)
            self._is_inside = True
            try:
                return stock_words(self._taken(entropy, 128))
            finally:
                self._is_inside = False

        # RandomState tries its seed as an integer with the first, but keeps only what the second
        # returns. So one that is to be varied must fail as an integer.
        def index(seed: Any) -> int:
            number = operator.index(seed)
            if self._taken(number, 32) != number:
                raise TypeError
            return number

        def asarray(seed: Any, *more: Any, **options: Any) -> Any:
            taken = self._taken(seed, 128)
            own = seed if taken is seed else np.frombuffer(taken.to_bytes(16), np.uint32)
            return np.asarray(own, *more, **options)

        with ExitStack() as stack:
            stack.enter_context(patched(bit_generator, "randbits", self._entropy))
            stack.enter_context(patched(random.Random, "seed", reseed))
            stack.enter_context(patched(random, "seed", _seed_global))
            if stock_words:
                stack.enter_context(patched(bit_generator, "_coerce_to_uint32_array", words))
            if hasattr(legacy, "operator"):
                stack.enter_context(patched(legacy, "operator", SimpleNamespace(index=index)))
                stack.enter_context(patched(legacy, "np", _NumPy(asarray=asarray)))
            yield

    def _entropy(self, bits: int) -> int:
        """Makes ``default_rng()`` and ``random.Random()`` repeatable."""
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__") in (__name__, "random"):
            frame = frame.f_back
        name = frame.f_globals.get("__name__") if is_installed(frame.f_code.co_filename) else ""
        package = str(name).partition(".")[0]
        if package not in self._streams:
            self._streams[package] = random.Random.__new__(random.Random)
            super(random.Random, self._streams[package]).seed(derived(self._seed, f"of {package}"))
        self._made.add(entropy := self._streams[package].getrandbits(bits))
        return entropy

    def _taken(self, seed: Any, bits: int) -> Any:
        plain = seed.tolist() if isinstance(seed, np.ndarray | np.generic) else seed
        line = _users_line(sys._getframe(2))
        if not line or (isinstance(plain, int) and plain in self._made):
            return seed
        if len(noted := self.given.setdefault(line, [])) < _MOST_NOTED:
            noted.append(derived(0, repr(plain), 48))
        return derived(self._seed, f"in place of {plain!r}", bits) if self._vary else seed


def _users_line(frame: FrameType | None) -> str:
    """The nearest line of the model, unless a library is seeding itself as it is imported."""
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        file, name = frame.f_code.co_filename, str(frame.f_globals.get("__name__"))
        if name == "__main__" or not (is_installed(file) or name.startswith("desq.")):
            return f"{Path(file).name}, line {frame.f_lineno}"
        if name.startswith("desq.") and name != __name__:
            break
        frame = frame.f_back
    return ""
