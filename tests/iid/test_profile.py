import math

import numpy as np
import pytest
from scipy import stats

import desq
from desq import iid
from desq.iid._profile import SIZES, UPPER, _in_order
from desq.iid._ranks import Answer
from desq.util.errors import InputError


def profile_of(*chunks, **options):
    profile = iid.Profile(**options)
    for chunk in chunks:
        profile.extend(chunk)
    return profile


@pytest.mark.parametrize("method", SIZES)
def test_nested_sections_give_what_separate_estimators_give(method, rng):
    values = rng.normal(size=200_000)
    profile = profile_of(values, method=method)
    for p, v in zip(UPPER, SIZES[method], strict=True):
        for each in (p, round(1 - p, 3)):
            assert profile.quantile(each) == desq.quantile(values, each, method=method, v=v)


@pytest.mark.parametrize("method", SIZES)
@pytest.mark.parametrize("n", [1, 30, 700, 3000, 20_000])
def test_the_quantiles_are_in_order(method, n, laws, rng):
    for law in laws.values():
        values = [each.value for each in profile_of(law(rng.random(n)), method=method).quantiles()]
        assert len(values) == 19
        assert values == sorted(values)


def test_values_out_of_order_are_pooled_by_precision():
    answers = [Answer(x, x - reach, x + reach, 9) for x, reach in ((0.1, 1), (6, 1), (1, 2))]
    assert _in_order(answers) == [0.1, pytest.approx(5), pytest.approx(5)]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e150, 0), (1e-150, 0), (1, 2.0**30)])
@pytest.mark.parametrize("first", [0, 1e-40, 1000])
def test_the_moments_are_the_samples(scale, offset, first, rng):
    values = np.append([0, first], rng.integers(0, 2**10, 5000) ** 2 / 2**20)
    moved = values * scale + offset
    expected = {
        "mean": values.mean() * scale + offset,
        "variance": values.var(ddof=1) * scale**2,
        "skewness": stats.skew(values),
        "kurtosis": stats.kurtosis(values),
        "minimum": moved.min(),
        "maximum": moved.max(),
    }
    summary = profile_of(moved).summary()
    assert summary == pytest.approx(expected, rel=1e-9, abs=0)
    assert summary == profile_of(*np.array_split(moved, 7)).summary()


def test_moments_that_do_not_exist_are_nan():
    assert all(map(math.isnan, profile_of().summary().values()))
    constant = profile_of([0.1] * 9).summary()
    assert (constant["mean"], constant["variance"]) == (0.1, 0)
    assert math.isnan(constant["skewness"])


def test_it_prints_a_table(rng):
    profile = profile_of(rng.random(2000))
    text = str(profile)
    assert text.count(" ok") > 10 and "too_short" in text and "kurtosis" in text
    assert max(map(len, text.splitlines())) <= 80
    assert "<table>" in profile._repr_html_()


def test_an_unknown_method():
    with pytest.raises(InputError, match="max_transform"):
        iid.Profile(method="max")
