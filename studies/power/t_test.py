"""The t-test on 20 normal values, with its exact answers from the noncentral t."""

import math

import numpy as np
from scipy import special, stats

from desq.util.arrays import Floats

N = 20
Summary = tuple[Floats, Floats]


def summaries(rng: np.random.Generator, size: int, n: int = N, shift: float = 0.0) -> Summary:
    """The mean and standard error of ``n`` normal values, drawn directly for speed."""
    mean = shift + rng.standard_normal(size) / math.sqrt(n)
    return mean, np.sqrt(rng.chisquare(n - 1, size) / (n - 1) / n)


def t_statistic(mean: Floats, error: Floats) -> Floats:
    return mean / error


def t_pvalue(mean: Floats, error: Floats) -> Floats:
    return special.stdtr(N - 1, -mean / error)


def exact_critical(level: float, sides: int = 1) -> float:
    return float(stats.t.isf(level / sides, N - 1))


def exact_power(shift: float, level: float, sides: int = 1) -> float:
    critical, centre = exact_critical(level, sides), shift * math.sqrt(N)
    return float(sum(stats.nct.sf(critical, N - 1, sign * centre) for sign in (1, -1)[:sides]))
