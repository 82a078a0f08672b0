import numpy as np
import pytest
from scipy.special import ndtri

from desq import iid

ESTIMATORS = {
    "order": lambda p: iid.Order(),
    "censored": lambda p: iid.CensoredOrder(p, n=50_000),
    "averaged": lambda p: iid.AveragedOrder(p, section=round(10 / min(p, 1 - p))),
    "nested": lambda p: iid.NestedOrder(p, section=20),
    "max_transform": iid.MaxTransform,
    "fixed": lambda p: iid.MaxTransform(p, gain="fixed"),
    "jackknife": lambda p: iid.MaxTransform(p, gain="jackknife", groups=4),
    "groups": lambda p: iid.MaxTransform(p, groups=8),
    "next_to_max": iid.NextToMax,
    "profile": lambda p: iid.Profile(),
    "next_profile": lambda p: iid.Profile(method="next_to_max"),
    "single_pass": iid.SinglePass,
    "legendre": lambda p: iid.Legendre(),
    "forty_terms": lambda p: iid.Legendre(terms=40),
    "harrell_davis": lambda p: iid.HarrellDavis(),
}

# Quantile functions: each turns uniform numbers into a sample, and p into the exact answer.
LAWS = {
    "normal": ndtri,
    "cauchy": lambda u: np.tan(np.pi * (u - 0.5)),
    "cusp": lambda u: (u - 0.899) ** 5,
    "geometric": lambda u: np.floor(-3 * np.log1p(-u)),
    "atom_just_below": lambda u: np.maximum(0, np.log(0.11 / (1 - u))),
    "void_just_above": lambda u: ndtri(u) + 20 * (u > 0.903),
}


@pytest.fixture(params=ESTIMATORS)
def make(request):
    """Each estimator in turn, as a function of the p that it will be asked."""
    return ESTIMATORS[request.param]


@pytest.fixture
def erratic(make):
    """A gain fixed by the first three values can be far too small, and then the estimate crawls."""
    return make in (ESTIMATORS["fixed"], ESTIMATORS["jackknife"])


@pytest.fixture
def estimate(make):
    def of(values, p, **options):
        estimator = make(p)
        estimator.extend(values)
        return estimator.quantile(p, **options)

    return of


@pytest.fixture
def laws():
    return LAWS


@pytest.fixture
def rng():
    return np.random.default_rng(0)
