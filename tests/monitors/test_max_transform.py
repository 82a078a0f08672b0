"""The estimators: the paper's layout, runs of other lengths, and verdicts."""

import math

import numpy as np
import pytest
import simpy
from scipy import stats

import desq
from desq import MaxTransformMonitor
from desq.monitors.max_transform import quantiles_by_group
from desq.reference import GNEAR1, MH21, MM1, NEAR1

METHODS = ["spectral", "agq", "ngq"]
MODERATE = NEAR1(0.95, 0.95)
INDEPENDENT = NEAR1(0, 0)


def filled(values, p, n=None, **options):
    monitor = MaxTransformMonitor(p, n, **options)
    monitor.extend(values)
    return monitor


def order_statistic(values, p, v):
    maxima = np.sort(values.reshape(v, -1).max(axis=0))
    return maxima[math.floor(len(maxima) * p**v)]


@pytest.mark.parametrize(("p", "v"), [(0.5, 1), (0.9, 7), (0.99, 69), (0.999, 693), (0.01, 69)])
def test_v_takes_the_quantile_to_the_median(p, v):
    assert MaxTransformMonitor(p).v == v


@pytest.mark.parametrize(("p", "v"), [(0.99, 69), (0.99, 17), (0.9, 1)])
def test_with_n_known_the_layouts_are_the_papers(p, v):
    values = MM1().sample(2000 * v, rng=1)
    monitor = filled(values, p, len(values), v=v)
    groups = [order_statistic(group, p, v) for group in np.split(values, 5)]
    assert monitor.estimate("spectral").value == order_statistic(values, p, v)
    assert quantiles_by_group(monitor).tolist() == groups
    ngq, agq = monitor.estimate("ngq", 0.9375), monitor.estimate("agq", 0.9375)
    assert (ngq.low, ngq.value, ngq.high) == (min(groups), np.median(groups), max(groups))
    assert agq.value == pytest.approx(np.mean(groups))
    assert agq.half_width == pytest.approx(2.562 * stats.sem(groups), rel=1e-3)


def test_the_spectral_interval_follows_the_published_recipe():
    values, m = MODERATE.sample(69_000, rng=2), 1000
    maxima, value = values.reshape(69, m).max(axis=0), order_statistic(values, 0.99, 69)
    periodogram = np.abs(np.fft.fft(maxima <= value)[1:51]) ** 2 / m
    logs = np.log(periodogram.reshape(25, 2).mean(axis=1)) + 0.270
    fit, covariance = np.polyfit(4 * np.arange(1, 26) - 1, logs, 2, cov="unscaled")
    spectrum = math.exp(fit[-1] - 0.645 * covariance[-1, -1] / 2)
    bandwidth = np.diff(np.sort(maxima)[[250, 750]])[0] * m ** (-1 / 3)
    density = np.maximum(1 - np.abs(maxima - value) / bandwidth, 0).mean() / bandwidth
    estimate = filled(values, 0.99, 69_000).estimate("spectral", 0.9375)
    assert estimate.half_width == pytest.approx(2.214 * math.sqrt(spectrum / m) / density, rel=2e-3)


def test_ngq_reports_the_confidence_attained():
    values = MODERATE.sample(126_000, rng=3)
    five, nine = (filled(values, 0.9, len(values), groups=g).estimate("ngq") for g in (5, 9))
    assert five.confidence == 0.9375
    assert "groups=6" in five.advice
    assert (nine.confidence, nine.advice) == (1 - 20 / 512, "")


@pytest.mark.parametrize(
    ("p", "options"),
    [
        (0.9, {"n": 22_222}),
        (0.9, {"n": 30_000}),
        (0.9, {"n": 100_000}),
        (0.9, {"n": 19_000}),
        (0.9, {"n": 2000}),
        (0.9, {"spacing": 700}),
        (0.9, {}),
        (0.1, {"n": 21_000}),
    ],
    ids=str,
)
def test_intervals_hold_however_many_values_came(p, options):
    process, runs, rng = NEAR1(0.9, 0.9), 120, np.random.default_rng(4)
    monitors = [filled(process.sample(21_000, rng=rng), p, **options) for _ in range(runs)]
    exact = process.quantile(p)
    for method in METHODS:
        estimates = [monitor.estimate(method, 0.9375) for monitor in monitors]
        hits = sum(each.low <= exact <= each.high for each in estimates)
        values = [each.value for each in estimates]
        assert hits >= stats.binom.ppf(1e-4, runs, 0.9375)
        assert abs(np.mean(values) - exact) < 4 * stats.sem(values)
        assert np.mean([each.half_width for each in estimates]) < 4 * np.std(values)
        assert sum(each.verdict == "ok" for each in estimates) > 0.9 * runs
        assert {each.n for each in estimates} == {21_000}


