"""The smallest sample, or the smallest effect, that reaches a wanted power."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from desq._support import checks
from desq._support.arrays import Seed
from desq._support.errors import InputError, unknown
from desq._support.table import Cell, Table, Tabular
from desq.estimate import Estimate, Verdict, percent, rounded
from desq.power.edges import quantile_edge
from desq.power.estimating import new_record
from desq.power.experiment import Experiment, named_statistics
from desq.power.regions import FEWEST_BEYOND, NominalRegion, SimulatedRegion
from desq.power.running import Runner, runner
from desq.power.sampling import AllFailed, Hypothesis, whole_seed
from desq.power.search import Crossing, Point, Search
from desq.power.statistic import Statistic
from desq.power.tables import heading

_RANGES = {"n": (2, 100_000), "effect": (0.0, 1e12)}
_ROUGH_SHARE = 10  # a cheap run is this many times shorter than a full one
_FEWEST_ROUGH = 200


class SampleSize(Tabular):
    """The answer, and the power curve that led to it."""

    def __init__(self, estimate: Estimate, search: Search, trial: "_Trial") -> None:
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


@dataclass
class _Trial:
    """Runs the test at one n or effect, each time on fresh random streams."""

    run: Runner
    statistic: Statistic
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
    """The smallest ``n`` at which the test has ``power``, with its uncertainty.

    The samplers take ``(rng, size, n)``. With ``over="effect"`` the search is for the smallest
    effect instead: ``alternative`` takes ``(rng, size, effect)``, and ``null`` takes
    ``(rng, size)``. With no null, a test with ``tail="pvalue"`` is taken at its word.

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
        search = Search(trial.measure, power, lowest, highest, whole=over == "n")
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


def _judged(crossing: Crossing, search: Search, trial: _Trial) -> Estimate:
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
