"""Time-weighted levels."""

import math
from collections.abc import Iterator

import numpy as np

import desq
from desq.reference import NEAR1
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, repeat, share

_LOAD = 0.9
_LENGTHS = (28_000, 280_000)
_QUESTIONS = ("mean", "p = 0.5", "p = 0.9", "p = 0.99", "share above p = 0.9")


def main(runs: int) -> None:
    scores = repeat("levels", runs, _ask_all)
    rows = [
        [name, f"{n:,}", *(share(scores[name, n, question].coverage) for question in _QUESTIONS)]
        for name, n in dict.fromkeys(key[:2] for key in scores)
    ]
    worst = share(max(score.ok_and_miss for score in scores.values()))
    table = markdown_table(["Level", "Records", *_QUESTIONS], rows)
    publish(PAGE, "levels", f"{table}\n\nAt worst, {worst} of runs say `ok` and miss.")


def _jobs_in_system(n: int, rng: np.random.Generator) -> Floats:
    """M/M/1 at the ticks of a Poisson clock: a random walk reflected at 0."""
    walk = (
        rng.geometric(1 - _LOAD) - 1 + np.where(rng.random(n) < _LOAD / (1 + _LOAD), 1, -1).cumsum()
    )
    return walk - np.minimum(np.minimum.accumulate(walk), 0.0)


def _ask_all(rng: np.random.Generator) -> Iterator[tuple[tuple[str, int, str], Outcome]]:
    ps, longest = (0.5, 0.9, 0.99), max(_LENGTHS)
    jobs = [math.ceil(math.log(1 - p) / math.log(_LOAD)) - 1 for p in ps]
    near = NEAR1(0.995, 0.995)
    cases = {
        "Jobs in M/M/1": (
            _jobs_in_system(longest, rng),
            [_LOAD / (1 - _LOAD), *jobs, _LOAD ** (jobs[1] + 1)],
        ),
        "NEAR(1) 0.995, held for random times": (
            near.sample(longest, rng=rng),
            [1, *map(near.quantile, ps), 0.1],
        ),
    }
    times = rng.exponential(size=longest).cumsum()
    for name, (levels, truths) in cases.items():
        monitor = desq.LevelMonitor()
        for n in _LENGTHS:
            monitor.extend(times[len(monitor) : n], levels[len(monitor) : n])
            found = [monitor.mean(), *monitor.quantiles(ps), monitor.fraction_above(truths[2])]
            for question, estimate, truth in zip(_QUESTIONS, found, truths, strict=True):
                yield (name, n, question), ([estimate], [truth])
