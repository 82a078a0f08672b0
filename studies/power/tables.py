"""Coverage of ``sample_size`` and ``null_distribution``, against statsmodels' and SciPy's answers.

python -m studies.power.tables
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.power import TTestPower

import desq
from desq.estimate import Estimate, Verdict
from desq.power.nulls import NAMES, PROBABILITIES
from studies._publish import markdown_table, publish
from studies.power.coverage import PAGE
from studies.power.t_test import N, summaries, t_statistic

RUNS = 300


def search_row(title: str, exact: float, found: list[Estimate]) -> list[str]:
    covered = np.mean([each.low <= exact <= each.high for each in found])
    value, low, high = np.median([(each.value, each.low, each.high) for each in found], axis=0)
    return [title, f"{exact:.4g}", f"{value:.4g} [{low:.4g}, {high:.4g}]", f"{covered:.1%}"]


def searches() -> Iterator[list[str]]:
    solve = partial(TTestPower().solve_power, alpha=0.05, power=0.8, alternative="larger")
    search = partial(desq.sample_size, t_statistic, summaries, vectorized=True, batch=10_000)
    for shift in (1.0, 0.5, 0.1):
        found = [search(partial(summaries, shift=shift), rng=s).estimate for s in range(RUNS)]
        yield search_row(f"n for a shift of {shift}", math.ceil(solve(shift)), found)
    found = [search(_shifted, over="effect", rng=seed).estimate for seed in range(RUNS)]
    yield search_row(f"shift for n = {N}", solve(nobs=N), found)


def _shifted(rng: np.random.Generator, size: int, shift: float) -> Any:
    return summaries(rng, size, shift=shift)


def null_row(title: str, law: Any, reps: int) -> list[str]:
    exact = dict(zip(NAMES, law.stats("mvsk"), strict=True))
    quantiles = law.ppf(PROBABILITIES)
    misses: dict[str, list[tuple[bool, bool]]] = {name: [] for name in ("quantiles", *NAMES)}
    for seed in range(RUNS):
        table = desq.null_distribution(
            lambda x: x, lambda rng, size: law.rvs(size, rng), reps=reps, rng=seed, vectorized=True
        )
        pairs = [(name, getattr(table, name)(), exact[name]) for name in NAMES]
        pairs += [
            ("quantiles", table.quantile(p), x)
            for p, x in zip(PROBABILITIES, quantiles, strict=True)
        ]
        for name, found, truth in pairs:
            misses[name].append((not found.low <= truth <= found.high, found.verdict == Verdict.OK))
    cells = [
        f"{1 - missed.mean():.1%} ({(missed & trusted).mean():.1%})"
        for missed, trusted in (np.array(each).T for each in misses.values())
    ]
    return [title, *cells]


def main() -> None:
    header = ["Sought, for 80% power", "statsmodels", "Median answer", "Coverage"]
    publish(PAGE, "sample-size", markdown_table(header, searches()))
    laws = {"normal": stats.norm(), "t, 19": stats.t(19), "χ², 3": stats.chi2(3)}
    rows = [null_row(name, law, 100_000) for name, law in laws.items()]
    header = ["Statistic", "19 quantiles", *(name.capitalize() for name in NAMES)]
    publish(PAGE, "null", markdown_table(header, rows))


if __name__ == "__main__":
    main()
