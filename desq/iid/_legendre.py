"""Yang's smooth quantile function: the sample quantile function, cut to its first terms."""

import math
from typing import overload

import numpy as np
from numpy.polynomial.legendre import legval, legvander
from numpy.typing import ArrayLike

from desq.iid._smooth import Smooth
from desq.util.arrays import Floats
from desq.util.checks import count, probability
from desq.util.errors import InputError
from desq.util.jit import kernel

_CANDIDATES = (2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 181, 256)
_MOST_TERMS = 1000
_GRID = np.sin(np.linspace(0, math.pi / 2, 2049)) ** 2  # densest where polynomials turn fastest
_LEASH = 0.5  # standard errors
_LONG_LEASH = 4.0  # for a caller who chose the terms, and wants that polynomial


class Legendre(Smooth):
    """A smooth quantile function for a small sample (Yang 1994). It keeps every value.

    Call the estimator to get the curve alone, at one ``p`` or an array of them. It is continuous,
    never decreases, and stays within the range of the data.

    Parameters
    ----------
    terms : int, optional
        Legendre polynomials, from 1 to 1,000. By default chosen from the data.

    Examples
    --------
    >>> curve = Legendre()
    >>> curve.extend([3.1, 9.4, 4.2, 1.5, 5.9, 8.2, 2.6, 6.5, 5.3, 3.5, 5.8, 7.9])
    >>> print(curve.quantile(0.5))
    5.3 [3.1, 7.9], 95%, ok
    >>> curve([0.25, 0.5, 0.75]).round(1)
    array([3.3, 5.3, 7.3])
    """

    _method = "legendre"

    def __init__(self, *, terms: int | None = None) -> None:
        self._terms = None if terms is None else count(terms, "terms")
        if (self._terms or 0) > _MOST_TERMS:
            raise InputError(f"terms must be at most {_MOST_TERMS}, not {terms}: try 40.")
        super().__init__()

    @overload
    def __call__(self, p: float) -> float: ...
    @overload
    def __call__(self, p: ArrayLike) -> Floats: ...
    def __call__(self, p: ArrayLike) -> float | Floats:
        self._flush()
        ps = [probability(each) for each in np.ravel(p).tolist()]
        values = [self._value(each) if self._count else math.nan for each in ps]
        return np.reshape(values, np.shape(p)) if np.ndim(p) else values[0]

    def _clear(self) -> None:
        super()._clear()
        self._curve: Floats | None = None

    def _consume(self, values: Floats) -> None:
        super()._consume(values)
        self._curve = None

    def _value(self, p: float) -> float:
        if self._curve is None:
            self._curve = self._fit()
        if not len(self._curve):
            return self._between(self._count * p - 0.5)
        value = 2 * float(np.interp(p, _GRID, self._curve))
        return self._leashed(value, p, _LEASH if self._terms is None else _LONG_LEASH)

    def _fit(self) -> Floats:
        """Half the curve's value at each point of the grid, or nothing if no polynomial will do."""
        from scipy.optimize import isotonic_regression

        sample, centre, unit = self._standardized()
        series = _coefficients(sample, self._terms or min(_CANDIDATES[-1], len(sample) + 1))
        terms = self._terms or _best_terms(sample, series)
        if terms is None:
            return np.empty(0)
        polynomial = legval(2 * _GRID - 1, series[:terms])
        monotone = isotonic_regression(polynomial, weights=np.gradient(_GRID)).x
        return centre + unit * np.clip(monotone, sample[0], sample[-1])


@kernel
def _coefficients(ordered: Floats, terms: int) -> Floats:
    """The Legendre series of the sample quantile function, on [-1, 1].

    That function is a sum of steps, and (2k + 1) P[k] integrates to P[k + 1] - P[k - 1].
    """
    n = len(ordered)
    sums = np.zeros(terms + 1)  # of each step's height times P[k] at the step
    for start in range(1, n, 256):
        stop = min(start + 256, n)
        at, before, now = np.empty(stop - start), np.zeros(stop - start), np.empty(stop - start)
        for i in range(stop - start):
            at[i], now[i] = 2 * (start + i) / n - 1, ordered[start + i] - ordered[start + i - 1]
        for k in range(terms + 1):
            rise, fall, total = (2 * k + 1) / (k + 1), k / (k + 1), 0.0
            for i in range(stop - start):
                total += now[i]
                before[i], now[i] = now[i], rise * at[i] * now[i] - fall * before[i]
            sums[k] += total
    series = np.empty(terms)
    series[0] = ordered[0] + (sums[0] - sums[1]) / 2
    for k in range(1, terms):
        series[k] = (sums[k - 1] - sums[k + 1]) / 2
    return series


def _best_terms(sample: Floats, series: Floats) -> int | None:
    """The count of terms with the least estimated risk, or None if no polynomial beats the sample.

    This is Mallows's Cp in units of the sample quantile's variance. Noise in the sample quantile
    function is a Brownian bridge, of which N terms leave out a share 1 / (πN√(p(1 - p))).
    """
    n = len(sample)
    places = np.unique(np.linspace(0.02 * (n - 1), 0.98 * (n - 1), 200).round().astype(int))
    ps = (places + 0.5) / n
    spread = np.sqrt(ps * (1 - ps))
    ranks, reach = np.arange(n), 2 * math.sqrt(n) * spread
    above, below = np.minimum(places + reach, n - 1), np.maximum(places - reach, 0)
    widths = np.interp(above, ranks, sample) - np.interp(below, ranks, sample)
    usable = widths > 1e-100  # elsewhere the values are tied, and the curve is held to them
    if not usable.any():
        return None
    errors = (widths * reach / 2)[usable] / (above - below)[usable]
    terms = np.array([terms for terms in _CANDIDATES if terms <= max(n // 2, 2)])
    basis = legvander(2 * ps[usable] - 1, terms[-1] - 1)
    fits = np.cumsum(basis * series[: terms[-1]], axis=1)[:, terms - 1]
    misfit = ((fits - sample[places[usable], None]) / errors[:, None]) ** 2
    left_out = np.minimum(1 / (math.pi * terms * spread[usable, None]), 1)
    risk = np.mean(misfit - 2 * left_out, axis=0)
    return int(terms[risk.argmin()]) if risk.min() < 0 else None
