import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, quantile_test

import desq
from desq import iid
from desq.iid._ranks import fewest_values, interval_ranks
from desq.stats.distribution import sample_quantile
from desq.util.errors import InputError

probabilities = st.floats(0.001, 0.999)


@given(st.integers(1, 5000), probabilities, st.floats(0.5, 0.999))
def test_ranks_are_the_closest_that_hold(n, p, confidence):
    low, high = interval_ranks(n, p, confidence)
    risk = (1 - confidence) / 2
    assert binom.cdf(low - 1, n, p) - 1e-12 <= risk <= binom.cdf(low, n, p) + 1e-12
    assert binom.sf(high - 1, n, p) - 1e-12 <= risk <= binom.sf(high - 2, n, p) + 1e-12


@pytest.mark.parametrize("p", [0.001, 0.5, 0.9])
def test_the_advised_count_is_just_enough(p):
    n = fewest_values(p, 0.95)
    bounded = [
        low > 0 and high <= m for m in (n - 1, n) for low, high in [interval_ranks(m, p, 0.95)]
    ]
    assert bounded == [False, True]


@pytest.mark.parametrize("p", [0.07, 0.5, 0.99])
def test_agrees_with_scipy(p, rng):
    values = rng.normal(size=1000)
    found = desq.quantile(values, p, method="order")
    assert found.value == sample_quantile(values, p)
    assert (found.low, found.high) == tuple(quantile_test(values, p=p).confidence_interval())


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=300), probabilities, st.integers(0, 99))
def test_censoring_changes_nothing(values, p, spare):
    censored = desq.quantile(values, p, method="order", form="censored", n=len(values) + spare)
    assert censored == desq.quantile(values, p, method="order")


def test_a_censored_tail_that_overflows_says_so(rng):
    tail = iid.CensoredOrder(0.9, n=10_000)
    tail.extend(rng.random(11_000))
    assert (tail.quantile().verdict, tail.quantile().low) == ("too_short", -math.inf)
    assert "raise n" in tail.quantile().advice
    tail.extend(rng.random(10_000))
    with pytest.raises(InputError, match="larger n"):
        tail.quantile()


def test_averaging_has_its_known_bias_and_still_covers(rng):
    found = desq.quantile(
        rng.exponential(size=2_000_000), 0.99, method="order", form="averaged", section=500
    )
    terms = 1 / np.arange(6, 501)  # the 495th of 500 is a sum of exponentials with these means
    assert found.value == pytest.approx(terms.sum(), abs=4 * math.sqrt(terms @ terms / 4000))
    assert found.low <= found.value < math.log(100) - 0.05
    assert found.high > math.log(100)


def test_nesting_takes_order_statistics_of_order_statistics(rng):
    values, nested = rng.random(1_000_000), iid.NestedOrder(0.99)
    nested.extend(values)
    first = np.sort(values.reshape(-1, 100))[:, 98]
    second = np.sort(first.reshape(-1, 100))[:, 73]
    level = binom.sf(73, 100, binom.sf(98, 100, 0.99))
    assert nested.quantile().value == sample_quantile(second, level)
    assert nested.nbytes < 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "nestd"}, "did you mean 'nested'"),
        ({"n": 5}, "takes n"),
        ({"section": 50}, "take section"),
        ({"form": "censored"}, "give n"),
        ({"form": "censored", "n": 1e15}, "too large"),
        ({"form": "averaged", "section": 5}, "at least 10"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        desq.quantile((x for x in range(9)), 0.9, method="order", **options)
