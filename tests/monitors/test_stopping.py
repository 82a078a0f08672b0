import itertools

import numpy as np
import pytest

import desq
from desq.monitors.stopping_rule import StoppingRule, drain
from desq.reference import MM1


def stop(values, *args, **options):
    monitor = desq.Monitor()
    (estimate,) = drain(iter(values), monitor, StoppingRule(*args, **options))
    return estimate, len(monitor)


def test_a_loose_precision_still_covers(at_least):
    rng, runs, queue = np.random.default_rng(1), 80, MM1(8, 10)
    found = [stop(queue.sample(200_000, rng=rng), 0.9, 0.3)[0] for _ in range(runs)]
    assert all(each.verdict == "ok" and each.half_width <= 0.3 * each.value for each in found)
    hits = sum(each.low <= queue.quantile(0.9) <= each.high for each in found)
    assert hits >= at_least(0.94, runs)


def test_an_absolute_precision_serves_a_value_near_zero():
    estimate, n = stop(np.random.default_rng(2).normal(size=10**6), 0.5, absolute=0.02)
    assert estimate.half_width <= 0.02
    assert 0.4 < n / (1.96 * 1.2533 / 0.02) ** 2 < 2.5


def test_a_quantile_of_exactly_zero_ends_the_run():
    estimate, n = stop(MM1(3, 10).sample(10**5, rng=3), 0.5, 0.05)
    assert (estimate.value, estimate.high, estimate.verdict) == (0, 0, "ok")
    assert n < 10_000


def test_endless_growth_ends_as_not_stationary():
    estimate, n = stop(itertools.count(), 0.9, 0.05)
    assert estimate.verdict == "not_stationary"
    assert n < 10**6


@pytest.mark.parametrize(("limit", "why"), [(10**6, "values ran out"), (3000, "limit of 3,000")])
def test_an_early_end_says_why_and_how_much_longer(limit, why):
    estimate, n = stop(np.random.default_rng(4).random(5000), 0.5, 0.001, limit=limit)
    assert (estimate.verdict, n) == ("too_short", min(limit, 5000))
    assert why in estimate.advice
    assert "times as long" in estimate.advice


def test_a_rule_needs_a_precision():
    with pytest.raises(ValueError, match="give precision"):
        StoppingRule(0.9)
    with pytest.raises(ValueError, match=r"write 5% as 0\.05"):
        StoppingRule(0.9, 5)


def test_a_monitor_that_was_stopped_by_its_own_intervals_pays_for_that(filled, tmp_path):
    values, monitor = np.random.default_rng(5).random(10**5), desq.Monitor()
    (estimate,) = drain(iter(values), monitor, StoppingRule(0.5, 0.02))
    plain = filled(values[: len(monitor)]).quantile(0.5)
    assert (estimate.value, estimate.confidence) == (plain.value, 0.95)
    assert estimate.half_width > plain.half_width
    monitor.save(tmp_path / "m.desq")
    assert monitor.quantile(0.5) == desq.load(tmp_path / "m.desq").quantile(0.5) == estimate
