"""``desq run``: one script, run under a watch from start to end."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from simpy.core import StopSimulation

from desq.options import Options
from desq.probes.run_length import Goal, RunLength
from desq.probes.watch import Watch, check_splits, latest_run, records_of
from desq.results.runs import RunResults, results_of_records
from desq.usercode.loader import run_script, source_of
from desq.util.patches import patched
from desq.util.progress import Bar, progress
from desq.util.text import listed

_PAUSE = 0.25


@contextmanager
def showing_progress(title: str, watch: Watch, detail: Callable[[], str]) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    with progress(title) as bar, ExitStack() as undo:
        reporter = _Reporter(bar, watch, detail)
        for stream in (sys.stdout, sys.stderr):
            if stream.isatty():
                with suppress(AttributeError):
                    undo.enter_context(patched(stream, "write", reporter.yielding(stream.write)))
        reporter.start()
        undo.callback(reporter.join)
        undo.callback(reporter.finished.set)
        yield


class _Reporter(threading.Thread):
    def __init__(self, bar: Bar, watch: Watch, detail: Callable[[], str]) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self._bar, self._watch, self._detail = bar, watch, detail
        self._writing = self._mid_line = False

    def run(self) -> None:
        last = None
        while not self.finished.wait(_PAUSE):
            run = latest_run(self._watch)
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


def run_watched(
    path: Path, arguments: Sequence[str], options: Options, goal: Goal | None, log: str | None
) -> tuple[RunResults, int]:
    """The results, and the script's exit status."""
    source, skipped = source_of(path)
    if goal:
        from desq.util.jit import start_numba

        start_numba()  # its imports must not meet modules that lie beside the script
    gc.freeze()  # the model's garbage collections need not walk through desq
    watch = Watch(options, log)
    length = RunLength(watch, goal, options.warmup) if goal else None
    with (
        watch,
        length.in_charge() if length else nullcontext(),
        showing_progress(path.name, watch, lambda: length.detail if length else ""),
    ):
        ending = run_script(path, arguments, source)
    records, notes = records_of(watch), []
    if ending.words:
        notes.append(f"The script {ending.words}: this is what was recorded until then.")
    else:
        check_splits(watch, records)
    if skipped:
        notes.append(
            f"These lines of the notebook are not Python, and were left out: {listed(skipped)}."
        )
    if length and (series := [each for r in records for each in r.listed_series(options.warmup)]):
        notes += length.notes(series)
    return results_of_records(records, options, notes), ending.status
