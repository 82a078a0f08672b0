"""Quick checks against exact answers. The full ones are in studies/coverage."""

import numpy as np
import pytest

import desq
from desq.reference import AR1, GNEAR1, MH21, MM1


def holds(estimate, truth):
    return np.isfinite(estimate.half_width) and estimate.low <= truth <= estimate.high


@pytest.mark.parametrize(
    ("process", "n", "p"),
    [
        (MH21(), 14_000, 0.9),
        (MM1(), 138_000, 0.99),
        (GNEAR1(0.995, 0.995), 7000, 0.5),
        (AR1(0.9), 5000, 0.01),
    ],
)
def test_intervals_hold_on_hard_runs(process, n, p, filled, at_least):
    rng, runs, x = np.random.default_rng(1), 150, process.quantile(p)
    hits = np.zeros(3)
    for _ in range(runs):
        monitor = filled(process.sample(n, rng=rng))
        found = (monitor.quantile(p), monitor.fraction_above(x), monitor.mean())
        hits += [holds(*pair) for pair in zip(found, (x, 1 - p, process.mean()), strict=True)]
    assert hits.min() >= at_least(0.93, runs)


def test_a_long_run_is_ok_and_no_wider_than_it_need_be(filled, at_least):
    rng, runs, queue = np.random.default_rng(2), 150, MM1()
    found = [filled(queue.sample(224_000, rng=rng)).quantile(0.9) for _ in range(runs)]
    assert sum(estimate.verdict == "ok" for estimate in found) >= at_least(0.97, runs)
    needed = 1.96 * np.std([estimate.value for estimate in found])
    assert np.mean([estimate.half_width for estimate in found]) < 1.3 * needed


def test_simultaneous_intervals_hold_together(filled, at_least):
    rng, runs, ps = np.random.default_rng(3), 150, np.linspace(0.1, 0.9, 9)
    hits = 0
    for _ in range(runs):
        found = filled(rng.random(2000)).quantiles(ps, simultaneous=True)
        hits += all(map(holds, found, ps))
    assert hits >= at_least(0.95, runs)
    assert found[0].confidence == 0.95


def test_a_heavy_start_is_cut_and_reported(filled, at_least):
    rng, runs, queue = np.random.default_rng(4), 60, MM1()
    found = [filled(queue.sample(200_000, rng=rng, jobs=1000)).quantile(0.99) for _ in range(runs)]
    assert sum(holds(estimate, queue.quantile(0.99)) for estimate in found) >= at_least(0.95, runs)
    for estimate in found:
        assert estimate.n + estimate.warmup == 200_000
        assert f"first {estimate.warmup:,} values were cut" in estimate.advice


def test_a_queue_at_load_one_is_seldom_ok(filled, at_least):
    rng, runs = np.random.default_rng(5), 150
    found = [filled(MM1(10, 10).sample(12_000, rng=rng, jobs=0)).quantile(0.5) for _ in range(runs)]
    assert sum(estimate.verdict != "ok" for estimate in found) >= at_least(0.97, runs)


TIME = np.linspace(0, 1, 50_000)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (6 * TIME, "keep rising"),
        (-6 * TIME, "keep falling"),
        (3 * (TIME > 0.5), "shifts part-way"),
        (3 * np.sin(2 * np.pi * 9 * TIME), "follow a cycle"),
    ],
)
def test_each_way_of_not_settling_has_its_own_advice(change, advice, filled):
    monitor = filled(AR1(0.8).sample(len(TIME), rng=6) + change)
    for estimate in (monitor.quantile(0.99), monitor.mean(), monitor.fraction_above(1)):
        assert estimate.verdict == "not_stationary"
        assert advice in estimate.advice


@pytest.mark.parametrize("period", [2, 7, 100])
def test_a_regular_series_is_steady(period, filled):
    assert filled(np.arange(100_000) % period).quantile(0.7).verdict == "ok"


def test_running_as_much_longer_as_advised_is_usually_enough(filled, at_least):
    rng, runs, enough = np.random.default_rng(7), 40, 0
    for _ in range(runs):
        advice = filled(MM1().sample(50_000, rng=rng)).quantile(0.99).advice
        factor = int(advice.split()[2])
        enough += desq.quantile(MM1().sample(50_000 * factor, rng=rng), 0.99).verdict == "ok"
    assert enough >= at_least(0.8, runs)
