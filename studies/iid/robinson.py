"""Robinson (1975): Tables I, V and IX, and the coverages of section III.D.5."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from desq import iid
from desq.iid._approximation import Approximation
from desq.iid._profile import SIZES, UPPER
from desq.iid._sections import transformed_level
from desq.util.arrays import Floats
from desq.util.jit import kernel
from studies._publish import markdown_table
from studies.iid.figures import mean_of

# Level and variance inflation at each p from 0.5 up: maximum, then next-to-maximum.
TABLE_I = (
    (0.5000, 1.000, 0.5000, 1.333),
    (0.7500, 1.000, 0.5339, 1.414),
    (0.4783, 1.402, 0.6590, 1.414),
    (0.4877, 1.426, 0.6608, 1.420),
    (0.4922, 1.437, 0.6617, 1.423),
    (0.5680, 1.331, 0.4255, 1.606),
    (0.5696, 1.336, 0.4268, 1.608),
    (0.5704, 1.338, 0.4274, 1.608),
    (0.5103, 1.425, 0.5457, 1.476),
    (0.5105, 1.425, 0.5458, 1.476),
)
# Count of values: bias and variance.
TABLE_V = {
    168: (-0.11274, 0.65112),
    672: (-0.00450, 0.21860),
    1512: (-0.00744, 0.10043),
    2912: (-0.00960, 0.05052),
    5712: (-0.00744, 0.02535),
    8512: (-0.00575, 0.01668),
}
COVERAGES = {0.9: "0.878 ± 0.003", 0.95: "0.927 ± 0.003", 0.99: "0.976 ± 0.002"}
# Total squared error: unmodified, isotonic.
TABLE_IX = {
    ("normal", 6720): ("1.9 ± 0.5", "0.93 ± 0.04"),
    ("normal", 67_200): ("0.04 ± 0.03", "0.0105 ± 0.0007"),
    ("exponential", 6720): ("7.8 ± 1.7", "3.6 ± 1.1"),
    ("exponential", 67_200): ("0.6 ± 0.4", "0.21 ± 0.13"),
}
LAWS = {"normal": stats.norm, "exponential": stats.expon}
P, V, RUNS = 0.99, 56, 20_000
LEVEL, EXACT = P**V, -math.log(1 - P)


def tables(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    yield "I", table_i()
    maxima = -np.log1p(-(rng.random((RUNS, max(TABLE_V) // V)) ** (1 / V)))
    yield "V", table_v(maxima)
    yield "coverage", coverages(maxima[:, : 5768 // V])
    yield "IX", table_ix(rng)


def inflation(p: float, size: int, depth: int) -> float:
    """The variance of a quantile from sections, over that from all the values."""
    level = transformed_level(p, size, depth)
    slope = stats.beta.pdf(p, size - depth + 1, depth)
    return float(size * level * (1 - level) / (slope**2 * p * (1 - p)))


def table_i() -> str:
    rows = []
    for index, (p, printed) in enumerate(zip(UPPER, TABLE_I, strict=True)):
        row: list[object] = [p]
        for depth, sizes in enumerate(SIZES.values(), 1):
            size, (level, factor) = sizes[index], printed[2 * depth - 2 : 2 * depth]
            row += [size, f"{level:.4f} / {transformed_level(p, size, depth):.4f}"]
            row += [f"{factor:.3f} / {inflation(p, size, depth):.3f}"]
        rows.append(row)
    both = ["Level", "Inflation"]
    return markdown_table(["p", "Maximum: v", *both, "Next to maximum: v", *both], rows)


@kernel
def as_printed(maxima: Floats, level: float, bandwidth: float) -> tuple[float, float]:
    """The algorithm of section III.D.2 to the letter: the estimate and its standard error.

    A bandwidth of 0 asks for the thesis's other choice, the range of the first three.
    """
    first = np.sort(maxima[:3])
    start = bandwidth or first[2] - first[0]
    estimate, density, width, harmonic = first[1], 1 / start, start, 1.0
    for n, x in enumerate(maxima[3:], 1):
        density += max(width - abs(estimate - x), 0) / width**2
        estimate += (level - (x <= estimate)) / min(density, harmonic * n)
        harmonic += 1 / n
        width *= 1 - (width / start) ** 3 / 3
    return estimate, math.sqrt((len(maxima) - 3) * level * (1 - level)) / density


def approximation_of(maxima: Floats) -> Approximation:
    approximation = Approximation(LEVEL)
    approximation.extend(maxima)
    return approximation


def table_v(maxima: Floats) -> str:
    rows = []
    for n, (bias, variance) in TABLE_V.items():
        printed = np.array([as_printed(run[: n // V], LEVEL, 1.0)[0] for run in maxima])
        ours = np.array([approximation_of(run[: n // V]).value for run in maxima])
        biases = [mean_of(values - EXACT) for values in (printed, ours)]
        variances = [mean_of((values - values.mean()) ** 2) for values in (printed, ours)]
        rows.append([f"{n:,}", f"{bias:.4f}", *biases, f"{variance:.4f}", *variances])
    again = ["As printed", "desq"]
    return markdown_table(["Values", "Bias: paper", *again, "Variance: paper", *again], rows)


def coverages(maxima: Floats) -> str:
    values, errors = np.array([as_printed(run, LEVEL, 1.0) for run in maxima]).T
    ours, rows = [approximation_of(run) for run in maxima], []
    for confidence, paper in COVERAGES.items():
        reach = stats.norm.ppf((1 + confidence) / 2) * errors
        _, low, high = np.array([each.answer(confidence)[:3] for each in ours]).T
        covered = [abs(values - EXACT) <= reach, (low <= EXACT) & (high >= EXACT)]
        widths = f"{np.mean(high - low) / np.mean(2 * reach):.2f}"
        rows.append([confidence, paper, *(mean_of(each * 1.0) for each in covered), widths])
    return markdown_table(["Nominal", "Paper", "As printed", "desq", "Ratio of widths"], rows)


def table_ix(rng: np.random.Generator) -> str:
    rows = []
    for (law, n), paper in TABLE_IX.items():
        exact = LAWS[law].ppf(iid.Profile()._ps)
        runs = np.array([nineteen(LAWS[law].rvs(size=n, random_state=rng)) for _ in range(500)])
        totals = ((runs - exact) ** 2).sum(axis=2).T
        rows.append([law, f"{n:,}", *paper, *map(mean_of, totals)])
    header = ["Law", "Values", "Paper: unordered", "Isotonic", "As printed: bandwidth 1"]
    header += ["Bandwidth from the data", "desq: unordered", "Isotonic", "Sample quantiles"]
    return markdown_table(header, rows)


def nineteen(values: Floats) -> list[list[float]]:
    """The nineteen quantiles by each column of our Table IX."""
    profile = iid.Profile()
    profile.extend(values)
    printed = []
    for p in profile._ps:
        sign, upper = (1, p) if p >= 0.5 else (-1, round(1 - p, 3))
        size = SIZES["max_transform"][UPPER.index(upper)]
        maxima = (sign * values).reshape(-1, size).max(axis=1)
        printed.append([sign * as_printed(maxima, upper**size, width)[0] for width in (1.0, 0.0)])
    return [
        *np.transpose(printed).tolist(),
        [profile._alone(p, 0.95).value for p in profile._ps],
        [each.value for each in profile.quantiles()],
        np.quantile(values, profile._ps, method="inverted_cdf").tolist(),
    ]
