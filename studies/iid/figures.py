"""Monte Carlo figures as text, with their standard errors."""

import math

import numpy as np

from desq.util.arrays import Floats


def with_error(value: float, error: float) -> str:
    """
    >>> with_error(0.02361, 0.00034), with_error(1233.4, 21.0)
    ('0.0236 ± 0.0003', '1233 ± 21')
    """
    places = max(-math.floor(math.log10(error / 0.95)), 0) if error else 3
    return f"{value:.{places}f} ± {error:.{places}f}"


def mean_of(runs: Floats) -> str:
    return with_error(float(runs.mean()), float(runs.std()) / math.sqrt(len(runs)))


def deviation_of(runs: Floats) -> str:
    squares = (runs - runs.mean()) ** 2
    deviation = math.sqrt(squares.mean())
    return with_error(deviation, float(squares.std()) / math.sqrt(len(runs)) / 2 / deviation)


def ratio_of(above: Floats, below: Floats) -> str:
    """The ratio of the means of two figures from the same runs."""
    ratio = float(above.mean() / below.mean())
    error = np.std(above - ratio * below) / math.sqrt(len(above)) / below.mean()
    return with_error(ratio, float(error))
