"""Liechty, Lin and McDermott (2003): their own method's columns of Tables 1 to 5."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from desq.iid._ranks import quantile_rank
from desq.iid._tracker import Tracker
from desq.util.arrays import Floats
from studies._publish import markdown_table
from studies.iid.figures import ratio_of

Rng = np.random.Generator


class Law(NamedTuple):
    sample: Callable[[Rng, int], Floats]
    quantile: Callable[[float], float]


class Cell(NamedTuple):
    """One figure of the paper, which is a ratio of mean squared errors and its MSE*."""

    table: int
    n: int
    p: float
    points: int
    ratio: float
    apart: float


def mixture(centre: float) -> Law:
    def sample(rng: Rng, n: int) -> Floats:
        values, wide = rng.standard_normal(n), rng.random(n) < 0.1
        values[wide] = centre + 3 * values[wide]
        return values

    def excess(x: float, p: float) -> float:
        return 0.9 * stats.norm.cdf(x) + 0.1 * stats.norm.cdf(x, centre, 3) - p

    return Law(sample, lambda p: optimize.brentq(excess, -50, 50, args=(p,), xtol=1e-14))


LAWS = {
    "normal": Law(lambda rng, n: rng.standard_normal(n), stats.norm.ppf),
    "Cauchy": Law(lambda rng, n: rng.standard_cauchy(n), stats.cauchy.ppf),
    "chi-square": Law(lambda rng, n: rng.standard_normal(n) ** 2, stats.chi2(1).ppf),
    "mixture": mixture(10),
}
PS = (0.001, 0.01, 0.05, 0.1, 0.25, 0.75, 0.9, 0.95, 0.99, 0.999)
POINTS = (40, 60, 80, 100, 500, 1000)

# By law, as in LAWS: the ratios, then MSE*.
TABLE_1 = ((0.998, 0.995, 0.996, 0.997), (5.7e-5, 1.2e-7, 5.8e-8, 6.9e-5))
TABLE_2 = ((1.007, 0.998, 0.996, 0.999), (1.6e-10, 1.9e-10, 1.4e-10, 2.7e-10))
TABLES_3_AND_4 = {  # by p
    "normal": (
        (0.993, 1.001, 0.994, 0.995, 0.997, 0.996, 1.002, 1.006, 0.996, 1.088),
        (2.2e-8, 1.8e-9, 2.4e-10, 1.6e-10, 6.9e-11, 6.3e-11, 1.3e-10, 2.6e-10, 5.0e-9, 1.1e-6),
    ),
    "Cauchy": (
        (1.031, 1.008, 0.998, 0.999, 0.991, 1.002, 1.002, 0.992, 0.997, 1.168),
        (4.7e-1, 2.9e-5, 4.7e-8, 3.2e-9, 2.0e-10, 1.8e-10, 2.7e-9, 3.4e-8, 2.5e-5, 2.8),
    ),
    "chi-square": (
        (0.967, 0.993, 0.997, 0.998, 1.000, 1.000, 0.999, 0.996, 1.007, 1.143),
        (4.3e-17, 9.2e-16, 6.1e-14, 3.4e-13, 4.5e-12, 1.5e-10, 8.1e-10, 2.7e-9, 8.5e-8, 3.8e-5),
    ),
    "mixture": (
        (1.003, 1.011, 1.002, 0.996, 0.998, 0.994, 1.010, 1.000, 1.011, 1.119),
        (2.2e-8, 1.6e-9, 2.1e-10, 1.1e-10, 5.9e-11, 1.1e-10, 8.2e-7, 1.3e-8, 1.2e-7, 1.5e-5),
    ),
}
TABLE_5 = {  # by points
    "normal": (
        (1.003, 0.993, 0.997, 0.997, 1.000, 1.001),
        (2.2e-10, 5.5e-11, 4.8e-11, 3.1e-11, 4.7e-12, 2.2e-12),
    ),
    "Cauchy": (
        (143.979, 3.154, 1.000, 1.001, 1.002, 1.002),
        (3.3e-5, 4.0e-7, 9.2e-11, 5.3e-11, 1.1e-11, 4.0e-12),
    ),
}
LONG, LONG_RUNS, SHORT_RUNS = 10_000_000, 40, 1000


def tables(rng: Rng) -> Iterator[tuple[str, str]]:
    rows = []
    for index, (name, law) in enumerate(LAWS.items()):
        first = Cell(1, 50_625, 0.5, 60, TABLE_1[0][index], TABLE_1[1][index])
        rows += compared(name, mixture(0) if name == "mixture" else law, [first], SHORT_RUNS, rng)
        rows += compared(name, law, long_cells(index, name), LONG_RUNS, rng)
    header = ["Table", "Law", "p", "Points", "Ratio: paper", "desq", "MSE*: paper", "desq"]
    yield "1 to 5", markdown_table(header, sorted(rows, key=lambda row: row[0]))


def long_cells(index: int, name: str) -> list[Cell]:
    cells = [Cell(2, 3_748_096, 0.5, 100, TABLE_2[0][index], TABLE_2[1][index])]
    for p, ratio, apart in zip(PS, *TABLES_3_AND_4[name], strict=True):
        cells.append(Cell(3 + index // 2, LONG, p, 100, ratio, apart))
    if name in TABLE_5:
        for points, ratio, apart in zip(POINTS, *TABLE_5[name], strict=True):
            cells.append(Cell(5, LONG, 0.5, points, ratio, apart))
    return cells


def compared(name: str, law: Law, cells: Sequence[Cell], runs: int, rng: Rng) -> list[list[str]]:
    """A row for each cell, all from the same samples."""
    length = max(cell.n for cell in cells)
    found = np.array([both_estimates(law.sample(rng, length), cells) for _ in range(runs)])
    rows = []
    for cell, (ours, sampled) in zip(cells, found.transpose(1, 2, 0), strict=True):
        exact = law.quantile(cell.p)
        ratios = [f"{cell.ratio:.3f}", ratio_of((ours - exact) ** 2, (sampled - exact) ** 2)]
        aparts = [f"{apart:.1e}" for apart in (cell.apart, np.mean((ours - sampled) ** 2))]
        rows.append([str(cell.table), name, str(cell.p), str(cell.points), *ratios, *aparts])
    return rows


def both_estimates(values: Floats, cells: Sequence[Cell]) -> list[tuple[float, float]]:
    ordered, pairs = {n: np.sort(values[:n]) for n in {cell.n for cell in cells}}, []
    for cell in cells:
        tracker = Tracker([cell.p], cell.points)
        tracker.extend(values[: cell.n])
        sampled = ordered[cell.n][quantile_rank(cell.n, cell.p) - 1]
        pairs.append((tracker.answer(cell.p, 0.95).value, sampled))
    return pairs
