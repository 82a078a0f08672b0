"""What is kept of the replications: their distributions, their failures, and the first of them."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from desq.parallel import Executor, executor
from desq.power.cells import Cells, Window
from desq.power.experiment import BatchRange, Errors, Evaluations, Experiment
from desq.power.samples import all_failed
from desq.util.arrays import Floats
from desq.util.progress import Bar, progress
from desq.util.text import counted

HELD = 2**17  # replications held as they are, before they go into cells
_WINDOW = 6  # standard errors on either side of a quantile that will be asked for
_HOPELESS = 500  # so many failures with no success end the run


class Record:
    """It depends on the values and their order alone, not on how they were cut up or when read.

    For each statistic, ``shares`` are the probabilities of the null's quantiles that will be asked
    for, and ``cuts`` the fixed values at which the tails will be counted.
    """

    def __init__(
        self,
        experiment: Experiment,
        shares: Sequence[Sequence[float]],
        cuts: Sequence[Sequence[float]],
    ) -> None:
        self.statistics = [(each.name, each.tail) for each in experiment.statistics]
        self.labels = [hypothesis.label for hypothesis in experiment.hypotheses]
        self.reps = 0
        self.failed = np.zeros((len(self.statistics), len(self.labels)), dtype=np.int64)
        self.errors: Errors = {}
        self.listeners: list[Callable[[Floats], None]] = []
        self._shares, self._cuts = shares, cuts
        self._cells = [[Cells() for _ in self.labels] for _ in self.statistics]
        self._pending: list[Floats] = []
        self._head: Floats | None = None
        self._read: dict[tuple[int, int], Cells] = {}

    def add(self, values: Evaluations) -> None:
        numbers = values.numbers
        for listener in self.listeners:
            listener(numbers)
        if any(values.errors.values()):
            self.failed += np.isnan(numbers).sum(axis=2)
            self.errors = {key: text for key, text in values.errors.items() if text} | self.errors
        self._read.clear()
        while numbers.shape[2]:
            if self.reps and self.reps % HELD == 0:
                self._fold()
            room = HELD - self.reps % HELD
            self._pending.append(numbers[..., :room])
            self.reps += self._pending[-1].shape[2]
            numbers = numbers[..., room:]
        if self.reps >= _HOPELESS:
            self.require_successes()

    def require_successes(self) -> None:
        for (row, column), error in self.errors.items():
            if self.failed[row, column] == self.reps:
                which = f"of {self.statistics[row][0]!r} under {self.labels[column]}"
                raise all_failed(which, error)

    def cells(self, row: int, column: int) -> Cells:
        if (row, column) not in self._read:
            self._read[row, column] = self._cells[row][column].including(self._held()[row, column])
        return self._read[row, column]

    @property
    def head(self) -> Floats:
        """The first replications side by side, which show how the columns move together."""
        return self._held() if self._head is None else self._head

    def failures(self) -> list[tuple[int, int, int, str]]:
        """The statistic, hypothesis, count and first error of each column with failures."""
        return [(*key, int(self.failed[key]), error) for key, error in sorted(self.errors.items())]

    def failure_note(self, row: int, column: int) -> str:
        if not (failed := int(self.failed[row, column])):
            return ""
        of = f" of {self.statistics[row][0]!r}" if len(self.statistics) > 1 else ""
        return (
            f"Left out: {failed:,} of {counted(self.reps, 'replication')}{of} under "
            f"{self.labels[column]} failed (first error: {self.errors[row, column]})."
        )

    def _held(self) -> Floats:
        if len(self._pending) > 1:
            self._pending = [np.concatenate(self._pending, axis=2)]
        return self._pending[0]

    def _fold(self) -> None:
        held = self._held()
        self._head, self._pending = self.head, []
        for row, columns in enumerate(self._cells):
            windows: list[Window] = [(cut, cut) for cut in self._cuts[row]]
            for column, cells in enumerate(columns):
                cells = cells.including(held[row, column])
                if column == 0 and cells.n:
                    windows += [_around(cells, share) for share in self._shares[row]]
                columns[column] = cells.coarsened(windows)


def _around(null: Cells, share: float) -> Window:
    reach = _WINDOW * (math.sqrt(null.n * share * (1 - share)) + _WINDOW) / null.n
    return null.quantile(share - reach), null.quantile(share + reach)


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
        group = min(max(group, 1), _LONGEST_TASK)
        if not self.parallel:  # a call of a SciPy test costs as much as a thousand replications
            fitting = experiment.largest_batch * parts // max(reps - record.reps, 1)
            group = max(fitting, 1) if experiment.can_join else 1
        run = _run_apart if self.parallel else _run_together
        tasks = iter(lambda: list(islice(batches, group)), [])
        early: dict[int, list[Evaluations]] = {}
        due = 0
        for index, results in self.pool.map(partial(run, experiment), tasks):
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


def _run_together(experiment: Experiment, batches: list[BatchRange]) -> list[Evaluations]:
    return [experiment.run(batches)]


def _run_apart(experiment: Experiment, batches: list[BatchRange]) -> list[Evaluations]:
    return [experiment.run([batch]) for batch in batches]
