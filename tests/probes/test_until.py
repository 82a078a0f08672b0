import itertools
import math
import random

import numpy as np
import pytest
import simpy

import desq
from desq.probes import run_length
from desq.util.errors import InputError


def queue(load, kind=simpy.Resource, customers=math.inf):
    rng, env = random.Random(1), simpy.Environment()
    desk, departures = kind(env), []

    def customer(service):
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)
        departures.append(env.now)

    def arrivals():
        for _ in itertools.takewhile(lambda i: i < customers, itertools.count()):
            yield env.timeout(rng.expovariate(load))
            env.process(customer(rng.expovariate(1)))

    env.process(arrivals())
    return env, desq.attach(desk), departures


def ticking(env):
    while True:
        yield env.timeout(1)


def test_it_stops_at_the_precision_and_the_run_goes_on_as_if_it_had_not():
    env, probe, departures = queue(0.5)
    estimate = desq.run_until(env, probe.wait, p=0.9, precision=0.1, confidence=0.99)
    assert estimate.verdict == "ok"
    assert 0.03 < estimate.half_width / estimate.value <= 0.1
    assert estimate.low <= 2 * math.log(5) <= estimate.high
    end = int(env.now) + 100
    env.run(until=end)
    bare, _, expected = queue(0.5)
    bare.run(until=end)
    assert departures == expected


def test_several_quantiles_and_an_absolute_precision():
    env, probe, _ = queue(0.5)
    estimates = desq.run_until(env, probe.sojourn, p=[0.5, 0.9], absolute=0.5)
    assert [each.verdict == "ok" and each.half_width <= 0.5 for each in estimates] == [True] * 2


def test_the_mean_of_a_level():
    env, probe, _ = queue(0.5)
    estimate = desq.run_until(env, probe.utilization, precision=0.05, confidence=0.99)
    assert estimate.low <= 0.5 <= estimate.high
    assert estimate.half_width <= 0.05 * estimate.value


def test_a_quantile_of_exactly_zero_ends_the_run():
    env, probe, _ = queue(0.3)
    estimate = desq.run_until(env, probe.wait, p=0.5, precision=0.01)
    assert (estimate.value, estimate.high, estimate.verdict) == (0, 0, "ok")


@pytest.mark.parametrize("sleeper", [False, True])
def test_a_model_that_runs_out_of_events(sleeper):
    env, probe, _ = queue(0.5, customers=200)
    if sleeper:
        env.timeout(math.inf)
    estimate = desq.run_until(env, probe.wait, p=0.9, precision=0.01)
    assert (estimate.verdict, len(probe.wait)) == ("too_short", 200)
    assert "ran out of events" in estimate.advice
    assert env.now < math.inf


def test_the_limit():
    env, probe, _ = queue(0.5)
    estimate = desq.run_until(env, probe.wait, p=0.9, precision=0.001, limit=3000)
    assert estimate.verdict == "too_short"
    assert 3000 <= len(probe.wait) < 3030


def test_an_overloaded_queue_ends_by_itself():
    env, probe, _ = queue(5)
    assert desq.run_until(env, probe.wait, p=0.9, precision=0.05).verdict == "not_stationary"


def test_a_growing_queue_ends_the_run_though_the_monitor_looks_calm(monkeypatch):
    monkeypatch.setattr(run_length, "SORTED_BACKLOG", 200)
    env, probe, _ = queue(2, simpy.PriorityResource)
    estimate = desq.run_until(env, probe.hold, p=0.9, precision=0.001)
    assert estimate.verdict == "not_stationary"
    assert "A queue has grown" in estimate.advice


@pytest.mark.parametrize(("guard", "at"), [("SILENT_EVENTS", 10_000), ("SILENT_SECONDS", 0.02)])
def test_events_without_values(env, monkeypatch, guard, at):
    monkeypatch.setattr(run_length, guard, at)
    env.process(ticking(env))
    estimate = desq.run_until(env, desq.Monitor(), p=0.9, precision=0.05)
    assert estimate.verdict == "too_short"
    assert "No value came" in estimate.advice
    assert env.now < 1e6


def test_values_that_only_trickle(env, monkeypatch):
    monkeypatch.setattr(run_length, "MIN_EVENTS", 30_000)
    monitor = desq.Monitor()

    def rarely():
        while True:
            yield env.timeout(1000)
            monitor.record(env.now % 7)

    env.process(ticking(env)), env.process(rarely())
    estimate = desq.run_until(env, monitor, p=0.9, precision=0.05, limit=1000)
    assert "limit of 30,000 events" in estimate.advice


def test_a_plain_iterator():
    rng, monitor = np.random.default_rng(1), desq.Monitor()
    draws = (rng.exponential() for _ in itertools.count())
    estimate = desq.run_until(draws, p=0.9, precision=0.05, confidence=0.99)
    assert estimate.low <= math.log(10) <= estimate.high
    assert desq.run_until([1, 2, 3], monitor, p=0.5, precision=0.05).verdict == "too_short"
    assert len(monitor) == 3


def test_bad_arguments_are_refused_before_anything_runs():
    env, probe, _ = queue(0.5)
    for arguments, options in [
        ((env, probe), {"precision": 0.1}),
        ((env,), {"precision": 0.1}),
        ((probe.wait, env), {"precision": 0.1}),
        ((env, probe.wait), {"p": 99, "precision": 0.1}),
        ((env, probe.wait), {"p": 0.9, "precision": -1}),
    ]:
        with pytest.raises(InputError):
            desq.run_until(*arguments, **options)
    assert env.now == 0
