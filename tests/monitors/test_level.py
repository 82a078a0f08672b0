import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq.monitors.level import advance


def level(times, levels):
    monitor = desq.LevelMonitor()
    monitor.extend(times, levels)
    return monitor


def weighted_quantile(times, levels, p):
    order = np.argsort(levels[:-1])
    through = np.diff(times)[order].cumsum()
    return levels[order][np.searchsorted(through, p * through[-1])]


@pytest.fixture(scope="module")
def path():
    rng = np.random.default_rng(1)
    levels = rng.geometric(0.2, 100_000).astype(float)
    return 1e6 + (rng.exponential(size=len(levels)) / np.roll(levels, 1)).cumsum(), levels


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(-5, 5)), min_size=1, max_size=40))
def test_each_level_counts_for_as_long_as_it_held(steps):
    spans, levels = np.array([(1, 0), *steps]).T
    monitor = level(np.append(0, spans.cumsum()), np.append(levels, 99))
    assert monitor.mean(warmup=None).value == pytest.approx(np.average(levels, weights=spans))
    above = monitor.fraction_above(1, warmup=None).value
    assert above == pytest.approx(np.average(levels > 1, weights=spans))


@pytest.mark.parametrize("noise", [0, 1])
def test_a_long_run_matches_the_exact_weighted_answers(noise, path):
    times, levels = path[0], path[1] + noise * np.random.default_rng(2).random(len(path[1]))
    monitor = level(times, levels)
    mean = monitor.mean(warmup=None)
    assert mean.value == pytest.approx(np.average(levels[:-1], weights=np.diff(times)))
    assert mean.n == len(monitor) == len(times)
    for p in (0.1, 0.5, 0.99):
        estimate = monitor.quantile(p, warmup=None)
        slack = noise * estimate.half_width / 4
        assert estimate.value == pytest.approx(weighted_quantile(times, levels, p), abs=slack)
    assert monitor.nbytes < 4e6


def test_record_matches_extend_and_reading_changes_nothing(path):
    monitor = desq.LevelMonitor()
    for count, (time, value) in enumerate(zip(*path, strict=True)):
        monitor.record(time, value)
        if count % 30_000 == 0:
            advance(monitor, time)
            monitor.mean()
    assert monitor.quantiles([0.5, 0.99]) == level(*path).quantiles([0.5, 0.99])


def test_a_long_quiet_spell_counts_in_full(path):
    times, levels = path
    monitor, span = level(times, levels), times[-1] - times[0]
    before = monitor.mean(warmup=None).value
    advance(monitor, times[-1] + 999 * span)
    assert monitor.mean(warmup=None).value == pytest.approx(0.001 * before + 0.999 * levels[-1])


def test_many_records_at_one_moment_have_no_weight():
    monitor = level([0] * 40_000 + [2, 4], [7] * 39_999 + [1, 3, 0])
    assert (monitor.mean(warmup=None).value, len(monitor)) == (2, 40_002)


def test_a_warmup_is_a_span_of_time(path):
    assert level([5, 8, 15], [100, 1, 0]).mean(warmup=3).value == 1
    times, levels = path
    mean = level(times, levels).mean(warmup=1000.5)
    assert 1000.5 <= mean.warmup < 1000.5 + (times[-1] - times[0]) / 64
    spans = np.diff(times.clip(min=times[0] + mean.warmup))
    assert mean.value == pytest.approx(np.average(levels[:-1], weights=spans))


def test_reset_goes_on_from_the_current_level():
    monitor = level([0, 4], [9, 2])
    advance(monitor, 6)
    monitor.reset()
    monitor.extend([7, 10], [6, 0])
    assert monitor.mean(warmup=None).value == pytest.approx(5)


@pytest.mark.parametrize("records", [0, 1])
def test_no_elapsed_time_is_too_short(records):
    estimate = level([3.0][:records], [1.0][:records]).quantile(0.5)
    assert (estimate.verdict, estimate.high) == ("too_short", math.inf)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.record(1, 5), "before 2"),
        (lambda m: m.record(3, math.nan), "nan"),
        (lambda m: m.record("3", 1), "'3'"),
        (lambda m: m.extend([3, 5, 4], [1, 1, 1]), "Time 4 is before 5"),
        (lambda m: m.extend([3, 4], [1]), "one level a time"),
        (lambda m: m.mean(warmup=-1), "at least 0"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(mistake, message):
    monitor = level([0, 2], [4, 0])
    with pytest.raises(ValueError, match=message):
        mistake(monitor)
    assert (len(monitor), monitor.mean().value) == (2, 4)
