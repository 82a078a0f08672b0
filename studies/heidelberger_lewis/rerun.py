"""The published rows, and the simulation of each."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from desq.monitors.max_transform import MaxTransformMonitor
from desq.reference import GNEAR1, MH21, MM1, NEAR1
from desq.util.arrays import Floats
from desq.util.progress import progress

CONFIDENCE = 0.9375
PROCESSES: dict[str, NEAR1 | GNEAR1 | MM1 | MH21] = {
    "near.95": NEAR1(0.95, 0.95),
    "near.995": NEAR1(0.995, 0.995),
    "gnear.995": GNEAR1(0.995, 0.995),
    "mm1": MM1(),
    "mh2": MH21(),
}
_QUESTIONS = {
    "spectral2": ("spectral", 2),
    "spectral3": ("spectral", 3),
    "agq": ("agq", 2),
    "ngq": ("ngq", 2),
}


class Setting(NamedTuple):
    process: str
    p: float
    n: int
    v: int

    @property
    def exact(self) -> float:
        return PROCESSES[self.process].quantile(self.p)


class Row(NamedTuple):
    table: int
    setting: Setting
    method: str
    replications: int
    figures: dict[str, float]


class Outcome(NamedTuple):
    """One entry a replication."""

    values: Floats
    lows: Floats
    highs: Floats


Outcomes = dict[tuple[Setting, str], Outcome]


def published(name: str) -> list[Row]:
    rows = []
    with Path(__file__).with_name(name).open(encoding="utf-8") as file:
        for line in csv.DictReader(file):
            table, n, v, count = (int(line.pop(key)) for key in ("table", "n", "v", "replications"))
            setting = Setting(line.pop("process"), float(line.pop("p")), n, v)
            method = line.pop("method", "spectral2")  # Table 2 is of its point estimate
            figures = {key: float(text) for key, text in line.items()}
            rows.append(Row(table, setting, method, count, figures))
    return rows


def simulate(rows: Iterable[Row], replications: int, seed: int) -> Outcomes:
    """The rows of one process share a replication's run, as in the paper: each takes its start."""
    plan: dict[str, dict[Setting, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row in rows:
        plan[row.setting.process][row.setting].add(row.method)
    answers = defaultdict(list)
    with progress("Replications", replications) as bar:
        for replication in range(replications):
            for process, settings in plan.items():
                rng = np.random.default_rng([seed, list(PROCESSES).index(process), replication])
                run = PROCESSES[process].sample(max(each.n for each in settings), rng=rng)
                for setting, methods in settings.items():
                    monitor = MaxTransformMonitor(setting.p, setting.n, v=setting.v)
                    monitor.extend(run[: setting.n])
                    for method in methods:
                        answers[setting, method].append(_answer(monitor, method))
            bar.update(replication + 1)
    return {key: Outcome(*np.array(found).T) for key, found in answers.items()}


def _answer(monitor: MaxTransformMonitor, method: str) -> tuple[float, ...]:
    name, degree = _QUESTIONS[method]
    estimate = monitor.estimate(name, CONFIDENCE, degree)
    return estimate.value, estimate.low, estimate.high
