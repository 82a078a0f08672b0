import math

import numpy as np
import pytest
from scipy import stats

import desq
from desq.reference import MM1


@pytest.fixture
def pooled(filled):
    return lambda runs: desq.pool(map(filled, runs))


def test_the_quantile_is_that_of_all_values_together(pooled):
    rng = np.random.default_rng(1)
    runs = [rng.exponential(scale, n) for scale, n in [(1, 10), (2, 0), (3, 5000), (1, 700)]]
    pool, everything = pooled(runs), np.concatenate(runs)
    assert len(pool) == len(everything)
    assert pool.quantile(0.9, warmup=None).value == np.quantile(
        everything, 0.9, method="inverted_cdf"
    )
    assert pool.mean(warmup=None).value == pytest.approx(everything.mean())
    assert pool.fraction_above(2, warmup=None).value == pytest.approx(np.mean(everything > 2))


def test_one_symmetric_number_a_replication_gives_the_t_interval(pooled):
    values = np.array([1.0, 3, 4, 5, 7])
    mean = pooled(values[:, None]).mean(warmup=None)
    assert (mean.low, mean.high) == pytest.approx(stats.t.interval(0.95, 4, 4, stats.sem(values)))


def test_five_unequal_replications_keep_coverage(pooled, at_least):
    rng, runs, queue = np.random.default_rng(2), 120, MM1(8, 10)
    lengths, truth = (1000, 2000, 4000, 8000, 20_000), queue.quantile(0.9)
    found = [
        pooled(queue.sample(n, rng=rng, jobs=0) for n in lengths).quantile(0.9) for _ in range(runs)
    ]
    assert sum(each.low <= truth <= each.high for each in found) >= at_least(0.95, runs)


def test_a_shared_warmup_is_cut_from_every_replication(pooled):
    rng, queue = np.random.default_rng(3), MM1()
    pool = pooled(queue.sample(20_000, rng=rng, jobs=200) for _ in range(20))
    assert pool.mean(warmup=None).low > queue.mean()
    assert pool.mean().value == pytest.approx(queue.mean(), abs=2 * pool.mean().half_width)
    assert pool.mean().warmup > 2000


def test_days_that_never_settle_are_fine_without_a_warmup(pooled):
    rng = np.random.default_rng(4)
    pool = pooled(MM1(12, 10).sample(1000, rng=rng, jobs=0) for _ in range(60))
    assert pool.quantile(0.5, warmup=None).verdict == "ok"
    assert pool.quantile(0.5).verdict == "not_stationary"
    assert "whole day" in pool.quantile(0.5).advice


def test_too_few_or_identical_replications_are_not_ok(pooled):
    runs = np.random.default_rng(5).random((3, 1000))
    assert pooled(runs[:1]).mean().high == math.inf
    assert "replications" in pooled(runs).mean(warmup=None).advice
    copies = pooled([runs[0]] * 6).mean()
    assert copies.verdict == "dependent"
    assert "own seed" in copies.advice


def test_levels_pool_by_time():
    short, long = desq.LevelMonitor(), desq.LevelMonitor()
    short.extend([0, 1], [10, 0])
    long.extend([0, 9], [0, 0])
    assert desq.pool([short, long]).mean(warmup=None).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([], "nothing to pool"),
        ([[1.0, 2.0]], "Cannot pool a list"),
        ([desq.Monitor(), desq.LevelMonitor()], "each kind on its own"),
        ([desq.Monitor()] * 2, "twice"),
        (desq.Monitor(), "list of monitors"),
    ],
)
def test_bad_pools_are_refused(members, message):
    with pytest.raises(ValueError, match=message):
        desq.pool(members)


@pytest.mark.parametrize("p", [None, 0.9])
def test_pairing_narrows_the_difference_and_still_covers(p, pooled, at_least):
    rng, runs, queues = np.random.default_rng(6), 80, (MM1(7, 10), MM1(7.2, 10))
    first, second = (queue.quantile(p) if p else queue.mean() for queue in queues)
    hits, ratios = 0, []
    for seeds in rng.integers(2**62, size=(runs, 6)).tolist():
        a, b = (pooled(queue.sample(3000, rng=seed) for seed in seeds) for queue in queues)
        paired, apart = (desq.compare(a, b, p, warmup=None, paired=way) for way in (None, False))
        hits += paired.low <= second - first <= paired.high
        ratios.append(paired.half_width / apart.half_width)
    assert hits >= at_least(0.95, runs)
    assert np.median(ratios) < 0.3


def test_single_runs_compare_as_independent(filled):
    rng = np.random.default_rng(7)
    a, b = filled(rng.normal(0, 3, 10_000)), filled(rng.normal(1, 4, 10_000))
    difference = desq.compare(a, b)
    assert difference.value == b.mean().value - a.mean().value
    assert difference.half_width == pytest.approx(2.07 * 0.05, rel=3 / math.sqrt(2 * 24))
    with pytest.raises(ValueError, match="pools of equal size"):
        desq.compare(a, b, paired=True)


def test_a_comparison_takes_the_worse_verdict(filled):
    steady = filled(np.random.default_rng(8).random(1000))
    assert desq.compare(steady, filled(range(1000))).advice.startswith("In the second scenario")
    empty = desq.compare(desq.Monitor(), steady, 0.5)
    assert (empty.verdict, empty.low, empty.high) == ("too_short", -math.inf, math.inf)
