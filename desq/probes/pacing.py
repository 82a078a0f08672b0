"""Showing how far a script has come, from a thread, so that the model itself is left alone."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from simpy.core import StopSimulation

from desq._support.patching import patched
from desq._support.progress import Bar, progress
from desq.probes.watching import Watcher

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
