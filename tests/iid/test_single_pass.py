import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq import iid
from desq.reference import MM1
from desq.util.errors import InputError

PS = [0.001, 0.05, 0.5, 0.9, 0.999]


def rank_error(values, value, p):
    """How far the ranks of ``value`` are from the target, in standard errors."""
    n = len(values)
    off = max((values < value).sum() + 1 - n * p, n * p - (values <= value).sum(), 0)
    return off / math.sqrt(n * p * (1 - p))


@pytest.mark.parametrize("together", [False, True])
def test_it_stays_close_to_the_sample_quantile(laws, together, rng):
    for law in [*laws.values(), lambda u: np.round(300 * np.log(u))]:
        values = law(rng.random(200_000))
        for ps in [PS] if together else [[p] for p in PS]:
            tracker = iid.SinglePass(ps)
            tracker.extend(values)
            for p, found in zip(ps, tracker.quantiles(), strict=True):
                assert found.value in values
                assert rank_error(values, found.value, p) < 0.5
            assert tracker.nbytes < 4000 * len(ps)


@given(st.lists(st.integers(0, 99), min_size=1, max_size=500), st.floats(0.001, 0.999))
def test_it_is_exact_while_the_distinct_values_fit(values, p):
    found, exact = (desq.quantile(values, p, method=name) for name in ("single_pass", "order"))
    assert (found.value, found.low, found.high) == (exact.value, exact.low, exact.high)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=25, max_size=200))
def test_any_numbers_give_ordered_values_that_occurred(values):
    tracker = iid.SinglePass([0.2, 0.21], points=20)
    tracker.extend(values * 3)
    first, second = tracker.quantiles()
    assert first.value <= second.value
    assert {first.value, second.value} <= set(values)


@pytest.mark.parametrize(
    "values", [np.arange(50_000.0), -np.arange(50_000.0), MM1().sample(200_000, rng=1)]
)
def test_dependent_data_still_gets_a_sensible_value(values):
    found = desq.quantile(values, 0.9, method="single_pass")
    assert found.verdict == "dependent"
    assert np.mean(values <= found.value) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("p", "points"), [([], 100), ([0.5, 99], 100), ("0.5", 100), (0.5, 3), (0.5, 1e12)]
)
def test_bad_options(p, points):
    with pytest.raises(InputError):
        iid.SinglePass(p, points=points)
