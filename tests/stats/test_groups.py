import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from desq.stats.columns import averaged, groups_to_nest, nested


def test_averaged_is_students_interval():
    quantiles = np.array([4.1, 5.0, 4.4, 3.9, 4.8])
    bounds = stats.ttest_1samp(quantiles, 0).confidence_interval(0.9375)
    assert averaged(quantiles, 0.9375) == pytest.approx((4.44, *bounds, 0.9375))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_equal_quantiles_average_to_themselves(x):
    assert averaged(np.full(5, x), 0.95) == (x, x, x, 0.95)


@pytest.mark.parametrize(
    ("groups", "asked", "expected"),
    [
        (5, 0.9375, (3, 1, 5, 0.9375)),
        (5, 0.99, (3, 1, 5, 0.9375)),
        (5, 0.6, (3, 2, 4, 0.625)),
        (9, 0.95, (5, 2, 8, 1 - 20 / 512)),
        (2, 0.95, (2, 1, 2, 0.5)),
    ],
)
def test_nested_reports_the_confidence_attained(groups, asked, expected):
    assert nested(np.arange(groups, 0.0, -1), asked) == expected


@given(st.floats(0.51, 0.99999))
def test_groups_to_nest_is_the_fewest_that_do(confidence):
    groups = groups_to_nest(confidence)
    assert 1 - 2.0 ** (2 - groups) < confidence <= nested(np.zeros(groups), confidence).confidence
