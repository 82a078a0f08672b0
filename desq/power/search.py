"""Where a noisy, rising power curve crosses a target, and how sure that is.

Cheap runs bracket the crossing. Then either a line is fitted through five full runs around it, or,
where whole numbers are coarse or a discrete test makes the curve a saw, each one is tried in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from desq.estimate import Estimate

_FIRST_N = 16
_HALVINGS = 40
_SPAN = (6.0, 0.5)  # the line reaches this many standard errors each way, up to so many probits
_ROUNDS = 4
_COARSE = 2.5  # whole numbers on either side; with fewer, no line is fitted
_LARGEST_SAW = 400  # beyond this the teeth are small, and count as noise about the line
_LONGEST_SCAN = 80


class Point(NamedTuple):
    power: Estimate
    is_discrete: bool


class Crossing(NamedTuple):
    value: float
    low: float
    high: float


@dataclass
class Search:
    """``measure(x, full)`` gives the power at ``x`` from a cheap run or a full one."""

    measure: Callable[[float, bool], Point]
    target: float
    lowest: float
    highest: float
    whole: bool
    rough: dict[float, Point] = field(default_factory=dict)
    full: dict[float, Point] = field(default_factory=dict)

    def run(self) -> Crossing:
        short, enough = self._bracket()
        if math.isinf(enough):
            top = self._power(self.highest, full=True)
            return Crossing(math.inf, self.highest if top.high < self.target else short, math.inf)
        if enough == self.lowest:
            return self._scan(enough) if self.whole else Crossing(enough, enough, enough)
        centre, slope = self._narrow(short, enough)
        for _ in range(_ROUNDS):
            centre = self._snap(centre)
            error = self._probit(self._power(centre, full=True))[1]
            reach = min(_SPAN[0] * error, _SPAN[1]) / slope
            if self.whole and self._is_scanned(centre, reach):
                return self._scan(centre)
            crossing, slope = self._fit(centre, reach, slope)
            if centre - reach <= crossing.low and crossing.high <= centre + reach:
                break
            centre = min(max(crossing.value, centre - 2 * reach), centre + 2 * reach)
        return self._within_range(crossing)

    def _power(self, x: float, full: bool = False) -> Estimate:
        points = self.full if full or x in self.full else self.rough
        if x not in points:
            points[x] = self.measure(x, full)
        return points[x].power

    def _reaches(self, x: float) -> bool:
        power = self._power(x)
        if x in (self.lowest, self.highest) and power.low < self.target <= power.high:
            power = self._power(x, full=True)  # at an end of the range this decides the answer
        return power.value >= self.target

    def _snap(self, x: float) -> float:
        return min(max(round(x) if self.whole else x, self.lowest), self.highest)

    def _bracket(self) -> tuple[float, float]:
        """A value that falls short and one that is enough, by doubling or halving."""
        origin = 0 if self.whole else self.lowest
        x = self._snap(_FIRST_N if self.whole else origin + min(1, (self.highest - origin) / 2))
        if not self._reaches(x):
            while x < self.highest:
                short, x = x, self._snap(origin + 2 * (x - origin))
                if self._reaches(x):
                    return short, x
            shorts = [x for x in self.rough if self._power(x).high < self.target]
            return max(shorts, default=self.lowest), math.inf
        for _ in range(_HALVINGS):
            enough, x = x, self._snap(origin + (x - origin) / 2)
            if not self._reaches(x):
                return x, enough
        return self.lowest, self.lowest

    def _narrow(self, short: float, enough: float) -> tuple[float, float]:
        """A first guess at the crossing, and at the slope there in probits."""
        for _ in range(_HALVINGS):
            (below, _), (above, _) = (self._probit(self._power(x)) for x in (short, enough))
            middle = self._snap((short + enough) / 2)
            if above - below < 1.2 or middle in (short, enough):
                break
            short, enough = (short, middle) if self._reaches(middle) else (middle, enough)
        slope = max(above - below, 0.2) / (enough - short)
        return min(max(short + (ndtri(self.target) - below) / slope, short), enough), slope

    def _is_scanned(self, centre: float, reach: float) -> bool:
        return reach < _COARSE or (self.full[centre].is_discrete and centre <= _LARGEST_SAW)

    def _scan(self, start: float) -> Crossing:
        """Up until the power is surely enough, then down until it is surely short for a while."""
        x = start
        while self._tried(x).low < self.target and x < min(self.highest, start + _LONGEST_SCAN):
            x += 1
        x, misses = start, 0
        tooth = max(6, math.ceil(1.5 * math.sqrt(start))) if self.full[start].is_discrete else 1
        while misses < tooth and x >= max(self.lowest, start - _LONGEST_SCAN):
            misses = misses + 1 if self._tried(x).high < self.target else 0
            x -= 1
        powers = sorted((x, point.power) for x, point in self.full.items())
        value = next((x for x, power in powers if power.value >= self.target), math.inf)
        low = next((x for x, power in powers if power.high >= self.target), powers[-1][0])
        high = next((x for x, power in powers if power.low >= self.target), math.inf)
        return Crossing(value, low, high)

    def _tried(self, x: float) -> Estimate:
        """The power from a full run, unless a cheap one is short by a wide margin."""
        if self.full and x not in self.full:
            rough = self._power(x)
            if 2 * rough.high - rough.value < self.target:
                return rough
        return self._power(x, full=True)

    def _fit(self, centre: float, reach: float, slope: float) -> tuple[Crossing, float]:
        """Fieller's interval for where a weighted line of probits meets the target."""
        for step in (-1, -0.5, 0.5, 1):
            self._power(self._snap(centre + step * reach), full=True)
        usable = [x for x, point in self.full.items() if point.power.n]
        near = [x for x in usable if abs(x - centre) <= reach * 1.01 + self.whole]
        probits, errors = np.array([self._probit(self.full[x].power) for x in near]).T
        places, weights = np.array([self._straightened(x) for x in near]), errors**-2
        middle, height = np.average([places, probits - ndtri(self.target)], 1, weights)
        spread = float(weights @ (places - middle) ** 2)
        rise = float(weights @ ((places - middle) * probits)) / spread if spread else 0.0
        misfit = weights @ (probits - ndtri(self.target) - height - rise * (places - middle)) ** 2
        freedom = max(len(near) - 2, 1)
        scatter = misfit / freedom if misfit > chdtri(freedom, 0.05) else 1.0
        z2 = scatter * ndtri((1 + self.full[centre].power.confidence) / 2) ** 2
        steepness = rise**2 - z2 / spread if rise > 0 else 0.0
        if steepness <= 0:  # the line may be flat, so look wider
            return Crossing(centre, self.lowest, math.inf), slope / 2
        half = math.sqrt(z2 * (height**2 / spread + steepness / weights.sum()))
        moves = -height / rise, *((-height * rise + side * half) / steepness for side in (-1, 1))
        crossing = Crossing(*(self._unstraightened(middle + move) for move in moves))
        return crossing, rise / (2 * math.sqrt(centre)) if self.whole else rise

    def _straightened(self, x: float) -> float:
        """The probit of power is close to linear in an effect, and in the root of n."""
        return math.sqrt(x) if self.whole else x

    def _unstraightened(self, place: float) -> float:
        return max(place, 0) ** 2 if self.whole else place

    def _within_range(self, crossing: Crossing) -> Crossing:
        def placed(x: float) -> float:
            if x > self.highest:
                return math.inf
            return max(math.ceil(x) if self.whole else x, self.lowest)

        value, low, high = map(placed, crossing)
        return Crossing(value, min(low, self.highest), high)

    @staticmethod
    def _probit(power: Estimate) -> tuple[float, float]:
        """The power in probits, and its standard error.

        It is the middle of the interval: a discrete test's own value errs low on purpose.
        """
        edge = 0.25 / max(power.n, 1)
        low, high = ndtri(np.clip([power.low, power.high], edge, 1 - edge))
        return (low + high) / 2, (high - low) / (2 * ndtri((1 + power.confidence) / 2))
