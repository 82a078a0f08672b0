"""Runs that never settle, for which no interval should say ``ok``."""

from collections.abc import Callable, Iterator

import numpy as np

import desq
from desq.reference import AR1, MH21, MM1, MMc
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, repeat, share

_N = 100_000
_TIME = np.linspace(0, 1, _N)
_PS = (0.5, 0.9, 0.99)


def _shifted_load(rng: np.random.Generator) -> Floats:
    return np.append(MM1(7, 10).sample(_N // 2, rng=rng), MM1(8.5, 10).sample(_N // 2, rng=rng))


def _noise(rng: np.random.Generator) -> Floats:
    """Correlated, with standard deviation 1."""
    process = AR1(0.9)
    return process.sample(_N, rng=rng) / process.quantile(0.841345)


_CASES: dict[str, Callable[[np.random.Generator], Floats]] = {
    "M/M/1 at load 1.0, N = 2,000": lambda rng: MM1(10, 10).sample(2000, rng=rng, jobs=0),
    "M/M/1 at load 1.0, N = 17,000": lambda rng: MM1(10, 10).sample(17_000, rng=rng, jobs=0),
    "M/M/1 at load 1.0": lambda rng: MM1(10, 10).sample(_N, rng=rng, jobs=0),
    "M/H2/1 at load 1.0": lambda rng: MH21(10).sample(_N, rng=rng, jobs=0),
    "M/M/10 at load 1.02": lambda rng: MMc(10.2, 1, 10).sample(_N, rng=rng, jobs=0),
    "M/M/1 at load 1.1": lambda rng: MM1(11, 10).sample(_N, rng=rng, jobs=0),
    "M/M/1, load 0.7 then 0.85": _shifted_load,
    "M/M/1, waits drifting up by 2": lambda rng: MM1().sample(_N, rng=rng) + 2 * _TIME,
    "M/M/1, waits up by 1 in mid-run": lambda rng: MM1().sample(_N, rng=rng) + (_TIME > 0.5),
    "AR(1), drifting down by 0.5 sd": lambda rng: _noise(rng) - 0.5 * _TIME,
    "AR(1), spread growing by half": lambda rng: _noise(rng) * (1 + 0.5 * _TIME),
    "AR(1), 7 cycles of 0.5 sd": lambda rng: _noise(rng) + 0.5 * np.sin(14 * np.pi * _TIME),
}


def main(runs: int) -> None:
    scores = repeat("unsteady", runs, _ask_all)
    rows = [
        [
            name,
            share(max(scores[name, p].ok for p in (None, *_PS))),
            share(scores[name, None].not_stationary),
        ]
        for name in _CASES
    ]
    publish(PAGE, "unsteady", markdown_table(["Run", "Says `ok`", "Says `not_stationary`"], rows))


def _ask_all(rng: np.random.Generator) -> Iterator[tuple[tuple[str, float | None], Outcome]]:
    for name, draw in _CASES.items():
        monitor = desq.Monitor()
        monitor.extend(draw(rng))
        for p, estimate in zip(
            (None, *_PS), [monitor.mean(), *monitor.quantiles(_PS)], strict=True
        ):
            yield (name, p), ([estimate], [np.nan])
