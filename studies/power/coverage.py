"""How often the intervals of ``estimate_power`` cover the exact answer, and how wide they are.

python -m studies.power.coverage
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special, stats

import desq
from desq.estimate import Estimate
from desq.power.result import PowerResult
from studies._publish import markdown_table, publish
from studies.power.t_test import N, exact_critical, exact_power, summaries, t_pvalue, t_statistic

PAGE = "background/power.md"
LEVELS = (0.05, 0.01, 0.001)
SHIFT = 0.5

Case = tuple[str, float, Estimate, float]  # what, level, estimate, exact answer
critical, power = cache(exact_critical), cache(exact_power)


def summary(found: list[tuple[Estimate, float]]) -> str:
    """Coverage, and in brackets the mean width over that of the estimates' own central 95%."""
    covered = np.mean([e.low <= exact <= e.high for e, exact in found])
    low, high = np.quantile([e.value - exact for e, exact in found], [0.025, 0.975])
    width = np.mean([e.high - e.low for e, _ in found])
    return f"{covered:.1%}" + (f" ({width / (high - low):.2f})" if high > low else "")


def measure(title: str, cases: Callable[[int], Iterable[Case]], runs: int) -> Iterator[list[str]]:
    found: dict[str, dict[float, list[tuple[Estimate, float]]]] = defaultdict(dict)
    for seed in range(runs):
        for what, level, estimate, exact in cases(seed):
            found[what].setdefault(level, []).append((estimate, exact))
    for index, (what, by_level) in enumerate(found.items()):
        cells = [summary(by_level[level]) if level in by_level else "" for level in LEVELS]
        yield ["" if index else f"{title}; {runs:,} runs", what, *cells]


def run_t(statistic: Any, seed: int, **options: Any) -> PowerResult:
    return desq.estimate_power(
        statistic,
        summaries,
        {"separate": partial(summaries, shift=SHIFT)},
        from_null={"shared": lambda mean, error: (mean + SHIFT, error)},
        rng=seed,
        **{"levels": LEVELS, "vectorized": True, "batch": 50_000, **options},
    )


def t_cases(seed: int, sides: int = 1, **options: Any) -> Iterator[Case]:
    result = run_t(t_statistic, seed, tail="upper" if sides == 1 else "two-sided", **options)
    for level in options.get("levels", LEVELS):
        yield "critical value", level, result.critical_value(level), critical(level, sides)
        upper = result.critical_value(level).value
        lower = result.critical_value(level, side="lower").value if sides == 2 else -math.inf
        attained = special.stdtr(N - 1, -upper) + special.stdtr(N - 1, lower)
        yield "size attained", level, result.size(level), attained
        for name in ("separate", "shared"):
            exact = power(SHIFT, level, sides)
            yield f"power, {name} draws", level, result.power(name, level), exact


def pvalue_cases(seed: int) -> Iterator[Case]:
    result = run_t(t_pvalue, seed, tail="pvalue")
    for level in LEVELS:
        exact = power(SHIFT, level)
        yield "size", level, result.size(level), level
        yield "raw power", level, result.power("separate", level, adjusted=False), exact
        yield "adjusted power, shared draws", level, result.power("shared", level), exact


def difference_cases(seed: int) -> Iterator[Case]:
    result = run_t({"t": t_statistic, "z": lambda mean, error: mean}, seed)
    for level in LEVELS:
        exact = special.ndtr(SHIFT * math.sqrt(N) + special.ndtri(level)) - power(SHIFT, level)
        for name in ("separate", "shared"):
            yield f"difference, {name} draws", level, result.difference(name, level), exact


def binomial_rows(runs: int) -> Iterator[list[object]]:
    """What the interval that leaves out the critical value's error would have covered."""
    results = (run_t(t_statistic, seed) for seed in range(runs))
    found = np.array(
        [[each.power("separate", level).value for level in LEVELS] for each in results]
    )
    for level, values in zip(LEVELS, found.T, strict=True):
        errors = np.sqrt(values * (1 - values) / 10_000)
        covered = np.mean(abs(values - power(SHIFT, level)) <= 1.96 * errors)
        yield [level, f"{values.std() / errors.mean():.1f}", f"{covered:.0%}"]


def sign_test_sizes(runs: int) -> list[list[str]]:
    """The true size of the critical value chosen, where a step lies close to the level."""
    rows = []
    for n in (10, 20, 25, 30):
        tails = stats.binom.sf(np.arange(n + 1), n, 0.5)
        exact = stats.binom.sf(np.argmax(tails <= 0.05), n, 0.7)
        results = [
            desq.estimate_power(
                lambda count: count,
                partial(_successes, n, 0.5),
                {"p = 0.7": partial(_successes, n, 0.7)},
                rng=seed,
                vectorized=True,
                batch=10_000,
            )
            for seed in range(runs)
        ]
        above = np.mean([tails[int(result.critical_value().value)] > 0.05 for result in results])
        covered = np.mean([(p := result.power()).low <= exact <= p.high for result in results])
        steps = f"{tails[tails <= 0.05].max():.4f} and {tails[tails > 0.05].min():.4f}"
        rows.append([str(n), steps, f"{above:.1%}", f"{covered:.1%}"])
    return rows


def _successes(n: int, p: float, rng: np.random.Generator, size: int) -> Any:
    return rng.binomial(n, p, size)


def main() -> None:
    robinson = partial(t_cases, reps=150_000, method="robinson")
    designs: list[tuple[str, Callable[[int], Iterable[Case]], int]] = [
        ("one-sided", t_cases, 2000),
        ("two-sided", partial(t_cases, sides=2), 2000),
        ("p-values", pvalue_cases, 1000),
        ("z-test minus t-test", difference_cases, 1000),
        ("300,000 replications", partial(t_cases, reps=300_000), 400),
        ("`precision=0.03`", partial(t_cases, levels=(0.05,), precision=0.03), 1000),
        ("Robinson's method, 150,000 replications", robinson, 400),
    ]
    rows = [row for design in designs for row in measure(*design)]
    header = ["Design", "Estimate", *(f"Level {level}" for level in LEVELS)]
    publish(PAGE, "coverage", markdown_table(header, rows))
    header = ["Level", "True error over binomial error", "Coverage of the binomial 95% interval"]
    publish(PAGE, "binomial", markdown_table(header, binomial_rows(1000)))
    header = ["n", "Sizes on either side of 0.05", "True size above 0.05", "Power covered"]
    publish(PAGE, "discrete", markdown_table(header, sign_test_sizes(1000)))


if __name__ == "__main__":
    main()
