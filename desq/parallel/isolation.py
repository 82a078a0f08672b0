"""Running one task in a process of its own, which leaves nothing behind and may crash or hang."""

import gc
import multiprocessing
import os
import select
import signal
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from desq.parallel import pickles
from desq.parallel.worker import Task, Worker

Result = TypeVar("Result")


class ProcessLost(Exception):
    """The process gave no result. The message says how it ended."""


def has_fork() -> bool:
    return hasattr(os, "fork")


def isolated(work: Callable[[], Result], timeout: float | None = None) -> Result:
    """In a fork, or where there is none in a new Python, to which ``work`` is pickled."""
    return pickles.outcome((_in_fork if has_fork() else _in_new_process)(work, timeout))


def _in_fork(work: Callable[[], object], timeout: float | None) -> bytes:
    (replies, reply_end), (lifeline, held_end) = os.pipe(), os.pipe()
    pickles.flush()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the caller has looked
        child = os.fork()
    if not child:
        os.close(held_end)
        _serve(work, reply_end, lifeline)
    os.close(reply_end)
    os.close(lifeline)
    try:
        reply, status = _receive(replies, child, timeout)
    finally:
        for kill in (os.killpg, os.kill):  # with whatever it started
            with suppress(OSError):
                kill(child, signal.SIGKILL)
        with suppress(ChildProcessError):
            os.waitpid(child, 0)
        os.close(replies)
        os.close(held_end)
    if reply is None:
        raise ProcessLost(_how_it_ended(status))
    return reply


def _serve(work: Callable[[], object], reply_end: int, lifeline: int) -> NoReturn:
    import fcntl

    try:
        gc.freeze()  # a collection would touch, and so copy, every page of the parent
        os.setpgid(0, 0)
        # When the parent is gone its end closes, and the signal for that ends this group.
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        vars(multiprocessing.current_process())["_config"].pop(
            "daemon", None
        )  # it may have children
        reply = pickles.reply_of(work)
        with open(reply_end, "wb", closefd=False) as pipe:
            pipe.write(len(reply).to_bytes(8) + reply)
    finally:
        os._exit(0)


def _receive(pipe: int, child: int, timeout: float | None) -> tuple[bytes | None, int]:
    """The reply, or else the exit code. The child's own children may keep the pipe open."""
    deadline, received = time.monotonic() + (timeout or float("inf")), bytearray()
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    while len(received) < 8 or len(received) - 8 < int.from_bytes(received[:8]):
        if (left := deadline - time.monotonic()) <= 0:
            raise _timed_out(timeout)
        is_ready = poll.poll(1000 * min(left, 0.2))
        if is_ready and (more := os.read(pipe, 2**20)):
            received += more
        elif (ended := os.waitpid(child, os.WNOHANG))[0]:
            return None, os.waitstatus_to_exitcode(ended[1])
        elif is_ready:
            time.sleep(0.001)
    return bytes(memoryview(received)[8:]), 0


def _in_new_process(work: Callable[[], object], timeout: float | None) -> bytes:
    worker = Worker([])
    try:
        # The first task only loads the work, so that the time limit is the work's own.
        function = pickles.wrap(_Twice(work))
        for is_real, limit in ((False, None), (True, timeout)):
            worker.send(Task(pickles.dumps(is_real), function))
            if not worker.pipe.poll(limit):
                raise _timed_out(timeout)
            reply = worker.receive()[1]
        return reply
    except (EOFError, OSError):
        raise ProcessLost("its process died") from None
    finally:
        worker.stop()


class _Twice:
    def __init__(self, work: Callable[[], object]) -> None:
        self._work = work

    def __call__(self, is_real: bool) -> Any:
        return self._work() if is_real else None


def _timed_out(timeout: float | None) -> ProcessLost:
    return ProcessLost(f"it was still running after the timeout of {timeout:g} s")


def _how_it_ended(code: int) -> str:
    if code >= 0:
        return f"its process exited with status {code}"
    hint = (
        ", as when memory runs out" if -code == signal.SIGKILL and sys.platform == "linux" else ""
    )
    return f"its process died of {signal.Signals(-code).name}{hint}"
