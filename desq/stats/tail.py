"""One side of a distribution: how dependent its exceedances are, and what lies beyond the data."""

import math
from typing import NamedTuple

import numpy as np

from desq.stats.batches import Batches, residuals, standard_error
from desq.util.arrays import Floats

# Under this many independent exceedances, their own dependence is underestimated, and most of
# all in the runs that missed the tail.
_EVIDENCE_AT_SHOULDER = 40
_VISITS_TO_A_WALL = 10
_HEAVIEST_SHAPE = 0.5
_MOST_GROWTH = 3


class Dependence(NamedTuple):
    tau: float  # the variance of a share, over what it would be for independent data
    dof: int


class Tail:
    """The upper tail, or with ``sign`` -1 the lower one. Values here are multiplied by ``sign``."""

    def __init__(self, batches: Batches, sign: int) -> None:
        self._batches, self._sign = batches, sign
        self.distribution = batches.distribution if sign > 0 else batches.distribution.mirrored()
        self.largest = self.distribution.span[1]

    def value(self, share: float, *, outward: int = 0) -> float:
        """The value that a ``share`` of the data exceeds."""
        return self.distribution.quantile(1 - share, outward=outward)

    def dependence(self, x: float) -> Dependence:
        """Of exceeding ``x``; where ``x`` is an atom, of reaching it, if that is larger."""
        batches, found = self._batches, []
        below, through = (self.distribution.mass_below(x, inclusive=end) for end in (False, True))
        is_atom = through - below > 1.5 * self.distribution.total / batches.n
        for inclusive in (True, False) if is_atom else (self._sign > 0,):
            masses = batches.mass_below(self._sign * x, inclusive=inclusive)
            share = float(masses.sum() / batches.weights.sum())
            error, dof = standard_error(batches, residuals(batches, masses))
            if 1e-12 < share < 1 - 1e-12:
                # A count cannot be surer than to about one observation.
                variance = max(error, 0.25 / batches.n) ** 2
                found.append(Dependence(variance * batches.n / (share * (1 - share)), dof))
        return max(found, default=Dependence(1.0, dof))

    def shoulder(self, share: float, own: Dependence) -> tuple[float, Dependence]:
        """Double ``share`` until there is evidence enough, and keep the worst dependence seen."""
        tau, dof = own
        while self._batches.n * share < _EVIDENCE_AT_SHOULDER * tau and share < 0.5:
            share = min(2 * max(share, 0.5 / self._batches.n), 0.5)
            inner = self.dependence(self.value(share))
            tau, dof = max(tau, inner.tau), min(dof, inner.dof)
        return share, Dependence(tau, dof)

    def visits_to_wall(self) -> float:
        """Independent visits to the largest value, if they are enough to show a limit."""
        below = self.distribution.mass_below(self.largest, inclusive=False)
        count = self._batches.n * (1 - below / self.distribution.total)
        if below == 0 or count < _VISITS_TO_A_WALL:
            return 0
        visits = count / max(self.dependence(self.largest).tau, 1)
        return visits if visits >= _VISITS_TO_A_WALL else 0

    def extrapolate(self, shoulder: float, log_share: float) -> float:
        """The value exceeded by ``exp(log_share)`` of the data, from a fitted tail.

        Past ``shoulder`` it is exponential, or generalized Pareto if its moments are heavier.
        """
        base = self.value(shoulder)
        excess, deviation, _ = self.distribution.moments(above=base)
        # The shoulder may fall deep inside an atom, such as the waits of 0 in a light queue.
        above = 1 - self.distribution.mass_below(base, inclusive=True) / self.distribution.total
        depth = math.log(min(shoulder, 2 * above) or shoulder) - log_share
        shape = (1 - (excess / deviation) ** 2) / 2 if deviation > excess else 0.0
        if shape > 0:
            shape = min(shape, _HEAVIEST_SHAPE)
            depth = max(depth, (1 - shape) * math.expm1(min(shape * depth, _MOST_GROWTH)) / shape)
        past_the_data = -math.log(self._batches.n) - log_share
        value = base + excess * depth
        if past_the_data > 0:
            value = max(value, self.largest + excess * past_the_data)
        return math.ceil(value) if self.distribution.is_integer and math.isfinite(value) else value


class Jumps:
    """The largest rises from one value to the next. In a queue they are the longest services,
    whose tail shows in every run, while that of the waits shows only in the unlucky ones."""

    _KEPT, _FEWEST_VALUES = 120, 5000
    _LIGHTEST_HEAVY = 2.9  # under a tail index of 3, the waits have no variance

    def __init__(self) -> None:
        self._count, self._largest = 0, np.zeros(self._KEPT + 1)

    def extend(self, values: Floats) -> None:
        self._count += len(values)
        with np.errstate(over="ignore"):
            rises = values[1:] - values[:-1]
        larger = np.append(self._largest, rises[rises > self._largest[0]])
        self._largest = np.partition(larger, -self._KEPT - 1)[-self._KEPT - 1 :]

    @property
    def are_heavy(self) -> bool:
        """By Hill's (1975) estimate of the index."""
        if self._count < self._FEWEST_VALUES or not 0 < self._largest[0] < math.inf:
            return False
        largest = np.log(np.sort(self._largest)[-min(self._count // 100, self._KEPT) - 1 :])
        return bool((largest[1:] - largest[0]).mean() * self._LIGHTEST_HEAVY > 1)
