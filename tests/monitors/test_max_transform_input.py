"""Awkward and bad input, chunking and saving."""

import copy
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq import MaxTransformMonitor
from desq.reference import MM1, NEAR1
from desq.util.archive import pack
from desq.util.errors import InputError

METHODS = ["spectral", "agq", "ngq"]
WAITS = NEAR1(0.8, 0.8).sample(35_000, rng=1)
LAYOUTS = st.one_of(
    st.fixed_dictionaries({"n": st.integers(1, 4000)}),
    st.fixed_dictionaries({"spacing": st.integers(1, 400)}),
    st.just({}),
)


def answers(values, p, **options):
    return estimates(filled(values, p, **(options or {"n": len(values) or None})))


def filled(values, p, **options):
    monitor = MaxTransformMonitor(p, **options)
    monitor.extend(values)
    return monitor


def estimates(monitor):
    return [monitor.estimate(method) for method in METHODS]


def numbers(found):
    return np.array([(each.low, each.value, each.high) for each in found])


def test_the_median_wait_at_low_load_is_exactly_zero():
    for estimate in answers(MM1(3, 10).sample(20_000, rng=2), 0.5):
        assert (estimate.low, estimate.value, estimate.high, estimate.verdict) == (0, 0, 0, "ok")


@pytest.mark.parametrize("options", [{}, {"n": 30_000}, {"spacing": 123}], ids=str)
@pytest.mark.parametrize("p", [0.01, 0.5, 0.99])
def test_a_constant_gives_that_constant(p, options):
    found = answers(np.full(20_000, 0.1), p, **options)
    assert (numbers(found) == 0.1).all()
    assert {each.verdict for each in found} == {"ok"}


@pytest.mark.parametrize("p", [1 - math.exp(-3) - 0.001, 1 - math.exp(-3) + 0.001, 0.9])
def test_integer_data_gives_values_that_occurred_and_intervals_that_hold(p):
    rng, exact = np.random.default_rng(3), math.floor(-math.log1p(-p))
    runs = [answers(np.floor(NEAR1(0.8, 0.8).sample(14_000, rng=rng)), p) for _ in range(100)]
    lows, values, highs = np.array([numbers(found) for found in runs]).T
    assert np.isin(values, [2, 3]).all()
    assert ((lows <= exact) & (exact <= highs)).sum(axis=1).min() >= 85  # 3.5 errors below 93.75


@pytest.mark.parametrize("options", [{}, {"n": 10_000}, {"spacing": 1}], ids=str)
@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_tiny_sample_is_too_short_and_unbounded(count, options):
    for estimate in answers(WAITS[:count], 0.9, **options):
        assert (estimate.low, estimate.high) == (-math.inf, math.inf)
        assert (estimate.verdict, estimate.n) == ("too_short", count)
        assert estimate.value in WAITS[:count] if count else math.isnan(estimate.value)


@pytest.mark.parametrize("options", [{"n": 2000}, {"n": 2000, "v": 1}, {"v": 693}], ids=str)
def test_a_far_quantile_is_not_capped_at_the_largest_value(options):
    for estimate in answers(WAITS[:2000], 0.999, **options):
        assert (estimate.verdict, estimate.high) == ("too_short", math.inf)


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 3.7, 1e300, 1.5e307])
def test_scaling_the_data_scales_the_answers(scale):
    plain, scaled = answers(WAITS, 0.9), answers(WAITS * scale, 0.9)
    assert numbers(scaled) / scale == pytest.approx(numbers(plain), rel=1e-12)
    assert {each.verdict for each in scaled} == {"ok"}


def test_values_that_span_all_floats_overflow_nothing():
    values = np.random.default_rng(4).uniform(-1, 1, 7000)
    found = numbers(answers(values * 1.7e308, 0.5))
    assert found / 1.7e308 == pytest.approx(numbers(answers(values, 0.5)))


@pytest.mark.parametrize("offset", [1e9, -1e11])
def test_an_offset_loses_nothing(offset):
    moved = answers(WAITS + offset, 0.9)
    expected = pytest.approx(numbers(answers(WAITS, 0.9)), abs=10 * math.ulp(offset))
    assert numbers(moved) - offset == expected
    assert {each.verdict for each in moved} == {"ok"}


@pytest.mark.parametrize("p", [0.75, 0.9, 0.99])
def test_minima_mirror_maxima(p):
    assert (numbers(answers(-WAITS, 1 - p)) == -numbers(answers(WAITS, p))[:, ::-1]).all()


