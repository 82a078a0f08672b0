import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower, TTestPower

import desq
from desq.util.errors import InputError


def summaries(shift):
    def sampler(rng, size, n):
        return rng.normal(shift, n**-0.5, size), np.sqrt(rng.chisquare(n - 1, size) / (n - 1) / n)

    return sampler


def ratio(mean, error):
    return mean / error


SURE = {"confidence": 0.9999, "rng": 1}


@pytest.mark.parametrize("shift", [1.5, 0.5, 0.05])
@pytest.mark.parametrize("power", [0.5, 0.95])
def test_the_smallest_n_matches_statsmodels(shift, power):
    exact = math.ceil(TTestPower().solve_power(shift, alpha=0.05, power=power))
    options = {"power": power, "tail": "two-sided", **SURE}
    found = desq.sample_size(ratio, summaries(0), summaries(shift), **options).estimate
    assert found.low <= exact <= found.high
    assert found.high - found.low <= max(0.2 * exact, 1)
    assert (found.verdict, found.value % 1) == ("ok", 0)


def test_a_scipy_test_needs_no_null():
    def groups(rng, size, n):
        return rng.normal(size=(size, n)), rng.normal(1, size=(size, n))

    found = desq.sample_size(stats.ttest_ind, None, groups, tail="pvalue", **SURE).estimate
    assert found.low <= math.ceil(TTestIndPower().solve_power(1, alpha=0.05, power=0.8))
    assert 17 <= found.high <= found.low + 2


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_the_smallest_effect_at_any_scale(unit):
    found = desq.sample_size(
        lambda x: x,
        lambda rng, size: rng.normal(0, unit, size),
        lambda rng, size, effect: rng.normal(effect, unit, size),
        over="effect",
        **SURE,
    ).estimate
    assert found.low <= unit * (stats.norm.isf(0.05) + stats.norm.ppf(0.8)) <= found.high
    assert found.half_width < 0.05 * found.value


def test_the_first_tooth_of_a_discrete_test_is_found():
    ns = np.arange(2, 80)
    powers = stats.binom.sf(stats.binom.isf(0.05, ns, 0.5), ns, 0.7)
    found = desq.sample_size(
        lambda hits, n: stats.binom.sf(hits - 1, n, 0.5),
        None,
        lambda rng, size, n: (rng.binomial(n, 0.7, size), np.full(size, n)),
        power=0.79,
        tail="pvalue",
        rng=1,
    ).estimate
    assert found.value == ns[np.argmax(powers >= 0.79)] == 37
    assert powers[ns == 38] < 0.79
    assert "discrete" in found.advice


def test_fine_steps_do_not_bias_a_large_n():
    def successes(p):
        return lambda rng, size, n: rng.binomial(n, p, size)

    ns = np.arange(3000, 5000)
    exact = ns[np.argmax(stats.binom.sf(stats.binom.isf(0.05, ns, 0.5), ns, 0.52) >= 0.8)]
    found = [
        desq.sample_size(lambda x: x, successes(0.5), successes(0.52), rng=seed).estimate
        for seed in range(5)
    ]
    error = np.mean([each.half_width for each in found]) / 1.96 / np.sqrt(5)
    assert abs(np.mean([each.value for each in found]) - exact) < 4 * error


def test_a_power_out_of_reach_is_said_so():
    result = desq.sample_size(ratio, summaries(0), summaries(0.1), between=(5, 50), rng=1)
    assert (result.estimate.value, result.estimate.verdict) == (math.inf, "too_short")
    assert (min(result.curve), max(result.curve)) == (16, 50)
    assert "No n in the range" in str(result)


def test_an_n_too_small_for_the_test_is_passed_over():
    def null(rng, size, n):
        return rng.normal(size=(size, n))

    result = desq.sample_size(
        lambda x: x[:, 4], null, lambda *args: null(*args) + 9, reps=1000, rng=1
    )
    assert result.estimate.value == 5
    assert "cannot be run" in str(result)


def test_workers_do_not_change_the_answer():
    def means(shift):
        return lambda rng, size, n: rng.normal(shift, n**-0.5, size)

    one, two = (
        desq.sample_size(lambda x: x, means(0), means(0.5), reps=1000, rng=1, workers=workers)
        for workers in (1, 2)
    )
    assert one.to_dict() == two.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "write 80% as 0.8"),
        ({"power": 0.01}, "no more than the level"),
        ({"between": (9, 3)}, "lower end first"),
        ({"between": 9}, "lowest and highest"),
        ({"over": "effect"}, "TypeError"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        desq.sample_size(ratio, summaries(0), summaries(1), **options)
