"""Following the environments that a model runs in other processes.

A forked child inherits the watch. A fresh one opens its own, by way of a ``sitecustomize`` module
on its path. Either writes its records to a folder before it sends a result or exits.
"""

import atexit
import json
import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

from desq.probes.environment import WatchedRun
from desq.util.imports import after_import
from desq.visits.run import RunRecord

_SITECUSTOMIZE = """\
import importlib.util, os, sys

sys.path[:] = [place for place in sys.path if place != {folder!r}]
this = sys.modules.pop("sitecustomize")
try:
    import sitecustomize  # the one that this stands in front of
except ImportError:
    sys.modules["sitecustomize"] = this


def follow(simpy):
    if os.path.isdir({folder!r}) and importlib.util.find_spec("desq"):
        from desq.probes.watch import watch_for_parent

        watch_for_parent({folder!r}, {options!r})


try:
    from desq.util.imports import after_import
except ImportError:  # another Python, without desq
    pass
else:
    after_import("simpy", follow)
"""

Runs = Callable[[], list[WatchedRun]]


class Children:
    """The parent's side. ``runs`` gives the watch's own, which a fork inherits."""

    def __init__(self, runs: Runs, forget: Callable[[WatchedRun], None], options: object) -> None:
        self._runs, self._forget, self._parent = runs, forget, os.getpid()
        self._folder, self._path = Path(tempfile.mkdtemp("-desq")), os.environ.get("PYTHONPATH")
        self._records: dict[str, RunRecord] = {}
        self._loky = _loky_workers()
        text = _SITECUSTOMIZE.format(folder=str(self._folder), options=json.dumps(options))
        (self._folder / "sitecustomize.py").write_text(text, encoding="utf-8")
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(self._folder), self._path]))
        _open.append(self)
        _hook_forks()

    def records(self) -> list[RunRecord]:
        for path in self._folder.glob("*.pickle") if os.getpid() == self._parent else ():
            taken = path.rename(path.with_suffix(".taken"))  # its run may go on, and write again
            with taken.open("rb") as file:
                self._records[path.name] = pickle.load(file)
            taken.unlink()
        return list(self._records.values())

    def close(self) -> None:
        if self not in _open or os.getpid() != self._parent:
            return
        _open.remove(self)
        if (workers := _loky_workers()) not in (None, self._loky):
            workers.shutdown()  # joblib would keep them, deaf to the next watch
        self.records()
        shutil.rmtree(self._folder, ignore_errors=True)
        places = os.environ.pop("PYTHONPATH", "").split(os.pathsep)
        rest = os.pathsep.join(place for place in places if place != str(self._folder))
        if rest or self._path is not None:
            os.environ["PYTHONPATH"] = rest


_open: list[Children] = []
_senders: list["Sender"] = []


def _loky_workers() -> Any:
    return getattr(sys.modules.get("joblib.externals.loky.reusable_executor"), "_executor", None)


@cache
def _hook_forks() -> None:
    def in_child() -> None:
        for sender in _senders:
            sender.start_afresh()
        while _open:
            each = _open.pop()
            Sender(each._folder, each._runs, each._forget)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


class Sender:
    """The child's side."""

    def __init__(self, folder: Path, runs: Runs, forget: Callable[[WatchedRun], None]) -> None:
        self._folder, self._runs, self._forget = folder, runs, forget
        self.start_afresh()
        _senders.append(self)
        _hook_exits()

    def start_afresh(self) -> None:
        self._sent = {run: run.clock.now for run in self._runs()}
        self._thread = threading.get_ident()

    def send(self) -> None:
        runs = self._runs() if threading.get_ident() == self._thread else []
        if any(run.clock.is_running for run in runs):  # the model itself is sending something
            return
        for run in runs:
            if self._sent.get(run, run.start) != run.clock.now:
                self._sent[run] = run.clock.now
                path = self._folder / f"{os.getpid()}-{run.number}.part"
                with suppress(FileNotFoundError), path.open("wb") as file:  # or the watch is over
                    pickler = pickle.Pickler(file)
                    pickler.fast = True  # or it would hold every block in memory
                    pickler.dump(run.record())
                    file.flush()
                    path.replace(path.with_suffix(".pickle"))
            if run.clock.env() is None:
                self._sent.pop(run, None)
                self._forget(run)


def _send_all() -> None:
    for sender in _senders:
        sender.send()


def _sending_first(stock: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(stock)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            _send_all()
        except Exception as error:  # the model's own results must still get through
            print(f"desq could not record a run in a child process: {error}", file=sys.stderr)
        return stock(*arguments, **options)

    return call


@cache
def _hook_exits() -> None:
    """A pool's workers are killed once their results are in, so sending one is an exit too."""

    def patch(owner: Any, name: str) -> None:
        setattr(owner, name, _sending_first(getattr(owner, name)))

    def of_connections(module: Any) -> None:
        patch(getattr(module, "PipeConnection", module.Connection), "_send_bytes")

    patch(os, "_exit")
    atexit.register(_send_all)
    after_import("multiprocessing.connection", of_connections)
    after_import("multiprocessing.queues", lambda module: patch(module.Queue, "put"))
