"""Yang (1994): Table 3.2, for the three laws whose parameters the thesis fixes."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legval
from scipy import stats

from desq import iid
from desq.iid._legendre import _coefficients
from desq.util.arrays import Floats
from studies._publish import markdown_table
from studies.iid.figures import ratio_of

N, TERMS, RUNS = 100, 40, 10_000
PS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
TABLE = {
    "exponential": (stats.expon, (1.43, 1.26, 1.09, 1.07, 1.08, 1.09, 1.09, 1.05, 1.03, 1.12, 1.2)),
    "normal": (stats.norm, (1.32, 1.19, 1.14, 1.12, 1.07, 1.05, 0.96, 1.04, 1.1, 1.13, 1.07)),
    "uniform": (stats.uniform, (0.96, 1, 1.05, 1.11, 1.08, 0.98, 1.09, 1.08, 1.09, 1.25, 1.07)),
}


def tables(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    rows = []
    for name, (law, printed) in TABLE.items():
        runs = np.array([estimates(law.rvs(size=N, random_state=rng)) for _ in range(RUNS)])
        errors = ((runs - law.ppf(PS)) ** 2).T
        for p, paper, (above, below, *smooth) in zip(PS, printed, errors, strict=True):
            ratios = [ratio_of(above, each) for each in smooth]
            rows.append([name, p, f"{paper:.2f}", *ratios, ratio_of(below, smooth[0])])
    header = ["Law", "p", "Paper", "As printed", "desq: `terms=40`", "Terms from the data"]
    yield "3.2", markdown_table([*header, "As printed, one rank lower"], rows)


def estimates(values: Floats) -> list[Floats]:
    """The thesis's sample quantile, the order statistic below it, and the three curves."""
    ordered, ranks = np.sort(values), np.round(N * PS).astype(int)
    curves = [iid.Legendre(terms=TERMS), iid.Legendre()]
    for curve in curves:
        curve.extend(values)
    polynomial = legval(2 * PS - 1, _coefficients(ordered, TERMS))
    return [ordered[ranks], ordered[ranks - 1], polynomial, *(curve(PS) for curve in curves)]
