import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import binom

from desq.iid._dependence import DependenceCheck
from desq.reference import AR1, MM1

INDEPENDENT = {
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "counts": lambda rng, n: rng.poisson(1, n),
    "rare_ones": lambda rng, n: rng.random(n) < 0.02,
    "rare_either_side": lambda rng, n: rng.choice([-1, 0, 1], n, p=[0.02, 0.96, 0.02]),
}

DEPENDENT = {
    "busy_queue": lambda rng: MM1().sample(100, rng=rng),
    "quiet_queue": lambda rng: MM1(3, 10).sample(2000, rng=rng),
    "weak_ar": lambda rng: AR1(0.1).sample(10_000, rng=rng),
    "negative_ar": lambda rng: AR1(-0.5).sample(300, rng=rng),
    "cauchy_ar": lambda rng: lfilter([1], [1, -0.3], rng.standard_cauchy(1000)),
    "sorted": lambda rng: np.sort(rng.random(20)),
    "faint_trend": lambda rng: rng.normal(size=50_000) + np.linspace(0, 0.15, 50_000),
    "volatility": lambda rng: rng.normal(size=2000) * np.exp(AR1(0.9).sample(2000, rng=rng)),
    "echo_at_twelve": lambda rng: lfilter([1, *[0] * 11, 1], [1], rng.normal(size=1000)),
    "slow_tide": lambda rng: rng.normal(size=100_000) + 0.08 * np.sin(np.arange(100_000) / 2000),
    "late_onset": lambda rng: np.append(rng.normal(size=50_000), AR1(0.9).sample(5000, rng=rng)),
}


def watch(*chunks):
    check = DependenceCheck()
    for chunk in chunks:
        check.extend(np.array(chunk, dtype=float))
    return check


@pytest.mark.parametrize("n", [12, 100, 2000])
@pytest.mark.parametrize("law", INDEPENDENT)
def test_false_alarms_stay_under_one_in_a_hundred(law, n, rng):
    runs = 400
    alarms = sum(bool(watch(INDEPENDENT[law](rng, n)).symptom()) for _ in range(runs))
    assert alarms <= binom.isf(1e-3, runs, 0.01)


@pytest.mark.parametrize("process", DEPENDENT)
def test_dependence_is_caught(process, rng):
    assert all(watch(DEPENDENT[process](rng)).symptom() for _ in range(5))


def test_constants_and_tiny_samples_pass():
    assert not any(watch(values).symptom() for values in ([], [1], range(9), [2.5] * 10_000))


def test_memory_is_fixed(rng):
    assert watch(rng.random(100)).nbytes == watch(rng.random(1_000_000)).nbytes < 1000


@given(st.lists(st.integers(0, 6000), max_size=6))
def test_chunks_change_nothing(cuts):
    values = np.random.default_rng(1).normal(size=6000)
    parts = watch(*np.split(values, sorted(cuts)))
    assert parts._sums == watch(values)._sums