@given(LAYOUTS, st.sampled_from([0.1, 0.5, 0.7, 0.95]), st.lists(st.integers(0, 3000), max_size=5))
def test_chunking_reading_and_saving_change_nothing(options, p, cuts):
    values, monitor = WAITS[:3000], MaxTransformMonitor(p, **options)
    for number, chunk in enumerate(np.split(values, sorted(cuts))):
        if number % 2:
            for x in chunk:
                monitor.record(x)
            monitor = pickle.loads(pickle.dumps(monitor))
        else:
            monitor.extend(iter(chunk.tolist()))
            monitor.estimate()
    whole = filled(values, p, **options)
    np.testing.assert_equal(monitor.__getstate__(), whole.__getstate__())
    assert estimates(monitor) == estimates(whole)


@given(LAYOUTS, st.integers(1, 9), st.integers(1, 3000))
def test_every_value_lies_in_one_column_with_its_spacing(options, v, count):
    columns = filled(np.arange(float(count)), 0.9, v=v, **options)._columns()
    assert columns.rows.sum() == count
    assert columns.maxima.max() == count - 1
    assert len(np.unique(columns.maxima)) == len(columns)
    assert 1 <= columns.rows.min() <= columns.rows.max() <= math.ceil(1.5 * v)


@given(
    LAYOUTS,
    st.floats(1e-300, 1, exclude_max=True),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30),
    st.integers(1, 60),
)
def test_any_finite_data_gives_an_interval_around_its_value(options, p, pattern, repeats):
    for estimate in estimates(filled(pattern * repeats, p, **options)):
        assert estimate.low <= estimate.value <= estimate.high
        assert min(pattern) <= estimate.value <= max(pattern)
        assert estimate.verdict == "ok" or estimate.advice


@pytest.mark.parametrize(
    "mistake",
    [
        lambda monitor: monitor.record(math.nan),
        lambda monitor: monitor.record(-math.inf),
        lambda monitor: monitor.record(np.float32("inf")),
        lambda monitor: monitor.record("1.5"),
        lambda monitor: monitor.record(None),
        lambda monitor: monitor.record([1.0]),
        lambda monitor: monitor.record(10**400),
        lambda monitor: monitor.extend([99.0, math.inf]),
        lambda monitor: monitor.extend([99.0, "text"]),
        lambda monitor: monitor.extend(np.ones((2, 2))),
        lambda monitor: monitor.extend(99.0),
        lambda monitor: monitor.extend(iter([99.0] * 70_000 + [math.nan])),
        lambda monitor: monitor.extend(iter([99.0] * 140_000 + ["text"])),
        lambda monitor: monitor.estimate("spectrl"),
        lambda monitor: monitor.estimate("agq", 95),
        lambda monitor: monitor.estimate(degree=4),
    ],
)
def test_a_mistake_is_refused_and_the_monitor_keeps_what_it_had(mistake):
    monitor = filled(WAITS[:-1], 0.9, n=len(WAITS))
    monitor.record(WAITS[-1])
    with pytest.raises(InputError):
        mistake(monitor)
    assert estimates(monitor) == answers(WAITS, 0.9)


@pytest.mark.parametrize(
    "options",
    [{"p": 99}, {"n": 0}, {"n": 2.5}, {"v": 0}, {"groups": 1}, {"n": 70, "spacing": 10}],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MaxTransformMonitor(**{"p": 0.9} | options)


def test_a_loaded_monitor_and_a_copy_go_on_recording(tmp_path):
    monitor = filled(WAITS[:12_345], 0.9, n=len(WAITS), name="desk")
    monitor.save(tmp_path / "desk.desq")
    for twin in (desq.load(tmp_path / "desk.desq"), copy.copy(monitor), monitor):
        twin.extend(WAITS[12_345:])
        assert (twin.name, estimates(twin)) == ("desk", answers(WAITS, 0.9))


def test_a_file_in_format_1_still_loads():
    values = np.arange(1400) * 389 % 1009 / 10
    monitor = desq.load(Path(__file__).parent / "samples" / "max-transform-v1.desq")
    assert (monitor.name, monitor.p, monitor.v, len(monitor)) == ("sample", 0.9, 7, 1000)
    monitor.extend(values[1000:])
    assert estimates(monitor) == answers(values, 0.9)


@pytest.mark.parametrize(
    "damage",
    [{"count": 10**6}, {"maxima1": np.ones(3)}, {"means": np.ones(3)}, {"counts": [-1, 0]}],
)
def test_a_file_whose_parts_disagree_is_refused(damage, tmp_path):
    state = filled(WAITS, 0.9, n=len(WAITS)).__getstate__() | damage
    (tmp_path / "bad.desq").write_bytes(pack("max_transform", state))
    with pytest.raises(InputError, match="damaged"):
        desq.load(tmp_path / "bad.desq")
