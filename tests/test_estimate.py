import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from desq import Estimate, Verdict
from desq.estimate import rounded


def estimate(value, low, high, **more):
    return Estimate(value, low, high, 0.95, 100, "auto", **more)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((4.52134, 4.2087, 4.9531), "4.52 [4.21, 4.95]"),
        ((4.52134, 4.5201, 4.5227), "4.5213 [4.5201, 4.5227]"),
        ((123456.7, 120001.2, 129876.5), "123500 [120000, 129900]"),
        ((1e9 + 0.52, 1e9 + 0.21, 1e9 + 0.95), "1000000000.52 [1000000000.21, 1000000000.95]"),
        ((4.521e-20, 4.208e-20, 4.953e-20), "4.52e-20 [4.21e-20, 4.95e-20]"),
        ((8, 8, 9), "8 [8, 9]"),
        ((0.0, -0.0, 0.0), "0 [0, 0]"),
        ((3.3, 3.3, 3.3), "3.3 [3.3, 3.3]"),
        ((1234.56, 1234.56, 1234.56), "1234.56 [1234.56, 1234.56]"),
        ((1 / 3, 1 / 3 - 1e-16, 1 / 3 + 1e-16), "0.3333 [0.3333, 0.3333]"),
        ((1.23456, -math.inf, math.inf), "1.235 [-inf, inf]"),
        ((math.nan, -math.inf, math.inf), "n/a [-inf, inf]"),
    ],
)
def test_prints_the_digits_that_the_interval_supports(numbers, text):
    assert str(estimate(*numbers)) == f"{text}, 95%, ok"


@given(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3).map(sorted))
def test_rounding_keeps_the_order(numbers):
    low, value, high = numbers
    value, low, high = map(float, rounded(estimate(value, low, high)))
    assert low <= value <= high


def test_infinite_bounds_are_null_in_json():
    found = estimate(np.float64(1), -math.inf, math.inf, verdict="too_short")
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (record["value"], record["low"], record["high"]) == (1, None, None)
    assert found.verdict is Verdict.TOO_SHORT
    assert record["verdict"] == "too_short"


def test_is_frozen_and_knows_its_half_width():
    found = estimate(2, 1, 4)
    assert found.half_width == 1.5
    assert f"{found:.1f}" == "2.0 [1.0, 4.0]"
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.value = 3


def test_advice_stays_text_in_a_notebook():
    assert "<script>" not in estimate(2, 1, 4, advice="<script>")._repr_html_()


def test_a_rounding_error_does_not_set_the_digits():
    assert str(Estimate(0.076 + 1e-12, 0.076, 0.0819, 0.95, 9, "")).startswith("0.0760 [0.0760, ")
