"""Error, coverage, bytes and speed of every method: ``python -m studies.iid.choosing``."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from datasketches import kll_doubles_sketch
from fastdigest import TDigest
from scipy import stats

import desq
from desq import iid
from desq.stats.distribution import sample_quantile
from desq.util.arrays import Floats
from studies._publish import hardware, markdown_table, publish

RUNS, LONG = 500, 1_000_000
CASES = ((stats.norm, 0.5, 50), (stats.expon, 0.99, 50_000), (stats.cauchy, 0.999, 50_000))


class Result(NamedTuple):
    value: float
    low: float
    high: float
    nbytes: int


Method = Callable[[Floats, float], Result]


def ours(make: Callable[[float, int], Any]) -> Method:
    def method(values: Floats, p: float) -> Result:
        estimator = make(p, len(values))
        estimator.extend(values)
        found = estimator.quantile(p)
        return Result(found.value, found.low, found.high, estimator.nbytes)

    return method


def kll(values: Floats, p: float) -> Result:
    sketch = kll_doubles_sketch()
    sketch.update(values)
    return Result(sketch.get_quantile(p, True), math.nan, math.nan, len(sketch.serialize()))


def t_digest(values: Floats, p: float) -> Result:
    digest = TDigest.from_values(values)  # type: ignore[arg-type, unused-ignore]
    return Result(digest.quantile(p), math.nan, math.nan, len(digest.to_bytes()))


METHODS: dict[str, Method] = {
    "`Monitor`": ours(lambda p, n: desq.Monitor()),
    "`Order`": ours(lambda p, n: iid.Order()),
    "`CensoredOrder`": ours(lambda p, n: iid.CensoredOrder(p, n=n)),
    "`AveragedOrder`": ours(lambda p, n: iid.AveragedOrder(p)),
    "`NestedOrder`": ours(lambda p, n: iid.NestedOrder(p)),
    "`SinglePass`": ours(lambda p, n: iid.SinglePass(p)),
    "`MaxTransform`": ours(lambda p, n: iid.MaxTransform(p)),
    "`NextToMax`": ours(lambda p, n: iid.NextToMax(p)),
    "`Profile` (19 quantiles)": ours(lambda p, n: iid.Profile()),
    "`Legendre`": ours(lambda p, n: iid.Legendre()),
    "`HarrellDavis`": ours(lambda p, n: iid.HarrellDavis()),
    "KLL (DataSketches)": kll,
    "t-digest (fastdigest)": t_digest,
}


def accuracy(law: Any, p: float, n: int, rng: np.random.Generator) -> list[tuple[str, str]]:
    """Each method's error over the sample quantile's, and its coverage, on the same samples."""
    exact, sampled, results = law.ppf(p), [], []
    for _ in range(RUNS):
        values = law.rvs(size=n, random_state=rng)
        sampled.append(sample_quantile(values, p))
        results.append([method(values, p) for method in METHODS.values()])
    value, low, high, _ = np.transpose(results)
    errors = np.sqrt(np.mean((value - exact) ** 2, axis=1) / np.mean((sampled - exact) ** 2))
    covered = np.mean((low <= exact) & (exact <= high), axis=1)
    return [
        (f"{error:.2f}" if error < 10 else f"{error:,.0f}", "none" if absent else f"{share:.0%}")
        for error, share, absent in zip(errors, covered, np.isnan(low[:, 0]), strict=True)
    ]


def cost(method: Method, values: Floats) -> tuple[str, str]:
    seconds = []
    for _ in range(5):
        start = time.process_time()
        result = method(values, 0.99)
        seconds.append(time.process_time() - start)
    return f"{result.nbytes:,}", f"{min(seconds) / len(values) * 1e9:.0f}"


def main() -> None:
    rng = np.random.default_rng(0)
    cases, long = [accuracy(*case, rng) for case in CASES], rng.exponential(size=LONG)
    rows = []
    for (name, method), *figures in zip(METHODS.items(), *cases, strict=True):
        errors, coverages = zip(*figures, strict=True)
        coverage = "no interval" if "none" in coverages else ", ".join(coverages)
        rows.append([name, *errors, coverage, *cost(method, long)])
    header = ["Method", "Error A", "Error B", "Error C", "Coverage A, B, C", "Bytes", "ns a value"]
    source = f"{RUNS:,} runs of each case. {hardware()}: `python -m studies.iid.choosing`."
    publish("guides/which-estimator.md", "choosing", f"{markdown_table(header, rows)}\n\n{source}")


if __name__ == "__main__":
    main()
