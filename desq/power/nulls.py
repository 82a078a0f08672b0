"""The null distributions of many statistics in one pass, after Goodman, Lewis and Robbins."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from desq._support import checks
from desq._support.arrays import Floats, Seed
from desq._support.errors import unknown
from desq._support.table import Cell, Numeral, Section, Table, Tabular
from desq.estimate import Estimate, Verdict, finite_or_none
from desq.power import moments
from desq.power.cells import Cells
from desq.power.edges import quantile_edge
from desq.power.experiment import Experiment, Statistics, named_statistics
from desq.power.naming import position
from desq.power.rates import binomial_bounds
from desq.power.record import Record
from desq.power.regions import FEWEST_BEYOND, too_few
from desq.power.running import runner
from desq.power.sampling import Hypothesis, Sampler, whole_seed
from desq.power.statistic import SIGNS
from desq.power.tables import footnotes, heading, shown
from desq.power.ties import tie_at

_LOWER = (0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.25)
PROBABILITIES = (*_LOWER, 0.5, *(round(1 - p, 3) for p in reversed(_LOWER)))
_TAILS = ("upper", "lower", "two-sided")


class NullDistribution(Tabular):
    """Print it for the table. ``name`` picks a statistic, and may be left out if there is one."""

    def __init__(self, experiment: Experiment, confidence: float) -> None:
        self._names = [statistic.name for statistic in experiment.statistics]
        self._record = Record(
            experiment, [PROBABILITIES] * len(self._names), [()] * len(self._names)
        )
        self._moments = [moments.Moments() for _ in self._names]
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
        p, cells = checks.probability(p), self._cells(name)
        edge = quantile_edge(cells, 1, 1 - p, self._confidence, relative=False)
        tail = min(p, 1 - p)
        advice = too_few(cells.n, FEWEST_BEYOND / tail, f"a tail of {tail:.3g}")
        verdict = Verdict.TOO_SHORT if advice else Verdict.OK
        found = Estimate(*edge.natural(), self._confidence, cells.n, "order", verdict, advice)
        return self._noted(found, name)

    def mean(self, name: str | None = None) -> Estimate:
        return self._moment("mean", name)

    def variance(self, name: str | None = None) -> Estimate:
        return self._moment("variance", name)

    def skewness(self, name: str | None = None) -> Estimate:
        return self._moment("skewness", name)

    def kurtosis(self, name: str | None = None) -> Estimate:
        """The excess kurtosis, which is 0 for the normal."""
        return self._moment("kurtosis", name)

    def extremes(self, name: str | None = None) -> tuple[float, float]:
        """The smallest and the largest value seen."""
        cells = self._cells(name)
        return float(cells.lows[0]), float(cells.highs[-1])

    def pvalue(self, observed: float, name: str | None = None, *, tail: str = "upper") -> Estimate:
        """The chance of a value at least as extreme: never 0, as ``observed`` counts as one."""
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
        labels = [*(Numeral(f"{p:g}") for p in PROBABILITIES), *moments.NAMES]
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
        for moment in moments.NAMES:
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
    """Quantiles, moments and p-values of a statistic, or a dict of them, under ``null``.

    The arguments are those of ``estimate_power``.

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
