"""The first four moments in one pass, with intervals by the delta method."""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import comb

from desq._support.arrays import Floats
from desq.estimate import Estimate, Verdict, unbounded
from desq.power.regions import too_few
from desq.stats.student import t_value

NAMES = ("mean", "variance", "skewness", "kurtosis")
_ORDERS = 9  # the error of the fourth moment takes the eighth
_FEWEST = 100
_DOMINANT = 0.2  # of a moment's squared error that one replication may supply
_METHOD = "delta"
_MORE = "A few extreme replications decide this moment: run more, but it may not exist at all."


class Moments:
    """Sums of powers about the first values' mean, in units of their spread."""

    def __init__(self) -> None:
        self._sums = np.zeros(_ORDERS)
        self._origin, self._unit = 0.0, 1.0
        self._extremes = math.inf, -math.inf

    def add(self, values: Floats) -> None:
        values = values[~np.isnan(values)]
        if not len(values):
            return
        low, high = float(values.min()), float(values.max())
        self._extremes = min(self._extremes[0], low), max(self._extremes[1], high)
        with np.errstate(all="ignore"):
            if not self._sums[0]:
                self._origin = float(values.mean()) if low < high else low
                self._unit = high - low or abs(low) or 1.0
            scaled, power = (values - self._origin) / self._unit, np.ones(len(values))
            for order in range(_ORDERS):
                self._sums[order] += power.sum()
                power *= scaled

    def estimate(self, name: str, confidence: float) -> Estimate:
        n, (low, high) = int(self._sums[0]), self._extremes
        if not np.isfinite(self._sums).all():
            advice = "Some values are infinite or too large, so there are no moments."
            return unbounded(math.nan, confidence, n, _METHOD, advice)
        if low == high:
            value = {"mean": low, "variance": 0.0}.get(name, math.nan)
            return self._judged((value, value, value), confidence, dominance=0)
        mean, sd, standard = self._standardized()
        value, influence = _influence(name, standard)
        squared = np.asarray((influence**2).coef, dtype=float)
        variance = max(float(squared @ standard[: len(squared)]), 0.0)
        reach = t_value(n - 1, confidence) * math.sqrt(variance / n)
        largest = max(influence((extreme - mean) / sd) ** 2 for extreme in (low, high))
        dominance = largest / (n * variance) if variance > 1e-9 else 0.0
        if name == "mean":
            numbers = mean, mean - sd * reach, mean + sd * reach
        elif name == "variance":
            unbiased = sd * sd * n / (n - 1)
            numbers = unbiased, unbiased * math.exp(-reach), unbiased * math.exp(reach)
        else:
            numbers = value, value - reach, value + reach
        return self._judged(numbers, confidence, dominance)

    def _standardized(self) -> tuple[float, float, Floats]:
        raw = self._sums / self._sums[0]
        central = np.array(
            [
                sum(comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1))
                for order in range(_ORDERS)
            ]
        )
        sd = math.sqrt(central[2])
        standard = central / sd ** np.arange(_ORDERS)
        return self._origin + self._unit * float(raw[1]), self._unit * sd, standard

    def _judged(
        self, numbers: tuple[float, float, float], confidence: float, dominance: float
    ) -> Estimate:
        n, advice = int(self._sums[0]), _MORE if dominance > _DOMINANT else ""
        advice = too_few(n, _FEWEST, "the moments") or advice
        verdict = Verdict.TOO_SHORT if advice else Verdict.OK
        return Estimate(*numbers, confidence, n, _METHOD, verdict, advice)


def _influence(name: str, standard: Floats) -> tuple[float, Polynomial]:
    """The moment of standardized values, and what a value z adds to its error."""
    skewness, fourth = float(standard[3]), float(standard[4])
    influences: dict[str, tuple[float, list[float]]] = {
        "mean": (0.0, [0, 1]),
        "variance": (1.0, [-1, 0, 1]),
        "skewness": (skewness, [skewness / 2, -3, -1.5 * skewness, 1]),
        "kurtosis": (fourth - 3, [fourth, -4 * skewness, -2 * fourth, 0, 1]),
    }
    value, coefficients = influences[name]
    return value, Polynomial(coefficients)
