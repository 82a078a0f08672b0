import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq import iid
from desq.iid._robbins_monro import RobbinsMonro
from desq.iid._sections import Sections
from desq.iid._transform import extend_traced
from desq.util.errors import InputError


@given(st.lists(st.integers(-9, 9), max_size=80), st.integers(2, 4), st.integers(0, 80))
def test_nested_sections_keep_the_two_largest(values, size, cut):
    inner, outer = Sections(size, 2), Sections(3, 2)
    parts = np.split(np.array(values, float)[:, None], [cut])
    rows = np.vstack([outer.reduce(inner.reduce(part, -1.0)) for part in parts])
    whole = -np.array(values[: len(rows) * 3 * size], float).reshape(-1, 3 * size)
    assert len(rows) == len(values) // (3 * size)
    assert (rows == np.sort(whole)[:, :-3:-1]).all()


@pytest.mark.parametrize(
    ("method", "v", "inflation"), [("max_transform", 56, 1.336), ("next_to_max", 192, 1.608)]
)
def test_the_error_is_that_of_theory(method, v, inflation, rng):
    runs, n = 400, 100 * v
    samples = rng.exponential(size=(runs, n))
    values = np.array([desq.quantile(row, 0.99, method=method, v=v).value for row in samples])
    squared = (values - math.log(100)) ** 2 / (inflation * 99 / n)
    assert squared.mean() == pytest.approx(1, abs=3.5 * math.sqrt(2 / runs))


def test_the_fixed_gain_and_its_jackknife_follow_the_recursion():
    plain, jackknifed = (RobbinsMonro(0.5, jackknife=flag) for flag in (False, True))
    for chain in (plain, jackknifed):
        chain.extend(np.array([4.0, 1.0, 2.0, 9.0, 0.0]))
    gain = 1 / ((1 / (4 * 1) + 1 / (4 * 2)) / 2)
    whole, halves = 2 + gain * 0.5 - gain / 2 * 0.5, (2 + gain * 0.5, 2 - gain * 0.5)
    assert plain.value == pytest.approx(whole)
    assert jackknifed.value == pytest.approx(2 * whole - sum(halves) / 2)


def test_the_jackknife_has_goodmans_spread(rng):
    """Table 7 of Goodman, Lewis and Robbins (1971): 10 steps after the three that start them."""
    runs = rng.exponential(size=(600, 13 * 700))
    found = [
        desq.quantile(run, 0.999, method="max_transform", v=700, gain="jackknife") for run in runs
    ]
    squares = (np.array([each.value for each in found]) - 6.931) ** 2
    assert squares.mean() == pytest.approx(0.736**2, abs=3.5 * squares.std() / math.sqrt(len(runs)))


def test_groups_average_alternate_sections(rng):
    values = rng.random(2000)

    def value(sample, **options):
        return desq.quantile(sample, 0.5, method="max_transform", **options).value

    assert value(values, groups=2) == pytest.approx((value(values[::2]) + value(values[1::2])) / 2)


@pytest.mark.parametrize("kind", [iid.MaxTransform, iid.NextToMax])
def test_a_lower_tail_mirrors_the_upper_in_fixed_memory(kind, rng):
    values, upper, lower = rng.normal(size=300_000), kind(0.99), kind(0.01)
    upper.extend(values)
    lower.extend(-values)
    assert (-lower.quantile().value, -lower.quantile().low) == (
        upper.quantile().value,
        upper.quantile().high,
    )
    assert upper.nbytes < 2000


def test_the_trace_is_the_estimate_before_each_value(rng):
    values, whole, parts = rng.random(3000), iid.MaxTransform(0.1), iid.MaxTransform(0.1)
    trace = extend_traced(whole, values)
    pieces = [extend_traced(parts, part) for part in np.split(values, [7, 500, 501])]
    np.testing.assert_array_equal(np.concatenate(pieces), trace)
    assert np.isnan(trace).sum() == 32 * 6
    assert trace[-1] == pytest.approx(0.1, abs=0.03)
    assert whole.quantile() == desq.quantile(values, 0.1, method="max_transform")


@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        (0.9, {"v": 0}, "v must"),
        (0.9, {"v": 5000}, "use about 6"),
        (0.9, {"gain": "kernal"}, "did you mean"),
        (0.9, {"groups": 0}, "groups must"),
        (1e-30, {}, "too close"),
    ],
)
def test_bad_options(p, options, message):
    with pytest.raises(InputError, match=message):
        iid.MaxTransform(p, **options)


@pytest.mark.parametrize("method", ["max_transform", "next_to_max"])
def test_counts_give_values_that_occurred(method, rng):
    for _ in range(20):
        values = rng.poisson(400, 5000)
        assert all(desq.quantile(values, p, method=method).value in values for p in (0.5, 0.99))