def test_only_the_maxima_are_kept():
    values = INDEPENDENT.sample(2_070_000, rng=5)
    column_bytes = values.nbytes / 69
    assert filled(values, 0.99, len(values)).nbytes <= 2 * column_bytes + 2048
    assert filled(values, 0.99, spacing=1000).nbytes <= 1.3 * column_bytes
    assert filled(values[:10], 0.99, 10**12).nbytes < 3000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options", [{"spacing": 1}, {"spacing": 50}, {"n": 5000}, {"n": 20_000}], ids=str
)
def test_a_spacing_within_the_dependence_is_named(method, options):
    values = MH21().sample(options.get("n", 500_000), rng=6)
    estimate = filled(values, 0.99, **options).estimate(method)
    assert estimate.verdict == "too_short"
    assert "spacing" in estimate.advice


def test_a_period_that_divides_the_spacing_is_not_ok():
    values = INDEPENDENT.sample(138_000, rng=7) * np.tile([1, 1, 1, 5], 34_500)
    resonant, prime = filled(values, 0.99, len(values)), filled(values, 0.99, spacing=1999)
    assert resonant.estimate().verdict == "not_stationary"
    assert "cycle that fits the spacing" in resonant.estimate().advice
    assert prime.estimate().verdict == "ok"
    assert abs(prime.estimate().value - 5 * math.log(25)) < 2 * prime.estimate().half_width


def test_the_spectral_interval_is_not_trusted_on_an_alternating_series():
    monitor = filled(GNEAR1(0.995, 0.995).sample(7000, rng=8), 0.5, 7000)
    assert "alternate" in monitor.estimate("spectral").advice
    assert monitor.estimate("agq").verdict == "ok"


def test_a_v_that_leaves_no_column_below_the_quantile_is_named():
    estimate = filled(INDEPENDENT.sample(100_000, rng=9), 0.9, 100_000, v=100).estimate()
    assert (estimate.verdict, estimate.low) == ("too_short", -math.inf)
    assert "smaller v" in estimate.advice


N = 140_000
TIME = np.linspace(0, 1, N)
UNSTEADY = {
    "overload": lambda rng: MM1(11, 10).sample(N, rng=rng, jobs=0),
    "drift": lambda rng: MODERATE.sample(N, rng=rng) + TIME,
    "shift": lambda rng: MODERATE.sample(N, rng=rng) + (TIME > 0.5),
    "late shift": lambda rng: MODERATE.sample(N, rng=rng) - (TIME > 0.8),
    "cycle": lambda rng: MODERATE.sample(N, rng=rng) + np.sin(50 * TIME),
    "spread": lambda rng: rng.normal(size=N) * (1 + TIME),
    "warm-up": lambda rng: MM1().sample(N, rng=rng, jobs=1000),
}


@pytest.mark.parametrize("kind", UNSTEADY)
@pytest.mark.parametrize("p", [0.5, 0.99, 0.1])
def test_a_run_that_does_not_settle_is_never_ok(kind, p):
    rng = np.random.default_rng(10)
    monitors = [filled(UNSTEADY[kind](rng), p, n) for n in (N, None)]
    verdicts = {each.estimate(method).verdict for each in monitors for method in METHODS}
    assert "ok" not in verdicts
    if kind in ("overload", "drift", "warm-up"):
        assert verdicts == {"not_stationary"}


def test_reset_cuts_a_warm_up():
    values = MM1().sample(1_020_000, rng=11, jobs=1000)
    monitor = filled(values[:20_000], 0.9, 10**6)
    monitor.reset()
    monitor.extend(values[20_000:])
    assert monitor.estimate() == filled(values[20_000:], 0.9, 10**6).estimate()
    assert monitor.estimate().verdict == "ok"


def test_a_probe_streams_waits_into_it():
    env, rng, waits = simpy.Environment(), np.random.default_rng(12), []
    desk, monitor = simpy.Resource(env), MaxTransformMonitor(0.9, spacing=100)
    desq.attach(desk, wait=monitor)

    def customer():
        arrived = env.now
        with desk.request() as request:
            yield request
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential(0.5))

    def source():
        while True:
            yield env.timeout(rng.exponential(1))
            env.process(customer())

    env.process(source())
    env.run(until=3000)
    assert monitor.estimate() == filled(waits, 0.9, spacing=100).estimate()
    assert len(monitor) == len(waits) > 2500
