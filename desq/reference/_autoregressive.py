"""Autoregressive processes with exponential or normal marginals."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from desq.reference._draws import StreamKey, exponential, generator, key_from, uniform
from desq.util import checks
from desq.util.arrays import Floats, Seed
from desq.util.errors import InputError
from desq.util.jit import kernel


@dataclass(frozen=True)
class _ExponentialAutoregression:
    alpha: float
    beta: float
    _antithetic: ClassVar[bool]

    def __post_init__(self) -> None:
        alpha, beta = checks.number(self.alpha, "alpha"), checks.number(self.beta, "beta")
        if not (0 <= alpha <= 1 and 0 <= beta <= 1 and alpha * beta < 1):
            raise InputError(
                f"alpha and beta must lie from 0 to 1 and not both be 1, not {alpha:g} and "
                f"{beta:g}: use values such as 0.95."
            )

    def sample(self, n: int, *, rng: Seed = None) -> Floats:
        """``n`` consecutive values, in steady state from the first."""
        values = np.empty(checks.count(n, "n", minimum=0))
        key = key_from(generator(rng))
        _fill_near(values, float(self.alpha), float(self.beta), self._antithetic, key)
        return values

    def quantile(self, p: float) -> float:
        """The exact ``p`` quantile."""
        return -math.log1p(-checks.probability(p))

    def mean(self) -> float:
        """The exact mean."""
        return 1.0

    def fraction_above(self, x: float) -> float:
        """The exact share of values greater than ``x``."""
        return math.exp(-max(checks.number(x, "x"), 0.0))


class NEAR1(_ExponentialAutoregression):
    """Lawrance and Lewis's (1981) standard exponentials with correlation (αβ)^k at lag k.

    Parameters
    ----------
    alpha, beta : float
        From 0 to 1, not both 1. ``NEAR1(0, 0)`` is independent.

    Examples
    --------
    >>> round(NEAR1(0.95, 0.95).quantile(0.9), 3)
    2.303
    """

    _antithetic = False


class GNEAR1(_ExponentialAutoregression):
    """Lawrance and Lewis's (1981) standard exponentials whose correlations alternate in sign.

    Parameters
    ----------
    alpha, beta : float
        From 0 to 1, not both 1.

    Examples
    --------
    >>> GNEAR1(0.95, 0.95).sample(100, rng=1).shape
    (100,)
    """

    _antithetic = True


@dataclass(frozen=True)
class AR1:
    """Standard normals with correlation φ^k at lag k.

    Parameters
    ----------
    phi : float
        Between -1 and 1.

    Examples
    --------
    >>> round(AR1(0.9).quantile(0.975), 2)
    1.96
    """

    phi: float

    def __post_init__(self) -> None:
        if abs(checks.number(self.phi, "phi")) >= 1:
            raise InputError(
                f"phi must lie between -1 and 1, not {self.phi:g}: use one such as 0.9."
            )

    def sample(self, n: int, *, rng: Seed = None) -> Floats:
        """``n`` consecutive values, in steady state from the first."""
        values = generator(rng).standard_normal(checks.count(n, "n", minimum=0))
        _correlate(values, float(self.phi))
        return values

    def quantile(self, p: float) -> float:
        """The exact ``p`` quantile."""
        return NormalDist().inv_cdf(checks.probability(p))

    def mean(self) -> float:
        """The exact mean."""
        return 0.0

    def fraction_above(self, x: float) -> float:
        """The exact share of values greater than ``x``."""
        return math.erfc(checks.number(x, "x") / math.sqrt(2)) / 2


@kernel
def _fill_near(values: Floats, alpha: float, beta: float, antithetic: bool, key: StreamKey) -> None:
    small_scale = (1 - alpha) * beta
    unscaled = (1 - beta) / (1 - small_scale) if small_scale < 1 else 1.0
    # One uniform settles both coins: its place within the first one's outcome is the second.
    unscaled_from, unscaled_to = alpha * (1 - unscaled), alpha + (1 - alpha) * unscaled
    for i in range(values.size):
        u = uniform(key, 2 * i)
        scale = 1.0 if (u >= unscaled_from) & (u < unscaled_to) else small_scale
        shock = scale * exponential(key, 2 * i + 1)
        values[i] = shock if u < alpha else -shock  # the sign carries the first coin
    x = exponential(key, -1)
    for i in range(values.size):
        shock, values[i] = values[i], x
        weight = beta * (math.copysign(0.5, shock) + 0.5)
        x = weight * (_opposite(x) if antithetic else x) + abs(shock)


@kernel
def _opposite(x: float) -> float:
    """The exponential whose rank from the top is the rank of ``x`` from the bottom."""
    below = 1 - math.exp(-x) if x > 1e-3 else -math.expm1(-x)  # expm1 is the slower
    return -math.log(max(below, 1e-300))


@kernel
def _correlate(noise: Floats, phi: float) -> None:
    scale = math.sqrt(1 - phi * phi)
    for i in range(1, noise.size):
        noise[i] = phi * noise[i - 1] + scale * noise[i]
