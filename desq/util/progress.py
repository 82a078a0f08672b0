"""A progress line for long runs: on standard error, and only on a terminal."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TextIO

from desq.util.text import encoding_of, printable

_DELAY = 1.0  # seconds before the line first shows
_PAUSE = 0.2  # seconds between two drawings
_BAR = 16


class Bar:
    def __init__(self, description: str, total: float | None, stream: TextIO | None) -> None:
        self._description, self._total, self._stream = description, total, stream
        self._start = monotonic()
        self._due = self._start + _DELAY if stream else math.inf
        self._first: tuple[float, float] | None = None
        self._drawn = 0

    def update(self, done: float, total: float | None = None, detail: str = "") -> None:
        """Say how much is done, and the total if that has changed. Cheap to call often."""
        now = monotonic()
        if total is not None:
            self._total = total
        # The pace is taken from the first update on: start-up and stored work do not count.
        if self._first is None or done < self._first[1]:
            self._first = now, done
        if now >= self._due:
            self._due = now + _PAUSE
            state = self._state(done, now - self._first[0], done - self._first[1])
            self._draw("  ".join(filter(None, [self._description, state, detail])))

    def clear(self) -> None:
        """Wipe the line, to make way for other output. A later update draws it again."""
        if self._drawn:
            self._draw("")

    def _state(self, done: float, seconds: float, gained: float) -> str:
        if not self._total or not math.isfinite(self._total):
            return _clock(monotonic() - self._start)
        share = min(max(done / self._total, 0), 1)
        bar = f"[{'#' * int(share * _BAR):-<{_BAR}}] {int(100 * share):3}%"
        if gained <= 0:
            return bar
        return f"{bar}  {_clock(max(self._total - done, 0) * seconds / gained)} left"

    def _draw(self, line: str) -> None:
        if self._stream is None:
            return
        with suppress(OSError, ValueError):  # a terminal that is gone must not end the run
            columns = os.get_terminal_size(self._stream.fileno()).columns or 80
            line = printable(line, encoding_of(self._stream))[: columns - 1]
            self._stream.write(f"\r{line:<{min(self._drawn, columns - 1)}}\r")
            self._stream.flush()
        self._drawn = len(line)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Bar]:
    bar = Bar(description, total, sys.stderr if _is_terminal(sys.stderr) else None)
    try:
        yield bar
    finally:
        bar.clear()


def _is_terminal(stream: TextIO) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # replaced or closed
        return False


def _clock(seconds: float) -> str:
    """
    >>> _clock(75), _clock(4000)
    ('1:15', '1:06:40')
    """
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"
