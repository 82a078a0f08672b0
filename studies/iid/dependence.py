"""How often the check for dependence speaks: ``python -m studies.iid.dependence``."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from desq.iid._dependence import DependenceCheck
from desq.reference import AR1, MM1
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish

Series = Callable[[np.random.Generator, int], Floats]

LENGTHS = (10, 30, 100, 1000, 10_000)
INDEPENDENT: dict[str, Series] = {
    "Independent: Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Independent: Poisson, mean 1": lambda rng, n: rng.poisson(1, n).astype(float),
    "Independent: 98% zeros": lambda rng, n: (rng.random(n) < 0.02).astype(float),
}
DEPENDENT: dict[str, Series] = {
    "M/M/1 waits, load 0.9": lambda rng, n: MM1(9, 10).sample(n, rng=rng),
    "M/M/1 waits, load 0.3": lambda rng, n: MM1(3, 10).sample(n, rng=rng),
    "AR(1), 0.5": lambda rng, n: AR1(0.5).sample(n, rng=rng),
    "AR(1), −0.5": lambda rng, n: AR1(-0.5).sample(n, rng=rng),
    "AR(1), 0.1": lambda rng, n: AR1(0.1).sample(n, rng=rng),
    "AR(1), 0.5, Cauchy noise": lambda rng, n: lfilter([1], [1, -0.5], rng.standard_cauchy(n)),
    "Noise that drifts by its deviation": lambda rng, n: rng.normal(np.linspace(0, 1, n)),
    "Sorted": lambda rng, n: np.sort(rng.random(n)),
}


def is_flagged(values: Floats) -> bool:
    check = DependenceCheck()
    check.extend(values)
    return bool(check.symptom())


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for group, runs, style in ((INDEPENDENT, 4000, ".1%"), (DEPENDENT, 400, ".0%")):
        for name, series in group.items():
            shares = [np.mean([is_flagged(series(rng, n)) for _ in range(runs)]) for n in LENGTHS]
            rows.append([name, f"{runs:,}", *(f"{share:{style}}" for share in shares)])
    header = ["Called `dependent`", "Runs", *(f"{n:,} values" for n in LENGTHS)]
    publish("background/independent.md", "dependence", markdown_table(header, rows))


if __name__ == "__main__":
    main()
