"""A real scheduler and worker processes, started here on the loopback address."""

import os
import signal
import socket

import pytest

from desq.parallel import cluster, executor
from desq.util.errors import InputError

distributed = pytest.importorskip("distributed")

LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    # Even with no dashboard, the scheduler would claim port 8787 for its health check.
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_dask_gives_the_numbers_of_one_worker_and_never_runs_stale_code(client, days, write):
    model = "import random, scale\ndef simulate(x): return [scale.BY * x * random.random()] * 3"
    write("remote_model.py", model)
    answers = []
    for by, scheduler in ((1, client), (1000, client.scheduler.address)):
        write("scale.py", f"BY = {by}")
        study = days("remote_model.py", {"x": [1, 2]}, workers=None, scheduler=scheduler)
        assert study.to_dict() == days("remote_model.py", {"x": [1, 2]}).to_dict()
        answers.append(study.estimate("output", x=1).value)
    assert answers[1] == pytest.approx(1000 * answers[0])
    assert client.status == "running"


def test_a_killed_dask_worker_loses_nothing(client, tmp_path):
    workers = set(client.run(os.getpid).values())

    def die_once(x):
        assert os.getppid() in workers or (tmp_path / "died").exists()
        if x == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getppid(), signal.SIGKILL)  # the Dask worker, whose child this is
        return -x

    with executor(scheduler=client) as pool:
        assert pool.workers == 2
        assert dict(pool.map(die_once, range(30))) == {x: -x for x in range(30)}
        with pytest.raises(ZeroDivisionError):
            list(pool.map(lambda x: 1 / x, [0]))
    assert (tmp_path / "died").exists()


def test_a_scheduler_that_is_absent_or_has_no_workers_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="Cannot reach"), executor(scheduler=address):
            pass
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty:
        monkeypatch.setattr(cluster, "PATIENCE", 10)
        with executor(scheduler=empty.scheduler_address) as pool:
            monkeypatch.setattr(cluster, "PATIENCE", 0.2)
            with pytest.raises(InputError, match="has no workers"):
                list(pool.map(abs, [1]))
