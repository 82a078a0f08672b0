"""Speed and memory of ``estimate_power``, beside ``scipy.stats.power``.

python -m studies.speed_power
"""

import math
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import desq
from desq.util.arrays import Floats
from studies._publish import Timing, publish_timings, race

N, SHIFT, LEVEL = 20, 0.5, 0.05


def t_test(x: Floats, axis: int = -1) -> Any:
    return stats.ttest_1samp(x, 0, axis=axis)


def normal(shift: float, rng: np.random.Generator, size: int) -> Floats:
    return rng.normal(shift, size=(size, N))


def with_scipy(reps: int, vectorized: bool) -> None:
    shifted = partial(np.random.default_rng(1).normal, SHIFT)
    stats.power(t_test, shifted, N, significance=LEVEL, n_resamples=reps, vectorized=vectorized)


def with_desq(reps: int, has_null: bool, **options: Any) -> None:
    null, shifted = partial(normal, 0.0) if has_null else None, {"": partial(normal, SHIFT)}
    result = desq.estimate_power(t_test, null, shifted, tail="pvalue", reps=reps, rng=1, **options)
    result.power(adjusted=has_null)


def against_scipy() -> Iterator[Timing]:
    for reps, vectorized in ((1_000_000, True), (100_000, True), (10_000, True), (1_000, False)):
        ours = partial(with_desq, reps, vectorized=None if vectorized else False)
        contenders = {
            "scipy": partial(with_scipy, reps, vectorized),
            "alone": partial(ours, has_null=False),
            "both": partial(ours, has_null=True),
        }
        seconds = race(contenders, rounds=5 if 1_000 < reps < 1_000_000 else 3)
        alone, both = (seconds[name] / seconds["scipy"] for name in ("alone", "both"))
        case = f"{reps:,} replications {'in batches' if vectorized else 'singly'}"
        measured = f"{seconds['alone']:.3g} s, {alone:.2f} times SciPy's"
        yield Timing(f"Power alone, {case}", measured)
        measured = f"{both:.2f} times SciPy's for power alone, so {both / 2:.2f} a hypothesis"
        yield Timing("The same with the null simulated too", measured)


def on_two_cores() -> Iterator[Timing]:
    for title, reps, vectorized in (("in batches", 1_000_000, True), ("singly", 1_000, False)):
        run = partial(with_desq, reps, True, vectorized=vectorized)
        seconds = race({"one": run, "two": partial(run, workers=2)}, rounds=3)
        gain = seconds["one"] / seconds["two"]
        what = f"Two workers against one, {reps:,} replications {title}"
        yield Timing(what, f"{gain:.2f} times as fast")


def long_run(reps: int) -> tuple[float, float]:
    """Peak megabytes, and the critical value's distance from the exact order statistic."""
    beyond = 0

    def uniform(rng: np.random.Generator, size: int) -> Floats:
        return rng.random(size)

    def run(statistic: Any, **options: Any) -> float:
        result = desq.estimate_power(
            statistic, uniform, reps=reps, rng=1, vectorized=True, **options
        )
        return result.critical_value().value

    def count(x: Floats) -> Floats:
        nonlocal beyond
        beyond += int(np.count_nonzero(x > critical))
        return x

    tracemalloc.start()
    critical = run(lambda x: x, from_null={"": lambda x: x + 0.01})
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    run(count)  # the same draws again
    return peak, abs(beyond - reps * LEVEL) / math.sqrt(reps * LEVEL * (1 - LEVEL))


def memory() -> Iterator[Timing]:
    (short, _), (long, error) = long_run(10**6), long_run(10**8)
    measured = f"{long:.1f} MB against {short:.1f} MB"
    yield Timing("Peak memory at 10⁸ replications and at 10⁶", measured)
    what = "Critical value at 10⁸, from the exact order statistic"
    yield Timing(what, f"{error:.4f} standard errors")


def main() -> None:
    rows = [*against_scipy(), *on_two_cores(), *memory()]
    publish_timings("power", rows)


if __name__ == "__main__":
    main()
