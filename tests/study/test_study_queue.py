"""The compiled queue against SimPy and exact answers."""

from pathlib import Path

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from desq import run_study
from desq.reference import MMc
from desq.study.queue.distributions import Distributions
from desq.study.queue.kernels import idle_servers, serve
from desq.util.errors import InputError


def replay(env, gaps, services, servers):
    queue, waits = simpy.Resource(env, servers), []

    def customer(service, came):
        with queue.request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(service)

    def arrivals():
        for gap, service in zip(gaps, services, strict=True):
            yield env.timeout(gap)
            env.process(customer(service, env.now))

    env.process(arrivals())
    return waits


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20)), min_size=1, max_size=40),
    st.integers(1, 9),
    st.integers(0, 40),
)
def test_the_kernel_gives_simpys_waits_however_the_run_is_chunked(customers, servers, split):
    gaps, services = np.array(customers, float).T.copy()
    env = simpy.Environment()
    expected = replay(env, gaps, services, servers)
    env.run()
    free, waits = idle_servers(servers), np.empty(len(gaps))
    for part in (slice(split), slice(split, None)):
        serve(gaps[part], services[part], free, waits[part])
    assert waits.tolist() == expected


def test_every_metric_agrees_with_a_simpy_model_on_the_same_draws(days):
    def model(env, seed):
        for_gaps, for_services = np.random.default_rng(seed).spawn(2)
        replay(env, for_gaps.exponential(size=1000) / 2.5, for_services.exponential(size=1000), 3)

    metrics = ("wait", "hold", "sojourn", "queue_length", "utilization")
    grid = {"servers": 3, "arrival_rate": 2.5, "customers": 1000}
    compiled, plain = (days(*x, metrics=metrics) for x in [("queue", grid), (model,)])
    for metric in metrics:
        # The compiled line is watched until the last arrival, and utilization is a mean of ratios.
        tolerance = 0.02 if metric in ("queue_length", "utilization") else 1e-9
        expected = plain.estimate(metric).value
        assert compiled.estimate(metric).value == pytest.approx(expected, rel=tolerance)


def test_the_far_tail_reaches_its_precision_around_erlangs_answer():
    grid = {"servers": 5, "arrival_rate": 4}
    study = run_study("queue", grid, quantiles=[0.999], precision=0.05, confidence=0.999, workers=1)
    estimate = study.estimate("wait", 0.999)
    assert estimate.low < MMc(4, 1, 5).quantile(0.999) < estimate.high
    assert estimate.half_width <= 0.05 * estimate.value
    assert study.estimate("utilization").low < 0.8 < study.estimate("utilization").high


def test_mean_waits_match_pollaczek_khinchine_and_overload_is_not_run():
    grid = {
        "cv": [0, 2],
        "load": [0.5, 1.0],
        "service": "gamma(mean=3, cv=cv)",
        "customers": 20_000,
    }
    study = run_study("queue", grid, replications=8, confidence=0.999, warmup=600, workers=1)
    for cv in (0, 2):
        estimate = study.estimate("wait", cv=cv, load=0.5)
        assert estimate.low < 3 * (1 + cv**2) / 2 < estimate.high
        assert 90 < estimate.warmup < 140  # about a hundred customers come in 600
    assert study.to_dict()["work"]["ran"] == 16
    with pytest.raises(InputError, match="overloaded: at load 1 "):
        study.estimate("wait", cv=0, load=1)


@pytest.mark.parametrize(
    ("text", "mean", "cv"),
    [
        ("exponential(rate=4)", 0.25, 1),
        ("deterministic(2)", 2, 0),
        ("gamma(mean=3, sd=1.5)", 3, 0.5),
        ("erlang(2, k=9)", 2, 1 / 3),
        ("lognormal(mean=3, cv=0.8)", 3, 0.8),
        ("weibull(mean=2, cv=1.5)", 2, 1.5),
        ("hyperexponential(cv=2)", 1, 2),
        ("pareto(mean=2, shape=10)", 2, 80**-0.5),
        ("uniform(1, 3)", 2, 12**-0.5),
        ("triangular(0, 0, 3)", 1, 0.5**0.5),
        ([1, 3], 2, 0.5),
        (stats.gamma(4), 4, 0.5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_distributions_have_the_mean_and_spread_that_they_claim(text, mean, cv):
    times = Distributions(Path()).times("service", {"service": text})
    assert (times.mean, times.cv) == pytest.approx((mean, cv))
    draws = times.draw(np.random.default_rng(1), 100_000)
    for values, exact in ((draws, mean), (draws**2, mean**2 * (1 + cv**2))):
        assert abs(values.mean() - exact) <= 4 * stats.sem(values) + 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"service": "lognorml(1, cv=1)"}, "did you mean 'lognormal'"),
        ({"service": "lognormal(3)"}, "takes mean and cv"),
        ({"service": "gamma(men=3, cv=1)"}, "did you mean 'mean'"),
        ({"service": "gamma(mean=3, rate=1, cv=1)"}, "each of them once"),
        ({"service": "gamma(mean=-3, cv=1)"}, "greater than 0"),
        ({"service": "gamma(mean=m, cv=1)"}, "m, which is not a parameter"),
        ({"service": "gamma(mean=print(1), cv=1)"}, "write a number"),
        ({"service": "gamma(3"}, "Cannot read"),
        ({"service": "hyperexponential(cv=0.5)"}, "use gamma"),
        ({"service": 3}, "must name a distribution"),
        ({"service": "missing.csv"}, "missing.csv"),
        ({"service": stats.norm(5)}, "no negative values"),
        ({"servers": 2.5}, "whole number"),
        ({"severs": 2}, "did you mean 'servers'"),
        ({"arrival_rate": 2}, "one of arrival_rate and load"),
    ],
)
def test_a_bad_queue_is_named(change, message):
    with pytest.raises(InputError, match=message):
        run_study("queue", {"load": 0.5} | change, workers=1)
