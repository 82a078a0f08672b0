import importlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from desq.parallel import executor, worker
from desq.util.errors import InputError


@pytest.fixture(params=["forked", "fresh"])
def pool(request, monkeypatch):
    if request.param == "forked" and sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr(worker, "can_fork", lambda: request.param == "forked")
    with executor(workers=2) as pool:
        yield pool


def test_a_pool_serves_closures_abandoned_maps_and_errors(pool):
    offset, taken = 10, itertools.count()
    endless = pool.map(lambda x: -1, taken)
    assert [result for _, result in itertools.islice(endless, 5)] == [-1] * 5
    assert next(taken) <= 5 + 2 * pool.workers
    assert dict(pool.map(lambda x: x + offset, range(50))) == {i: i + 10 for i in range(50)}
    with pytest.raises(ZeroDivisionError) as caught:
        list(pool.map(lambda x: 1 / x, [1, 0]))
    assert "<lambda>" in caught.value.__notes__[0]
    big = [bytes([i]) * 1_000_000 for i in range(8)]
    assert dict(pool.map(bytes, big)) == dict(enumerate(big))
    assert list(pool.map(abs, [])) == []


def test_a_killed_worker_loses_nothing(tmp_path):
    def die_once(x):
        if x == 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x * x

    with executor(workers=2) as pool:
        assert sorted(pool.map(die_once, range(20))) == [(i, i * i) for i in range(20)]
    assert (tmp_path / "died").exists()


def test_an_item_that_always_kills_its_worker_is_singled_out():
    def fatal(x):
        return os._exit(1) if x == 3 else x

    with executor(workers=2) as pool:
        results = dict(pool.map(fatal, range(8), lost=lambda x: "lost"))
        assert results == {i: "lost" if i == 3 else i for i in range(8)}
        with pytest.raises(InputError, match="died again and again"):
            list(pool.map(fatal, [3]))


def test_a_module_keeps_its_functions_and_attributes_together(pool, tmp_path, monkeypatch):
    (tmp_path / "knobs.py").write_text("SIZE = 1\ndef size():\n    return SIZE\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        knobs = importlib.import_module("knobs")

    def turn(x):
        knobs.SIZE = x
        return knobs.size()

    try:
        assert dict(pool.map(turn, [5, 6])) == {0: 5, 1: 6}
    finally:
        del sys.modules["knobs"]


def test_workers_end_with_a_killed_parent():
    psutil = pytest.importorskip("psutil")
    script = (
        "import os, time\n"
        "from desq.parallel import executor\n"
        "def nap(x): os.write(1, b'%d\\n' % os.getpid()); time.sleep(60)\n"
        "with executor(workers=2) as pool: list(pool.map(nap, range(2)))\n"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
        start = time.monotonic()
        assert parent.stdout.read() == b""  # ends only when no worker holds the pipe
    assert len({each.pid for each in workers}) == 2
    assert time.monotonic() - start < 30


def test_bad_options_and_unpicklable_work_are_named():
    with pytest.raises(InputError, match="workers must be"), executor(workers=0):
        pass
    with pytest.raises(InputError, match="not both"), executor(workers=2, scheduler=object()):
        pass
    lock = threading.Lock()
    with pytest.raises(InputError, match="one worker"), executor(workers=2) as pool:
        list(pool.map(lambda x: lock.locked(), [1]))
