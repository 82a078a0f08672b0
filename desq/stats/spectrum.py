"""The spectrum of a series at frequency zero, by Heidelberger and Welch's (1981) method."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyvander

from desq.util.arrays import Floats

_POINTS = 25
_FEWEST_POINTS = 12  # a cubic through fewer leaves less than one degree of freedom
SHORTEST_SERIES = 4 * _FEWEST_POINTS + 1
_NEIGHBOURS = 32

# The log of the mean of two standard exponentials has mean ψ(2) − log 2 and variance ψ′(2).
_LOG_MEAN = 1 - np.euler_gamma - math.log(2)
_LOG_VARIANCE = math.pi**2 / 6 - 1


@dataclass(frozen=True)
class SpectralFit:
    """A polynomial through the logs of the lowest periodogram values, averaged in pairs."""

    frequencies: Floats  # in cycles a step
    logs: Floats  # with their bias taken out
    fitted: Floats
    at_zero: float  # the length of the series times the variance of its mean
    freedom: int


@dataclass(frozen=True)
class Periodogram:
    """``values[k]`` belongs to k cycles in the whole series. Their level is the variance."""

    values: Floats
    length: int
    variance: float

    @classmethod
    def of(cls, series: Floats) -> "Periodogram":
        centred = series - series.mean()
        transform = np.fft.rfft(centred)
        values = (transform.real**2 + transform.imag**2) / len(series)
        return cls(values, len(series), float(np.mean(centred**2)))

    def fit(self, degree: int) -> SpectralFit:
        """Needs a series of ``SHORTEST_SERIES`` values that are not all the same."""
        points = min(_POINTS, (self.length - 1) // 4)
        design, solver, log_variance = _regression(points, degree)
        pairs = self.values[1 : 2 * points + 1].reshape(points, 2).mean(axis=1)
        # A series that repeats exactly has no power at most frequencies.
        logs = np.log(np.maximum(pairs, 1e-9 * self.variance)) - _LOG_MEAN
        coefficients = solver @ logs
        return SpectralFit(
            frequencies=_cycles(points) / self.length,
            logs=logs,
            fitted=design @ coefficients,
            at_zero=math.exp(coefficients[0] - log_variance / 2),
            freedom=round(2 / math.expm1(log_variance)),
        )

    def reach(self) -> float:
        """About how many steps the dependence lasts: 1 for independent values.

        Unlike the fit, it follows a steep spectrum, and it sees cycles and alternation too.
        """
        if not self.variance:
            return 1.0
        correlations = np.fft.irfft(self.values, self.length) / self.variance
        # Geyer's (1992) sum, up to the first pair of lags that is not positive.
        pairs = correlations[: self.length // 4 * 2].reshape(-1, 2).sum(axis=1)
        summed = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
        # Noise alone doubles the sum of squares.
        squared = np.sum(correlations**2) / 2
        return float(max(summed, squared, 1.0))

    def has_line(self) -> bool:
        """Whether one frequency towers over its neighbours, as a strict cycle's does."""
        values = self.values[1:]
        window = np.r_[np.ones(_NEIGHBOURS // 2), 0, np.ones(_NEIGHBOURS // 2)] / _NEIGHBOURS
        around = np.convolve(np.pad(values, _NEIGHBOURS // 2, "reflect"), window, "valid")
        # The ratio is F(2, 2·_NEIGHBOURS); a smooth spectrum passes this once in 10,000 times.
        limit = _NEIGHBOURS * ((10_000 * len(values)) ** (1 / _NEIGHBOURS) - 1)
        return bool((values > limit * around).any())


def _cycles(points: int) -> Floats:
    return 2 * np.arange(1, points + 1) - 0.5


@cache
def _regression(points: int, degree: int) -> tuple[Floats, Floats, float]:
    """The design matrix, its pseudo-inverse, and the variance of the intercept."""
    design = polyvander(_cycles(points) / points, degree)
    solver = np.linalg.pinv(design)
    return design, solver, _LOG_VARIANCE * float(solver[0] @ solver[0])
