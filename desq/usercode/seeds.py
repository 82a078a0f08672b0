"""Giving every source of random numbers its stream for one replication, and putting it back."""

import random
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.random import bit_generator

from desq.util.own_code import is_installed
from desq.util.patches import patched

GLOBAL_GENERATORS = (vars(random)["_inst"], vars(np.random.mtrand)["_rand"])
_KINDS = (random.Random, np.random.RandomState, np.random.Generator)


def replication_seed(seed: int, replication: int) -> int:
    """The same in every scenario. It has 31 bits, since models add to it and pass it to NumPy."""
    return int(np.random.SeedSequence(seed, spawn_key=(replication,)).generate_state(1)[0] >> 1)


def is_generator(value: object) -> bool:
    return isinstance(value, _KINDS) and not isinstance(value, random.SystemRandom)


@contextmanager
def seeded(seed: int, generators: Iterable[Any] = ()) -> Iterator[None]:
    """Derive from ``seed`` the global generators, those given, and any made without a seed."""
    seeds = random.Random(f"{seed}")
    with ExitStack() as stack:
        for generator in GLOBAL_GENERATORS:
            stack.callback(_reseed(generator, seed))
        for generator in generators:
            stack.callback(_reseed(generator, seeds.getrandbits(128)))
        stack.enter_context(_repeatable_entropy(seed))
        yield


def _reseed(generator: Any, seed: int) -> Callable[[], object]:
    """Seed the generator in place, and return what undoes that."""
    if isinstance(generator, random.Random):
        undo = partial(generator.setstate, generator.getstate())
        generator.seed(seed)
        return undo
    if isinstance(generator, np.random.RandomState):
        state: Any = generator.get_state(legacy=False)
        if state["bit_generator"] == "MT19937":
            generator.seed(seed % 2**32)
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


@contextmanager
def _repeatable_entropy(seed: int) -> Iterator[None]:
    """Make ``default_rng()`` and ``random.Random()`` repeatable."""
    original = random.Random.seed
    # One stream for the model and one for each library, whose first import must not shift it.
    streams: dict[str, random.Random] = {}

    def entropy(bits: int) -> int:
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__") in (__name__, "random"):
            frame = frame.f_back
        name = frame.f_globals.get("__name__") if is_installed(frame.f_code.co_filename) else ""
        package = str(name).partition(".")[0]
        if package not in streams:
            streams[package] = random.Random(f"{seed} {package}")
        return streams[package].getrandbits(bits)

    def reseed(generator: random.Random, a: Any = None, version: int = 2) -> None:
        original(generator, entropy(128) if a is None else a, version)

    with (
        patched(bit_generator, "randbits", entropy),
        patched(random.Random, "seed", reseed),
        patched(random, "seed", partial(reseed, GLOBAL_GENERATORS[0])),
    ):
        yield
