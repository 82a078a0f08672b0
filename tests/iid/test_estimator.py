"""What every estimator for independent data must do."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import binom

from desq import iid
from desq.reference import MM1
from desq.util.errors import InputError


def numbers(estimate):
    return np.array([estimate.value, estimate.low, estimate.high])


def test_intervals_hold_on_awkward_laws(estimate, laws, rng):
    runs, misses = 30, {}
    for name, law in laws.items():
        estimates = [estimate(law(rng.random(1500)), 0.9) for _ in range(runs)]
        assert sum(each.verdict == "ok" for each in estimates) >= runs - 3
        misses[name] = sum(not each.low <= law(0.9) <= each.high for each in estimates)
    assert max(misses.values()) <= binom.isf(1e-4, runs, 0.05), misses
    assert sum(misses.values()) <= binom.isf(1e-3, runs * len(laws), 0.05), misses


@pytest.mark.parametrize("p", [0.01, 0.5, 0.975])
def test_finds_the_quantile(estimate, erratic, rng, p):
    found = estimate(rng.random(40_000), p, confidence=0.999)
    assert found.verdict == "ok"
    assert found.low <= p <= found.high
    assert erratic or found.half_width < 0.5 * min(p, 1 - p)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_chunks_reads_and_pickling_change_nothing(make, rng, p):
    values = rng.standard_cauchy(9000).round(3)
    whole, parts = make(p), make(p)
    whole.extend(values)
    for number, part in enumerate(np.split(values, [1, 2, 31, 33, 33, 300, 2500, 2507, 8000])):
        if number % 2:
            for x in part:
                parts.record(x)
        else:
            parts.extend(iter(part))
        parts = pickle.loads(pickle.dumps(parts))
        parts.quantile(p)
    assert parts.quantile(p) == whole.quantile(p)
    assert (len(parts), parts.nbytes) == (len(values), whole.nbytes)


@pytest.mark.parametrize("p", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("n", [0, 1, 2])
def test_next_to_nothing_is_too_short(estimate, n, p):
    found = estimate([4.0, 7.0][:n], p)
    assert (found.verdict, found.low, found.high) == ("too_short", -math.inf, math.inf)
    assert 4 <= found.value <= 7 if n else math.isnan(found.value)


def test_beyond_the_data_the_far_bound_is_open(estimate, rng):
    values = rng.exponential(size=2000)
    upper, lower = estimate(values, 0.999), estimate(values, 0.001)
    assert (upper.verdict, upper.high) == ("too_short", math.inf)
    assert (lower.verdict, lower.low) == ("too_short", -math.inf)
    assert "record at least" in upper.advice


@pytest.mark.parametrize("constant", [0.0, 0.1, -3e300])
def test_a_constant_is_returned_exactly(estimate, constant):
    found = estimate([constant] * 3000, 0.9)
    assert (*numbers(found), found.verdict) == (constant, constant, constant, "ok")


def test_atoms_are_returned_exactly(estimate, rng):
    mostly_zero = np.maximum(rng.exponential(size=20_000) + math.log(0.3), 0)
    assert estimate(mostly_zero, 0.5).value == 0
    assert estimate(rng.poisson(3, 20_000), 0.5).value == 3


def test_a_constant_start_does_not_freeze_the_estimate(estimate, erratic, rng):
    found = estimate(np.append(np.zeros(300), rng.random(40_000)), 0.9)
    assert found.value > 0 if erratic else found.value == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (3.7, 0), (1e300, 0), (1, 1e9)])
def test_units_do_not_matter(estimate, rng, scale, offset):
    values = rng.exponential(size=5000)
    plain, moved = estimate(values, 0.9), estimate(values * scale + offset, 0.9)
    tolerance = 1e-4 if offset else 1e-9  # the offset rounds the data itself
    assert (numbers(moved) - offset) / scale == pytest.approx(numbers(plain), rel=tolerance)
    assert moved.verdict == plain.verdict


@pytest.mark.parametrize("size", [1.7e308, 5e-324 * 1000])
def test_the_ends_of_the_number_range_are_survived(estimate, rng, size):
    found = estimate(rng.uniform(-1, 1, 5000) * size, 0.75)
    assert found.low <= found.value <= found.high
    assert found.value / size == pytest.approx(0.5, abs=0.2)


def test_a_flipped_sign_loses_nothing(estimate, rng):
    values = rng.exponential(size=20_001)
    upper, lower = estimate(values, 0.9), estimate(-values, 0.1)
    assert -lower.value == pytest.approx(upper.value, abs=upper.half_width)
    assert lower.half_width == pytest.approx(upper.half_width, rel=0.35)


def test_a_higher_confidence_only_widens(estimate, rng):
    values = rng.normal(size=5000)
    narrow, wide = estimate(values, 0.9, confidence=0.5), estimate(values, 0.9, confidence=0.99)
    assert wide.low < narrow.low <= narrow.value == wide.value <= narrow.high < wide.high


def test_queue_waits_are_sent_to_monitor(estimate):
    found = estimate(MM1().sample(5000, rng=1), 0.9)
    assert found.verdict == "dependent"
    assert "desq.Monitor" in found.advice


def test_bad_input_is_refused_and_nothing_is_lost(make, rng):
    estimator = make(0.9)
    estimator.extend(rng.random(1000))
    estimator.record(0.5)
    before = estimator.quantile(0.9)
    for bad in (math.nan, math.inf, "3", None, 1j, [1.0, 2.0], 10**400):
        with pytest.raises(InputError):
            estimator.record(bad)
        with pytest.raises(InputError):
            estimator.extend([1.0, bad])
    for bad in (np.ones((3, 2)), "123", 5.0):
        with pytest.raises(InputError):
            estimator.extend(bad)
    with pytest.raises(InputError, match=r"write 99% as 0\.99"):
        estimator.quantile(99)
    with pytest.raises(InputError, match="confidence"):
        estimator.quantile(0.9, confidence=95)
    assert (len(estimator), estimator.quantile(0.9)) == (1001, before)


def test_a_long_iterator_that_goes_bad_leaves_no_trace(rng):
    estimator = iid.SinglePass(0.9)
    estimator.extend(rng.random(1000))
    before = estimator.quantile()
    with pytest.raises(InputError, match="position 140000"):
        estimator.extend(iter([1.0] * 140_000 + [math.nan]))
    assert (len(estimator), estimator.quantile()) == (1000, before)


def test_the_callers_array_is_neither_changed_nor_kept(make, rng):
    values = rng.random(500)
    copy, estimator = values.copy(), make(0.9)
    estimator.extend(values)
    assert (values == copy).all()
    values[:] = 0
    copy.flags.writeable = False
    twin = make(0.9)
    twin.extend(copy)
    assert estimator.quantile(0.9) == twin.quantile(0.9)


def test_reset_starts_afresh(make, estimate, rng):
    values, estimator = rng.random(2000), make(0.9)
    estimator.extend(np.arange(3000))
    estimator.quantile(0.9)
    estimator.record(1)
    estimator.reset()
    estimator.extend(values)
    assert estimator.quantile(0.9) == estimate(values, 0.9)


def test_only_tracked_quantiles_can_be_asked():
    with pytest.raises(InputError, match=r"tracks p = 0\.99, not 0\.5"):
        iid.MaxTransform(0.99).quantile(0.5)
    with pytest.raises(InputError, match="Say which"):
        iid.Order().quantile()
    with pytest.raises(InputError, match="Say which"):
        iid.Order().quantiles()
    assert iid.MaxTransform(0.01).quantile(1 - 0.99).n == 0
