"""The smallest sample, or the smallest effect, that reaches a wanted power.

Cheap runs bracket the crossing. Then either a line is fitted through five full runs around it, or,
where whole numbers are coarse or a discrete test makes the curve a saw, each one is tried in turn.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from desq.estimate import Estimate, Verdict, percent, rounded
from desq.power.experiment import Experiment, named_statistics
from desq.power.power import new_record
from desq.power.record import Runner, runner
from desq.power.regions import FEWEST_BEYOND, NominalRegion, SimulatedRegion, quantile_edge
from desq.power.result import heading
from desq.power.samples import AllFailed, Hypothesis, whole_seed
from desq.power.statistic import UserStatistic
from desq.util import checks
from desq.util.arrays import Seed
from desq.util.errors import InputError, unknown
from desq.util.table import Cell, Table, Tabular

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
class CrossingSearch:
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


_RANGES = {"n": (2, 100_000), "effect": (0.0, 1e12)}
_ROUGH_SHARE = 10  # a cheap run is this many times shorter than a full one
_FEWEST_ROUGH = 200


class SampleSize(Tabular):
    """What `sample_size` returns: the answer, and the power curve that led to it.

    Examples
    --------
    >>> def sampler(shift):
    ...     return lambda rng, size, n: rng.normal(shift, size=(size, n))
    >>> found = sample_size(lambda x: x.mean(axis=-1), sampler(0), sampler(0.8), rng=1)
    >>> found.curve[found.estimate.value].value >= 0.8
    True
    """

    def __init__(self, estimate: Estimate, search: CrossingSearch, trial: "_Trial") -> None:
        self._estimate, self._target = estimate, search.target
        points = search.rough | search.full
        self._curve = {x: points[x].power for x in sorted(points) if points[x].power.n}
        self._over, self._level, self._seed = trial.over, trial.level, trial.seed
        self._reps, self._notes = trial.reps, list(trial.notes.values())

    @property
    def estimate(self) -> Estimate:
        """The smallest n or effect, with the interval that simulation error leaves."""
        return self._estimate

    @property
    def curve(self) -> dict[float, Estimate]:
        """The power at each value that was tried, in rising order."""
        return dict(self._curve)

    def to_records(self) -> list[dict[str, Any]]:
        answer = {"quantity": self._over, "at": None, **self._estimate.to_dict()}
        curve = [{"quantity": "power", "at": x, **e.to_dict()} for x, e in self._curve.items()]
        return [answer, *curve]

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "sample_size",
            "reps": self._reps,
            "seed": self._seed,
            "power": self._target,
            "level": self._level,
            "estimates": self.to_records(),
            "notes": list(self._notes),
        }

    def _headline(self) -> str:
        goal = f"{percent(self._target)} power at level {self._level:g}"
        if math.isinf(self._estimate.value):
            return f"No {self._over} in the range reaches {goal}."
        return f"The smallest {self._over} with {goal} is {self._answer()}."

    def _answer(self) -> str:
        if self._over == "n":
            return f"{self._estimate:.0f}"
        return "{} [{}, {}]".format(*rounded(self._estimate))

    def _tables(self) -> list[Table]:
        notes = [*filter(None, [self._estimate.advice]), *self._notes]
        return [Table([], [], self._headline(), notes), self._curve_table()]

    def _curve_table(self) -> Table:
        rows: list[list[Cell]] = [[x, power, power.n] for x, power in self._curve.items()]
        title = f"Power curve: up to {heading(self._reps, self._estimate.confidence, self._seed)}"
        return Table([self._over, "power", "replications"], rows, title)


class SizeFacts(NamedTuple):
    """What a page or a plot needs beside the public methods."""

    over: str
    headline: str
    answer: str
    curve_table: Table
    target: float
    level: float
    seed: int
    notes: list[str]


def size_facts(result: SampleSize) -> SizeFacts:
    return SizeFacts(
        over=result._over,
        headline=result._headline(),
        answer=result._answer(),
        curve_table=result._curve_table(),
        target=result._target,
        level=result._level,
        seed=result._seed,
        notes=result._notes,
    )


@dataclass
class _Trial:
    """Runs the test at one n or effect, each time on fresh random streams."""

    run: Runner
    statistic: UserStatistic
    samplers: Sequence[Callable[..., Any] | None]
    over: str
    level: float
    reps: int
    confidence: float
    batch: int | None
    seed: int
    runs: int = 0
    notes: dict[str, str] = field(default_factory=dict)  # the first of each kind
    smallest_run: float | None = None

    def measure(self, x: float, full: bool) -> Point:
        has_null = self.samplers[0] is not None
        fewest = math.ceil(2 * FEWEST_BEYOND / self.level) if has_null else 0
        rough = min(max(self.reps // _ROUGH_SHARE, _FEWEST_ROUGH, fewest), self.reps)
        try:
            return self._measure(x, self.reps if full else rough, has_null)
        except AllFailed as error:
            # Many tests cannot be run on very few values.
            if self.over != "n" or self.smallest_run is None or x > self.smallest_run:
                raise AllFailed(f"At {self.over} = {x:g}: {error}") from None
            self.notes.setdefault("all", f"At n = {x:g} the test cannot be run. {error}")
            return Point(Estimate(0, 0, 0, self.confidence, 0, "order"), is_discrete=False)

    def _measure(self, x: float, reps: int, has_null: bool) -> Point:
        self.runs += 1
        experiment = Experiment([self.statistic], self._hypotheses(x), (self.seed, self.runs))
        experiment = self.run.prepare(experiment, reps, self.batch)
        record = new_record(experiment, [self.level], has_null)
        self.run.extend(experiment, record, reps, detail=f"{self.over} = {x:g}")
        self.smallest_run = min(x, self.smallest_run or x)
        for doubt in experiment.doubts:
            self.notes.setdefault(doubt, doubt)
        for row, column, *_ in record.failures():
            note = f"At {self.over} = {x:g}: {record.failure_note(row, column)}"
            self.notes.setdefault(record.labels[column], note)
        region = (SimulatedRegion if has_null else NominalRegion)(
            record, 0, self.level, self.confidence
        )
        power = region.power(int(has_null))
        if isinstance(region, SimulatedRegion):
            return Point(power, any(edge.is_discrete for edge in region.edges))
        edge = quantile_edge(record.cells(0, 0), 1, 0.25, self.confidence, relative=True)
        return Point(power, edge.is_discrete)

    def _hypotheses(self, x: float) -> list[Hypothesis]:
        null, alternative = self.samplers
        hypotheses = [Hypothesis("the alternative", partial(_sample_at, alternative, x))]
        if null is not None:
            sampler = partial(_sample_at, null, x) if self.over == "n" else null
            hypotheses.insert(0, Hypothesis("the null", sampler))
        return hypotheses


def sample_size(
    statistic: Callable[..., Any],
    null: Callable[..., Any] | None,
    alternative: Callable[..., Any],
    *,
    power: float = 0.8,
    level: float = 0.05,
    tail: str = "upper",
    over: str = "n",
    between: tuple[float, float] | None = None,
    reps: int = 10_000,
    rng: Seed = None,
    confidence: float = 0.95,
    vectorized: bool | None = None,
    batch: int | None = None,
    workers: int | None = 1,
    scheduler: Any = None,
) -> SampleSize:
    """The smallest sample, or the smallest effect, at which a test has the power wanted.

    Parameters
    ----------
    statistic : callable
        As for `estimate_power`.
    null, alternative : callable
        Samplers of ``(rng, size, n)``. With ``tail='pvalue'`` and ``null=None``, the test is taken
        at its word; a null gives adjusted power.
    power : float, default 0.8
        The power wanted.
    level : float, default 0.05
        The test's level.
    tail : {'upper', 'lower', 'two-sided', 'pvalue'}
        Where it rejects.
    over : {'n', 'effect'}
        With ``'effect'``, ``alternative`` takes ``(rng, size, effect)`` and ``null`` takes ``(rng,
        size)``. Power must rise with the effect.
    between : tuple, optional
        The range searched: by default 2 to 100,000 for n, and 0 to 10¹² for an effect. The search
        starts at n = 16, or at an effect 1 above the lower end.
    reps : int, default 10000
        Replications at each value near the answer. Those far from it get about a tenth.
    rng, confidence, vectorized, batch, workers, scheduler
        As for `estimate_power`.

    Returns
    -------
    SampleSize
        Its ``estimate`` is infinite and ``too_short`` if the range does not reach the power.

    Examples
    --------
    >>> found = sample_size(
    ...     lambda x: x.mean(axis=-1),
    ...     lambda rng, size, n: rng.normal(size=(size, n)),
    ...     lambda rng, size, n: rng.normal(0.8, size=(size, n)),
    ...     rng=1,
    ... )
    >>> found.estimate.value
    10.0
    """
    if over not in _RANGES:
        raise unknown("quantity to search over", over, _RANGES)
    power, level = checks.probability(power, "power"), checks.probability(level, "level")
    if power <= level:
        raise InputError(
            f"A power of {power:g} is no more than the level: ask for one such as 0.8."
        )
    if isinstance(statistic, Mapping) or not callable(alternative):
        raise InputError("sample_size takes one statistic and one alternative: pass functions.")
    if null is None and tail != "pvalue":
        raise InputError("A critical value needs a null sampler: pass one, or use tail='pvalue'.")
    [test], (lowest, highest) = named_statistics(statistic, tail, vectorized), _range(between, over)
    reps, confidence = checks.count(reps, "reps"), checks.probability(confidence, "confidence")
    with runner("sample size", workers, scheduler) as run:
        trial = _Trial(
            run, test, (null, alternative), over, level, reps, confidence, batch, whole_seed(rng)
        )
        search = CrossingSearch(trial.measure, power, lowest, highest, whole=over == "n")
        return SampleSize(_judged(search.run(), search, trial), search, trial)


def _range(between: tuple[float, float] | None, over: str) -> tuple[float, float]:
    if between is None:
        return _RANGES[over]
    if np.shape(between) != (2,):
        raise InputError(f"between must be the lowest and highest {over} to try, not {between!r}.")
    check = checks.count if over == "n" else checks.number
    lowest, highest = (check(end, "Each end of between") for end in between)
    if lowest >= highest:
        raise InputError(f"between runs from {lowest:g} to {highest:g}: put the lower end first.")
    return lowest, highest


def _judged(crossing: Crossing, search: CrossingSearch, trial: _Trial) -> Estimate:
    points = [point for point in search.full.values() if point.power.n]
    shortfall = next((p.power.advice for p in points if p.power.verdict != Verdict.OK), "")
    if not shortfall and math.isinf(crossing.value):
        shortfall = f"The power falls short at {trial.over} = {search.highest:g}: widen between."
    elif not shortfall and math.isinf(crossing.high):
        shortfall = "The power is not surely reached: raise reps, or widen between."
    remark = ""
    if search.whole and any(point.is_discrete for point in points):
        remark = "The test is discrete, so its power can dip again at a larger n: see the curve."
    if crossing.value == search.lowest:
        remark = f"The power is reached at the lowest {trial.over} in the range."
    verdict = Verdict.TOO_SHORT if shortfall else Verdict.OK
    used = sum(point.power.n for point in points)
    return Estimate(*crossing, trial.confidence, used, "search", verdict, shortfall or remark)


def _sample_at(sampler: Any, x: float, rng: np.random.Generator, size: int) -> Any:
    return sampler(rng, size, x)
