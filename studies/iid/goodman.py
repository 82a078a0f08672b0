"""Goodman, Lewis and Robbins (1971): the variance inflation of Table 5, and Tables 6 to 8."""

from collections.abc import Callable, Iterator

import numpy as np

from desq.iid._approximation import Approximation
from desq.iid._robbins_monro import RobbinsMonro
from desq.util.arrays import Floats
from studies._publish import markdown_table
from studies.iid.figures import deviation_of, mean_of
from studies.iid.robinson import inflation

P, V, RUNS = 0.999, 700, 40_000
STARTERS = 3  # sections that set the start and the gain, which the paper does not count
TABLE_5 = {10: 1.005, 50: 1.025, 100: 1.051, 200: 1.107, 500: 1.297, 700: 1.448, 1000: 1.718}

Printed = dict[int, tuple[float, float, float, float]]
# The sign of the tail, the law of its far end from the chance of lying beyond, and by count of
# values: the mean and standard deviation without the jackknife, then with it. Table 6 is in
# thousandths.
TABLES: dict[str, tuple[int, Callable[[Floats], Floats], Printed]] = {
    "6": (
        -1,
        lambda beyond: -1000 * np.log1p(-beyond),
        {
            4200: (1.11, 0.65, 1.07, 0.95),
            7000: (1.08, 0.53, 1.04, 0.73),
            14_000: (1.05, 0.42, 1.02, 0.53),
            28_000: (1.025, 0.344, 1.003, 0.400),
            42_000: (1.016, 0.310, 0.999, 0.346),
        },
    ),
    "7": (
        1,
        lambda beyond: -np.log(beyond),
        {
            4200: (6.962, 0.640, 6.946, 0.970),
            7000: (6.949, 0.522, 6.931, 0.736),
            14_000: (6.934, 0.406, 6.919, 0.520),
            28_000: (6.923, 0.326, 6.912, 0.384),
            42_000: (6.920, 0.294, 6.912, 0.332),
        },
    ),
    "8": (
        1,
        lambda beyond: 1 / beyond - 1,
        {
            4200: (1233, 1375, 1048, 2902),
            7000: (1197, 1195, 1076, 2416),
            14_000: (1127, 753, 1060, 1123),
            28_000: (1077, 624, 1025, 747),
            42_000: (1055, 494, 1016, 551),
        },
    ),
}


def tables(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    yield "5", table_5(rng)
    rows = []
    for number, (sign, law, printed) in TABLES.items():
        tops = sign * law(-np.expm1(np.log(rng.random((RUNS, max(printed) // V + STARTERS))) / V))
        rows += [
            [number, f"{n:,}", *row(tops[:, : n // V + STARTERS], sign, printed[n])]
            for n in printed
        ]
    header = ["Table", "Values", "Fixed: mean", "Deviation", "Jackknife: mean", "Deviation"]
    yield "6 to 8", markdown_table([*header, "Kernel: deviation"], rows)


def table_5(rng: np.random.Generator) -> str:
    sections, rows = 400, []
    for v, paper in TABLE_5.items():
        size = round(sections / (1 - P**v) / 2)  # as many beyond the quantile for every v
        values = np.array(
            [fed(Approximation(P**v), rng.random(size) ** (1 / v)) for _ in range(2000)]
        )
        measured = mean_of((values - P) ** 2 / (P * (1 - P) / (size * v)))
        rows.append([v, f"{paper:.3f}", f"{inflation(P, v, 1):.3f}", measured])
    return markdown_table(["v", "Paper", "By formula", "Measured on `MaxTransform`'s steps"], rows)


def fed(estimator: Approximation | RobbinsMonro, tops: Floats) -> float:
    estimator.extend(tops)
    return estimator.value


def row(tops: Floats, sign: int, printed: tuple[float, ...]) -> list[str]:
    ours = []
    for jackknife in (False, True):
        values = np.array([fed(RobbinsMonro(P**V, jackknife=jackknife), run) for run in tops])
        ours += [mean_of(sign * values), deviation_of(values)]
    adaptive = np.array([fed(Approximation(P**V), run) for run in tops[:5000]])
    cells = [f"{paper:g} / {own}" for paper, own in zip(printed, ours, strict=True)]
    return [*cells, deviation_of(adaptive)]
