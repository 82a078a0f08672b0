"""Coverage and verdicts of MaxTransformMonitor, in and beyond the paper's layout.

python -m studies.max_transform_coverage
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from desq.estimate import Estimate
from desq.monitors.max_transform import METHODS, MaxTransformMonitor
from desq.reference import MH21, MM1, NEAR1
from desq.util.arrays import Floats
from desq.util.progress import progress
from studies._publish import markdown_table, publish

PAGE = Path(__file__).with_name("heidelberger_lewis") / "README.md"
CONFIDENCE = 0.9375
RUNS, UNSTEADY_RUNS = 1000, 200

_PROCESSES: dict[str, NEAR1 | MM1 | MH21] = {
    "NEAR(1), 0.95": NEAR1(0.95, 0.95),
    "M/M/1": MM1(),
    "M/H2/1": MH21(),
}
# Process, p, the values that came, and the monitor's options.
_STEADY: list[tuple[str, float, int, dict[str, Any]]] = [
    ("M/M/1", 0.9, 224_000, {"n": 224_000}),
    ("M/M/1", 0.9, 224_000, {"n": 300_000}),
    ("M/M/1", 0.9, 224_000, {"n": 70_000}),
    ("M/M/1", 0.9, 224_000, {"spacing": 5000}),
    ("M/M/1", 0.9, 224_000, {}),
    ("NEAR(1), 0.95", 0.99, 69_000, {"n": 690_000}),
    ("NEAR(1), 0.95", 0.01, 69_000, {"n": 69_000}),
    ("M/M/1", 0.99, 138_000, {"spacing": 100}),
    ("M/M/1", 0.99, 138_000, {"spacing": 500}),
    ("M/M/1", 0.99, 138_000, {"n": 138_000}),
    ("M/H2/1", 0.99, 138_000, {"n": 138_000}),
    ("M/H2/1", 0.9, 56_000, {"n": 56_000}),
]

_N = 138_000
_TIME = np.linspace(0, 1, _N)
_LEVEL = NEAR1(0.95, 0.95)
_UNSTEADY: dict[str, Callable[[np.random.Generator], Floats]] = {
    "M/M/1 at load 1.0": lambda rng: MM1(10, 10).sample(_N, rng=rng, jobs=0),
    "M/M/1 at load 1.05": lambda rng: MM1(10.5, 10).sample(_N, rng=rng, jobs=0),
    "M/M/1 started with 1,000 jobs": lambda rng: MM1().sample(_N, rng=rng, jobs=1000),
    "NEAR(1), drift of 0.5 sd": lambda rng: _LEVEL.sample(_N, rng=rng) + _TIME / 2,
    "NEAR(1), step of 0.5 sd at half": lambda rng: _LEVEL.sample(_N, rng=rng) + (_TIME > 0.5) / 2,
    "NEAR(1), 8 cycles of 1 sd": lambda rng: _LEVEL.sample(_N, rng=rng) + np.sin(50 * _TIME),
}


def _estimates(values: Floats, p: float, options: dict[str, Any]) -> list[Estimate]:
    monitor = MaxTransformMonitor(p, **options)
    monitor.extend(values)
    return [monitor.estimate(method, CONFIDENCE) for method in METHODS]


def _steady_rows() -> Iterator[list[str]]:
    with progress("Steady runs", len(_STEADY)) as bar:
        for number, (name, p, count, options) in enumerate(_STEADY):
            process, rng = _PROCESSES[name], np.random.default_rng([1, number])
            runs = [_estimates(process.sample(count, rng=rng), p, options) for _ in range(RUNS)]
            exact = process.quantile(p)
            holds = np.array([[each.low <= exact <= each.high for each in run] for run in runs])
            is_ok = np.array([[each.verdict == "ok" for each in run] for run in runs])
            told = ", ".join(f"`{key}={value:_}`" for key, value in options.items()) or "nothing"
            shares = (_percents(each.mean(axis=0)) for each in (holds, is_ok, is_ok & ~holds))
            yield [name, f"{p:g}", f"{count:,}", told, *shares]
            bar.update(number + 1)


def _unsteady_rows() -> Iterator[list[str]]:
    for number, (name, draw) in enumerate(_UNSTEADY.items()):
        rng = np.random.default_rng([2, number])
        runs = [_estimates(draw(rng), 0.99, {"n": _N}) for _ in range(UNSTEADY_RUNS)]
        verdicts = np.array([[each.verdict for each in run] for run in runs])
        shares = ((verdicts == verdict).mean(axis=0) for verdict in ("ok", "not_stationary"))
        yield [name, *map(_percents, shares)]


def _percents(shares: Floats) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def main() -> None:
    header = ["Process", "p", "Values", "Told", "Covered, %", "`ok`, %", "`ok` and missed, %"]
    publish(PAGE, "steady", markdown_table(header, _steady_rows()))
    header = ["Run", "`ok`, %", "`not_stationary`, %"]
    publish(PAGE, "unsteady", markdown_table(header, _unsteady_rows()))


if __name__ == "__main__":
    main()
