from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def t():
    """The one-sided t-test on 20 normal values, and its exact power against a shift of 0.5."""
    return SimpleNamespace(
        statistic=lambda x: x.mean(axis=-1) / x.std(axis=-1, ddof=1) * np.sqrt(x.shape[-1]),
        null=lambda rng, size: rng.normal(size=(size, 20)),
        alternatives={"shift": lambda rng, size: rng.normal(0.5, size=(size, 20))},
        power=lambda level: stats.nct.sf(stats.t.isf(level, 19), 19, 0.5 * np.sqrt(20)),
    )


@pytest.fixture
def near():
    """Within twice the reach of a 95% interval: four standard errors."""

    def check(estimate, exact):
        low, high = 2 * estimate.low - estimate.value, 2 * estimate.high - estimate.value
        return np.isfinite([low, high]).all() and low <= exact <= high

    return check
