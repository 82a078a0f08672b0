"""``desq run``: one script, run under a watcher from start to end."""

import gc
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from simpy.core import StopSimulation

from desq.monitors.base import RunMonitor
from desq.monitors.pooling import pool
from desq.monitors.series import Series, Warmup
from desq.probes.run_length import Goal, Steering
from desq.probes.watch import Watcher
from desq.usercode.script import run_script
from desq.util.patches import patched
from desq.util.progress import Bar, progress
from desq.visits.resource import start_numba

_PAUSE = 0.25


@contextmanager
def showing_progress(title: str, watcher: Watcher, detail: Callable[[], str]) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    with progress(title) as bar, ExitStack() as undo:
        reporter = _Reporter(bar, watcher, detail)
        for stream in (sys.stdout, sys.stderr):
            if stream.isatty():
                with suppress(AttributeError):
                    undo.enter_context(patched(stream, "write", reporter.yielding(stream.write)))
        reporter.start()
        undo.callback(reporter.join)
        undo.callback(reporter.finished.set)
        yield


class _Reporter(threading.Thread):
    def __init__(self, bar: Bar, watcher: Watcher, detail: Callable[[], str]) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self._bar, self._watcher, self._detail = bar, watcher, detail
        self._writing = self._mid_line = False

    def run(self) -> None:
        last = None
        while not self.finished.wait(_PAUSE):
            run = self._watcher._latest
            if run is None:
                continue
            now = run.clock.now
            if (run, now) == last:  # the script is busy with something else, such as a prompt
                self._bar.clear()
            elif not self._mid_line:
                which = f"run {run.number}, " if run.number else ""
                span = _end_of(run.clock.env(), run.start) - run.start
                self._bar.update(now - run.start, span, f"{which}time {now:,.0f}{self._detail()}")
            last = run, now

    def yielding(self, write: Callable[[str], int]) -> Callable[[str], int]:
        """``write``, but wiping the progress line before the script's own text."""

        def make_way(text: str) -> int:
            if threading.current_thread() is not self and not self._writing and text:
                self._writing = self._mid_line = True
                try:
                    self._bar.clear()
                finally:
                    self._writing = False
                self._mid_line = not text.endswith("\n")
            return write(text)

        return make_way


def _end_of(env: Any, default: float) -> float:
    """The time at which ``env.run(until=...)`` will stop."""
    for time, *_, event in list(getattr(env, "_queue", ())):
        if StopSimulation.callback in (event.callbacks or ()):
            return float(time)
    return default


def pooled(series: list[Series]) -> list[Series]:
    """One series for each name and metric."""
    groups: dict[tuple[str, str], list[Series]] = {}
    for each in series:
        groups.setdefault((each.name, each.metric), []).append(each)
    return [each for group in groups.values() for each in _pooled(group)]


def _pooled(group: list[Series]) -> list[Series]:
    monitors = [each.source for each in group if isinstance(each.source, RunMonitor)]
    if len(monitors) < max(len(group), 2):  # alone, or of a kind that cannot be pooled
        return group
    counts: Counter[str] = Counter()
    for each in group:
        counts.update(each.counts)
    cuts = [each.warmup for each in group if not isinstance(each.warmup, str | None)]
    notes = group[0].notes
    if any(each.notes != notes for each in group):
        notes = tuple(f"In the first replication: {note}" for note in notes)
    together = replace(
        group[0],
        source=pool(monitors),
        run=0,
        notes=notes,
        warmup=max(cuts) if cuts else group[0].warmup,  # a pool takes one cut for all
        counts={**counts, "replications": len(group)} if counts else {},
    )
    return [together]


class Observation(NamedTuple):
    series: list[Series]
    notes: list[str]
    status: int


def observe(
    path: Path, arguments: Sequence[str], *, warmup: Warmup, goal: Goal | None, pool: bool
) -> Observation:
    start_numba()  # its imports must not meet modules that lie beside the script
    gc.freeze()  # the model's garbage collections need not walk through Numba
    watcher = Watcher(warmup=warmup)
    steering = Steering(watcher, goal) if goal else None
    with (
        watcher,
        steering.in_charge() if steering else nullcontext(),
        showing_progress(path.name, watcher, lambda: steering.detail if steering else ""),
    ):
        outcome = run_script(path, arguments)
    series = watcher._series()
    notes = watcher._notes(series)
    if outcome.ending and series:
        notes.insert(0, f"The script {outcome.ending}: this is what was recorded until then.")
    if steering and series:
        notes += steering.notes(series)
    runs = len({each.run for each in series})
    if pool and runs > 1:
        notes.append(f"The {runs:,} environments are pooled as replications of one scenario.")
        series = pooled(series)
    elif pool and runs:
        notes.append("There is nothing to pool: the script ran one environment.")
    elif runs > 1:
        notes.append(f"If the {runs:,} environments are replications of one scenario, add --pool.")
    return Observation(series, notes, outcome.status)
