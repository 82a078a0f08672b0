"""Pools of replications, and differences between scenarios."""

from collections.abc import Iterable, Iterator

import numpy as np

import desq
from desq import Estimate
from desq.monitors.pooling import Pool
from desq.reference import MM1
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, repeat, share

_PS = (0.5, 0.9, 0.99)
_BUSY, _CALMER = MM1(), MM1(8.5, 10)
_DAY = 200


def main(runs: int) -> None:
    scores = repeat("replications", runs, _ask_all)
    rows = [
        [name, *(share(scores[name, p].coverage) for p in (None, *_PS))]
        for name in dict.fromkeys(name for name, _ in scores)
    ]
    worst = share(max(score.ok_and_miss for score in scores.values()))
    table = markdown_table(["Case", "mean", *(f"p = {p}" for p in _PS)], rows)
    publish(PAGE, "replications", f"{table}\n\nAt worst, {worst} of runs say `ok` and miss.")


def _monitor(values: Floats) -> desq.Monitor:
    monitor = desq.Monitor()
    monitor.extend(values)
    return monitor


def _pool(runs: Iterable[Floats]) -> Pool:
    return desq.pool(map(_monitor, runs))


def _truths(queue: MM1) -> Floats:
    return np.array([queue.mean(), *map(queue.quantile, _PS)])


def _ask_all(rng: np.random.Generator) -> Iterator[tuple[tuple[str, float | None], Outcome]]:
    for name, (estimates, truths) in _cases(rng):
        for p, estimate, truth in zip((None, *_PS), estimates, truths, strict=True):
            yield (name, p), ([estimate], [truth])


def _cases(rng: np.random.Generator) -> Iterator[tuple[str, tuple[list[Estimate], Floats]]]:
    steady = {
        "5 runs of 16,000, started empty": ([16_000] * 5, 0),
        "5 runs of 2,000 to 50,000, started empty": ([2000, 5000, 10_000, 20_000, 50_000], 0),
        "5 runs of 16,000, started with 113 jobs": ([16_000] * 5, 113),
        "30 runs of 4,000, started empty": ([4000] * 30, 0),
    }
    for name, (lengths, jobs) in steady.items():
        pool = _pool(_BUSY.sample(n, rng=rng, jobs=jobs) for n in lengths)
        yield name, ([pool.mean(), *pool.quantiles(_PS)], _truths(_BUSY))

    # Each day is a busy queue's waits in rising order: far from steady, with a known mixture.
    for days in (5, 30):
        pool = _pool(np.sort(MM1(7, 10).sample(_DAY, rng=rng)) for _ in range(days))
        estimates = [pool.mean(warmup=None), *pool.quantiles(_PS, warmup=None)]
        yield f"{days} terminating days of {_DAY}", (estimates, _truths(MM1(7, 10)))

    seeds = rng.integers(2**62, size=10).tolist()
    calmer = _pool(_CALMER.sample(16_000, rng=seed, jobs=0) for seed in seeds[:5])
    pairs: dict[str, tuple[Pool | desq.Monitor, Pool | desq.Monitor]] = {
        f"`compare`, 5 runs each, {name} seeds": (
            calmer,
            _pool(_BUSY.sample(16_000, rng=seed, jobs=0) for seed in chosen),
        )
        for name, chosen in (("shared", seeds[:5]), ("separate", seeds[5:]))
    }
    singles = [_monitor(queue.sample(100_000, rng=rng)) for queue in (_CALMER, _BUSY)]
    pairs["`compare`, one run of 100,000 each"] = singles[0], singles[1]
    for name, (a, b) in pairs.items():
        estimates = [desq.compare(a, b, p) for p in (None, *_PS)]
        yield name, (estimates, _truths(_BUSY) - _truths(_CALMER))
