"""The null distributions of many statistics in one pass, after Goodman, Lewis and Robbins."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import comb

from desq.estimate import Estimate, Verdict, finite_or_none, unbounded
from desq.power.cells import Cells, tie_at
from desq.power.experiment import Experiment, Statistics, named_statistics
from desq.power.record import Record, runner
from desq.power.regions import FEWEST_BEYOND, binomial_bounds, quantile_edge, too_few
from desq.power.result import footnotes, heading, position, shown
from desq.power.samples import Hypothesis, Sampler, whole_seed
from desq.power.statistic import SIGNS
from desq.stats.student import t_value
from desq.util import checks
from desq.util.arrays import Floats, Seed
from desq.util.errors import unknown
from desq.util.table import Cell, Numeral, Section, Table, Tabular

NAMES = ("mean", "variance", "skewness", "kurtosis")
_ORDERS = 9  # the error of the fourth moment takes the eighth
_FEWEST = 100
_DOMINANT = 0.2  # of a moment's squared error that one replication may supply
_METHOD = "delta"
_MORE = "A few extreme replications decide this moment: run more, but it may not exist at all."


class MomentSums:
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


_LOWER = (0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.25)
PROBABILITIES = (*_LOWER, 0.5, *(round(1 - p, 3) for p in reversed(_LOWER)))
_TAILS = ("upper", "lower", "two-sided")


class NullDistribution(Tabular):
    """What `null_distribution` returns: 19 quantiles, four moments and the extremes.

    In each method, ``name`` picks a statistic, and may be left out if there is only one.

    Examples
    --------
    >>> import desq
    >>> def null(rng, size):
    ...     return rng.normal(size=(size, 20))
    >>> table = desq.null_distribution(lambda x: x.sum(axis=-1), null, reps=10_000, rng=1)
    >>> round(table.variance().value, -1)
    20.0
    """

    def __init__(self, experiment: Experiment, confidence: float) -> None:
        self._names = [statistic.name for statistic in experiment.statistics]
        self._record = Record(
            experiment, [PROBABILITIES] * len(self._names), [()] * len(self._names)
        )
        self._moments = [MomentSums() for _ in self._names]
        self._record.listeners.append(self._add_moments)
        self._confidence, self._seed = confidence, experiment.stream[0]
        self._notes = list(experiment.doubts)

    @property
    def reps(self) -> int:
        """Replications run, failed ones included."""
        return self._record.reps

    @property
    def failures(self) -> list[dict[str, Any]]:
        """For each statistic with failed replications: their count and the first error."""
        return [
            {"name": self._names[row], "count": count, "error": error}
            for row, _, count, error in self._record.failures()
        ]

    def quantile(self, p: float, name: str | None = None) -> Estimate:
        """The ``p`` quantile."""
        p, cells = checks.probability(p), self._cells(name)
        edge = quantile_edge(cells, 1, 1 - p, self._confidence, relative=False)
        tail = min(p, 1 - p)
        advice = too_few(cells.n, FEWEST_BEYOND / tail, f"a tail of {tail:.3g}")
        verdict = Verdict.TOO_SHORT if advice else Verdict.OK
        found = Estimate(*edge.natural(), self._confidence, cells.n, "order", verdict, advice)
        return self._noted(found, name)

    def mean(self, name: str | None = None) -> Estimate:
        """The mean."""
        return self._moment("mean", name)

    def variance(self, name: str | None = None) -> Estimate:
        """The variance."""
        return self._moment("variance", name)

    def skewness(self, name: str | None = None) -> Estimate:
        """The skewness."""
        return self._moment("skewness", name)

    def kurtosis(self, name: str | None = None) -> Estimate:
        """The excess kurtosis, which is 0 for the normal."""
        return self._moment("kurtosis", name)

    def extremes(self, name: str | None = None) -> tuple[float, float]:
        """The smallest and the largest value seen."""
        cells = self._cells(name)
        return float(cells.lows[0]), float(cells.highs[-1])

    def pvalue(self, observed: float, name: str | None = None, *, tail: str = "upper") -> Estimate:
        """The chance of a value at least as extreme: never 0, as ``observed`` counts as one.

        A ``"two-sided"`` one is twice the smaller tail. It is ``too_short`` if under 10
        replications were as extreme.
        """
        if tail not in _TAILS:
            raise unknown("tail", tail, _TAILS)
        if observed not in (math.inf, -math.inf):
            observed = checks.number(observed, "observed")
        cells, sides = self._cells(name), len(SIGNS[tail])
        hits = min(_at_least(cells.facing(sign), sign * observed) for sign in SIGNS[tail])
        shares = (hits + 1) / (cells.n + 1), *binomial_bounds(hits, cells.n, self._confidence)
        value, low, high = (min(sides * share, 1.0) for share in shares)
        advice = ""
        if hits < FEWEST_BEYOND:
            advice = (
                f"Only {hits} replications were as extreme: quote the upper bound, or run more."
            )
        verdict = Verdict.TOO_SHORT if advice else Verdict.OK
        found = Estimate(value, low, high, self._confidence, cells.n, "binomial", verdict, advice)
        return self._noted(found, name)

    def to_records(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "quantity": quantity, "p": p, **estimate.to_dict()}
            for name in self._names
            for quantity, p, estimate in self._estimates(name)
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "null_distribution",
            "reps": self.reps,
            "seed": self._seed,
            "estimates": self.to_records(),
            "extremes": {name: [*map(finite_or_none, self.extremes(name))] for name in self._names},
            "failures": self.failures,
            "notes": list(self._notes),
        }

    def _tables(self) -> list[Table]:
        columns = [[shown(found) for *_, found in self._estimates(name)] for name in self._names]
        labels = [*(Numeral(f"{p:g}") for p in PROBABILITIES), *NAMES]
        rows: list[list[Cell] | Section] = [
            [label, *cells] for label, *cells in zip(labels, *columns, strict=True)
        ]
        lows, highs = zip(*map(self.extremes, self._names), strict=True)
        rows += [["smallest seen", *lows], ["largest seen", *highs]]
        beyond = binomial_bounds(0, min(column[0].n for column in columns), self._confidence)[1]
        notes = [
            f"Kurtosis is the excess over the normal's. Under {beyond:.2g} of the distribution "
            "lies beyond either extreme.",
            *footnotes([estimate for column in columns for estimate in column], self._record),
            *self._notes,
        ]
        title = f"Null distribution: {heading(self.reps, self._confidence, self._seed)}"
        return [Table(["quantile", *self._names], rows, title, notes)]

    def _estimates(self, name: str) -> Iterator[tuple[str, float | None, Estimate]]:
        for p in PROBABILITIES:
            yield "quantile", p, self.quantile(p, name)
        for moment in NAMES:
            yield moment, None, self._moment(moment, name)

    def _add_moments(self, numbers: Floats) -> None:
        for sums, values in zip(self._moments, numbers[:, 0], strict=True):
            sums.add(values)

    def _row(self, name: str | None) -> int:
        return position("statistic", name, self._names)

    def _cells(self, name: str | None) -> Cells:
        return self._record.cells(self._row(name), 0)

    def _moment(self, moment: str, name: str | None) -> Estimate:
        return self._noted(self._moments[self._row(name)].estimate(moment, self._confidence), name)

    def _noted(self, estimate: Estimate, name: str | None) -> Estimate:
        advice = estimate.advice or self._record.failure_note(self._row(name), 0)
        return replace(estimate, advice=advice)


class NullFacts(NamedTuple):
    """What a page or a plot needs beside the public methods."""

    names: list[str]
    seed: int
    row: Callable[[str | None], int]
    cells: Callable[[str | None], Cells]
    estimates: Callable[[str], Iterator[tuple[str, float | None, Estimate]]]


def null_facts(result: NullDistribution) -> NullFacts:
    return NullFacts(result._names, result._seed, result._row, result._cells, result._estimates)


def null_distribution(
    statistic: Statistics,
    null: Sampler,
    *,
    reps: int = 100_000,
    rng: Seed = None,
    confidence: float = 0.95,
    vectorized: bool | None = None,
    batch: int | None = None,
    workers: int | None = 1,
    scheduler: Any = None,
) -> NullDistribution:
    """Quantiles, moments and p-values of a statistic under the null.

    Parameters
    ----------
    statistic : callable or dict of callables
        As for `estimate_power`.
    null : callable
        ``null(rng, size)`` gives ``size`` replications on axis 0.
    reps : int, default 100000
        Replications.
    rng, confidence, vectorized, batch, workers, scheduler
        As for `estimate_power`.

    Returns
    -------
    NullDistribution
        Print it for the table.

    Examples
    --------
    >>> table = null_distribution(max, lambda rng, size: rng.random((size, 3)), reps=2000, rng=1)
    >>> median = table.quantile(0.5)
    >>> median.low < 0.5 ** (1 / 3) < median.high
    True
    """
    reps, confidence = checks.count(reps, "reps"), checks.probability(confidence, "confidence")
    statistics = named_statistics(statistic, "upper", vectorized)
    experiment = Experiment(statistics, [Hypothesis("the null", null)], (whole_seed(rng),))
    with runner("null distribution", workers, scheduler) as run:
        experiment = run.prepare(experiment, reps, batch)
        result = NullDistribution(experiment, confidence)
        run.extend(experiment, result._record, reps)
    return result


def _at_least(cells: Cells, observed: float) -> int:
    """How many values reach ``observed``, those tied with it included."""
    below = cells.mirrored
    above = below.count_above(-observed)
    neighbours = [
        below.at_rank(r) for r in (below.n - above, below.n - above + 1) if 1 <= r <= below.n
    ]
    nearest = min(neighbours, key=lambda value: 0 if value == -observed else abs(value + observed))
    tie = tie_at(below, nearest)
    is_tied = abs(nearest + observed) <= tie.limit - nearest
    return cells.n - (below.count_above(tie.limit) if is_tied else above)
