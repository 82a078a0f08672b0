"""Running an experiment's batches on any number of workers, and recording them in order."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from desq._support.executors import Executor, executor
from desq._support.progress import Bar, progress
from desq.power.experiment import Batch, Experiment, Values
from desq.power.record import HELD, Record

_TASKS_PER_WORKER = 32  # enough for all to finish at nearly the same time
_LONGEST_TASK = 16  # batches


@dataclass(frozen=True)
class Runner:
    pool: Executor
    bar: Bar
    parallel: bool

    def prepare(self, experiment: Experiment, reps: int, batch: int | None) -> Experiment:
        ready = experiment.prepared(reps, batch, self.parallel)
        for doubt in ready.doubts:
            warnings.warn(doubt, stacklevel=4)
        return ready

    def extend(
        self, experiment: Experiment, record: Record, reps: int, goal: float = 0, detail: str = ""
    ) -> None:
        """Bring ``record`` up to ``reps`` replications; ``goal`` is where the run may end."""
        parts, batches = experiment.batches(record.reps, reps)
        # Batches travel in groups to spare messages. The values do not depend on the grouping.
        group = min(parts // (_TASKS_PER_WORKER * self.pool.workers), HELD * parts // reps)
        group = min(max(group, 1), _LONGEST_TASK) if self.parallel else 1
        tasks = iter(lambda: list(islice(batches, group)), [])
        early: dict[int, list[Values]] = {}
        due = 0
        for index, results in self.pool.map(partial(_run_task, experiment), tasks):
            early[index] = results
            while due in early:
                for values in early.pop(due):
                    record.add(values)
                due += 1
            self.bar.update(record.reps, max(goal, reps), detail)
        record.require_successes()


@contextmanager
def runner(description: str, workers: int | None, scheduler: Any) -> Iterator[Runner]:
    if scheduler is not None and workers == 1:  # the default, which a scheduler overrides
        workers = None
    with executor(workers, scheduler) as pool, progress(description) as bar:
        yield Runner(pool, bar, parallel=scheduler is not None or pool.workers > 1)


def _run_task(experiment: Experiment, batches: list[Batch]) -> list[Values]:
    return [experiment.run(batch) for batch in batches]
