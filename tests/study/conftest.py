import sys
import textwrap

import pytest
import simpy

from desq import run_study
from desq.parallel import worker
from desq.study import job


def _bank(env, rng, tellers=1, rate=0.7, customers=60):
    desk = simpy.Resource(env, capacity=tellers)

    def customer(service):
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)

    for _ in range(customers):
        yield env.timeout(rng.exponential(1 / rate))
        env.process(customer(rng.exponential()))


@pytest.fixture(autouse=True)
def quick_workers(monkeypatch):
    """An idle thread left by another test would make every worker start afresh."""
    monkeypatch.setattr(worker, "can_fork", lambda: sys.platform == "linux")


@pytest.fixture
def no_forks(monkeypatch):
    """For thousands of replications of a model that leaves nothing behind."""
    monkeypatch.setattr(job, "isolated", lambda work, timeout: work())


@pytest.fixture
def bank():
    """A day at a bank: a small terminating model."""
    return _bank


@pytest.fixture
def days():
    """``run_study`` with defaults that keep a test quick."""

    def run(model, grid=None, **options):
        if not options.keys() & {"precision", "absolute", "target"}:
            options.setdefault("replications", 4)
        return run_study(model, grid, **({"workers": 1, "warmup": None} | options))

    return run


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in a new working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))
        return name

    return write
