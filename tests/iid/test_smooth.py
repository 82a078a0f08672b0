import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import Legendre as Series
from scipy.special import ndtri
from scipy.stats.mstats import hdquantiles

import desq
from desq import iid
from desq.iid._legendre import _coefficients
from desq.util.errors import InputError

PS = np.linspace(0.001, 0.999, 41)
samples = st.lists(st.floats(-1e300, 1e300) | st.integers(0, 3), min_size=1, max_size=60)


def curve_of(values, **options):
    curve = iid.Legendre(**options)
    curve.extend(values)
    return curve


def test_the_coefficients_are_the_integrals(rng):
    sample, edges = np.sort(rng.normal(size=300)), np.linspace(-1, 1, 301)
    integrals = [(k + 0.5) * np.diff(Series.basis(k).integ()(edges)) @ sample for k in range(40)]
    assert _coefficients(sample, 40) == pytest.approx(integrals, abs=1e-12)


def test_given_terms_give_that_polynomial(rng):
    sample = np.sort(rng.random(100))
    expected = Series(_coefficients(sample, 4), domain=[0, 1])(PS[5:-5])
    assert curve_of(sample, terms=4)(PS[5:-5]) == pytest.approx(expected, abs=1e-6)


@given(samples, st.none() | st.integers(1, 60))
def test_the_curve_rises_within_the_data(values, terms):
    curve = curve_of(values, terms=terms)(PS)
    assert (np.diff(curve) >= -1e-15 * np.abs(curve[1:])).all()
    assert min(values) <= curve[0] and curve[-1] <= max(values)


def test_harrell_davis_is_scipys(rng):
    values, sample = rng.exponential(size=50), iid.HarrellDavis()
    sample.extend(values)
    found = [each.value for each in sample.quantiles(PS)]
    assert found == pytest.approx(list(hdquantiles(values, PS)))


@pytest.mark.parametrize("method", ["legendre", "harrell_davis"])
def test_smoothing_beats_the_sample_quantile(method, rng):
    def squared_errors(name):
        values = [desq.quantile(row, 0.5, method=name).value for row in rows]
        return (np.array(values) - ndtri(0.5)) ** 2

    rows = rng.normal(size=(400, 30))
    gains = squared_errors("order") - squared_errors(method)
    assert gains.mean() > 2 * gains.std() / math.sqrt(len(rows))


@pytest.mark.parametrize("method", ["legendre", "harrell_davis"])
def test_an_outlier_does_not_drag_the_middle(method, rng):
    values = np.append(rng.normal(size=40), 1e30)
    assert abs(desq.quantile(values, 0.5, method=method).value) < 1


def test_calling_keeps_the_shape_and_follows_new_values():
    curve = iid.Legendre()
    assert math.isnan(curve(0.5))
    curve.extend([1, 2, 3])
    assert curve(0.5) == pytest.approx(2)
    curve.record(100)
    assert curve(0.5) == curve.quantile(0.5).value > 2
    assert curve([[0.1], [0.9]]).shape == (2, 1)
    with pytest.raises(InputError, match="between 0 and 1"):
        curve([0.5, 50])


@pytest.mark.parametrize("terms", [0, 2.5, 10**6])
def test_bad_terms(terms):
    with pytest.raises(InputError, match="terms must"):
        iid.Legendre(terms=terms)
