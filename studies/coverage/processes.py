"""Processes with exact answers, beyond those in ``desq.reference``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from desq.reference import AR1, GNEAR1, MH21, MM1, NEAR1, MMc
from desq.util.arrays import Floats, Seed


class Process(Protocol):
    def sample(self, n: int, *, rng: Seed = None) -> Floats: ...

    def quantile(self, p: float) -> float: ...

    def mean(self) -> float: ...

    def fraction_above(self, x: float) -> float: ...


@dataclass(frozen=True)
class Mapped:
    """An increasing function of another process."""

    base: Process
    forward: Callable[[Floats], Floats]
    backward: Callable[[float], float]
    exact_mean: float

    def sample(self, n: int, *, rng: Seed = None) -> Floats:
        return self.forward(self.base.sample(n, rng=rng))

    def quantile(self, p: float) -> float:
        return float(self.forward(np.array(self.base.quantile(p))))

    def mean(self) -> float:
        return self.exact_mean

    def fraction_above(self, x: float) -> float:
        return self.base.fraction_above(self.backward(x))


@dataclass(frozen=True)
class Negated:
    base: Process

    def sample(self, n: int, *, rng: Seed = None) -> Floats:
        return -self.base.sample(n, rng=rng)

    def quantile(self, p: float) -> float:
        return -self.base.quantile(1 - p)

    def mean(self) -> float:
        return -self.base.mean()

    def fraction_above(self, x: float) -> float:
        return 1 - self.base.fraction_above(-x)


def _pareto(base: Process, index: float) -> Mapped:
    """From a process of unit exponentials."""
    return Mapped(
        base, lambda x: np.exp(x / index), lambda y: index * math.log(y), index / (index - 1)
    )


PROCESSES: dict[str, Process] = {
    "NEAR(1) 0.95": NEAR1(0.95, 0.95),
    "NEAR(1) 0.995": NEAR1(0.995, 0.995),
    "GNEAR(1) 0.995": GNEAR1(0.995, 0.995),
    "M/M/1": MM1(),
    "M/H2/1": MH21(),
    "M/M/1 at load 0.3": MM1(3, 10),
    "M/M/1 at load 0.95": MM1(9.5, 10),
    "M/M/20 at load 0.9": MMc(18, 1, 20),
    "M/M/1, negated": Negated(MM1()),
    # The wait in tenths, rounded up, is 0 or else geometric.
    "M/M/1, integers": Mapped(
        MM1(), lambda x: np.ceil(10 * x), lambda y: y / 10, 0.9 / (1 - math.exp(-0.1))
    ),
    "Pareto 2.5, dependent": _pareto(NEAR1(0.95, 0.95), 2.5),
    "AR(1) 0.99": AR1(0.99),
    "Normal, independent": AR1(0),
}
