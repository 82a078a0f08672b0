import io
import os
import sys

import pytest

from desq.util import progress as module
from desq.util.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def fileno(self):
        return 2


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    monkeypatch.setattr(os, "get_terminal_size", lambda _: os.terminal_size((60, 24)))
    return now


def drawn(monkeypatch, clock, updates, total=100, stream=None):
    stream = stream or Terminal()
    monkeypatch.setattr(sys, "stderr", stream)
    with progress("Running", total) as bar:
        for clock[0], done, *detail in updates:
            bar.update(done, None, *detail)
    return [line for line in stream.getvalue().split("\r") if line]


def test_a_short_run_or_a_pipe_shows_nothing(monkeypatch, clock):
    assert drawn(monkeypatch, clock, [(0, 0), (0.9, 50)]) == []
    assert drawn(monkeypatch, clock, [(0, 0), (9, 50)], stream=io.StringIO()) == []


def test_time_left_ignores_work_that_was_done_before(monkeypatch, clock, capsys):
    line, wiped = drawn(monkeypatch, clock, [(0, 40), (20, 50), (20.01, 51)])
    assert line == "Running  [########--------]  50%  1:40 left"
    assert wiped == " " * len(line)
    assert capsys.readouterr().out == ""


def test_without_a_total_it_shows_the_time_gone_and_never_overflows(monkeypatch, clock):
    line, _ = drawn(monkeypatch, clock, [(0, 0), (65, 5, "\x1b" + "x" * 99)], total=None)
    assert line.startswith(r"Running  1:05  \x1bxxx")
    assert len(line) == 59
