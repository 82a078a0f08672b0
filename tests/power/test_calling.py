"""The ways a statistic can be written, and the ways it can fail."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.weightstats import ttest_ind

import desq
from desq.util.errors import InputError


def power(statistic, t, **options):
    options = {"reps": 400, "rng": 1, **options}
    return desq.estimate_power(statistic, t.null, t.alternatives, **options).power()


def sorting(x):
    x.sort()
    x -= 1
    return x[..., -1]


@pytest.mark.parametrize(
    "statistic",
    [
        lambda x: x.mean() / x.std(ddof=1),
        lambda x: x.mean(axis=1) / x.std(axis=1),
        lambda x: x.mean(axis=-1) / x.std(),  # on a batch: the right shape, the wrong numbers
        lambda x: x.mean(axis=0) / x.std(axis=0),
        lambda x, axis: x.mean(axis=axis) / x.std(axis=axis),
        lambda x: (x.mean(axis=1) / x.std(axis=1))[:, None],
        lambda x: stats.ttest_1samp(x, 0, axis=-1),
        lambda x: (x.mean() / x.std(), 0.5),
    ],
)
@pytest.mark.parametrize("reps", [160, 2000])  # batches, or the pilot, as long as a sample
def test_every_spelling_of_a_statistic_gives_one_answer(t, statistic, reps):
    assert power(statistic, t, reps=reps) == power(t.statistic, t, reps=reps)


def test_a_discrete_statistic_that_pools_a_batch_is_noticed(t):
    def pooled(x):
        return (x > x.mean()).sum(axis=-1)

    assert power(pooled, t) == power(pooled, t, vectorized=False)
    assert power(pooled, t) != power(pooled, t, vectorized=True)


def test_doubtful_statistics_are_not_taken_silently(t):
    with pytest.warns(UserWarning, match="mixes replications"):
        power(lambda x: x.mean(axis=1) / x.std(), t)
    with pytest.warns(UserWarning, match="vectorized=True to confirm"):
        result = desq.estimate_power(
            lambda x: x[:, 0].sum(axis=-1), lambda rng, size: np.ones((size, 2, 9)), reps=300
        )
    assert result.critical_value().value == 9


@pytest.mark.parametrize("test", [stats.ttest_ind, ttest_ind])
def test_scipy_and_statsmodels_tests_plug_in(test, near):
    def groups(shift):
        return lambda rng, size: (rng.normal(size=(size, 9)), rng.normal(shift, size=(size, 9)))

    result = desq.estimate_power(test, groups(0), {"a": groups(1)}, tail="pvalue", reps=800, rng=2)
    assert near(result.size(), 0.05)
    assert near(result.power(adjusted=False), stats.nct.sf(stats.t.isf(0.025, 16), 16, 4.5**0.5))


def test_samples_may_differ_in_length(near):
    def ragged(rng, size):
        return [np.ones(1 + rng.poisson(30)) for _ in range(size)]

    assert near(desq.null_distribution(np.sum, ragged, reps=1000, rng=3).mean(), 31)


def test_a_function_that_changes_its_argument_harms_no_other(t):
    def shift(x):
        x += 0.5
        return x

    options = {"from_null": {"a": shift, "b": shift}, "reps": 500, "rng": 4}
    together = desq.estimate_power({"sorts": sorting, "t": t.statistic}, t.null, **options)
    alone = desq.estimate_power(t.statistic, t.null, **options)
    assert together.power("b", test="t") == alone.power("a")


def raising(x):
    if np.any(x[..., 0] > x[..., 1] + 2):
        raise ZeroDivisionError("no luck")
    return x[..., 2]


@pytest.mark.parametrize(
    ("statistic", "vectorized", "error"),
    [
        (raising, None, "ZeroDivisionError: no luck"),
        (raising, True, "test_calling.py, line"),
        (raising, False, "no luck"),
        (lambda x: raising(x[:, :]), None, "no luck"),
        (lambda x: np.where(x[..., 0] > x[..., 1] + 2, np.nan, x[..., 2]), None, "NaN"),
        (lambda x: None if x[0] > x[1] + 2 else x[2], None, "None"),
    ],
)
def test_failures_are_counted_and_are_not_non_rejections(t, statistic, vectorized, error):
    result = desq.estimate_power(
        statistic,
        t.null,
        from_null={"far": lambda x: x + 64},
        reps=1000,
        vectorized=vectorized,
        rng=5,
    )
    found, failure = result.power(), result.failures[1]
    assert (found.value, found.n, failure["alternative"]) == (1, 1000 - failure["count"], "far")
    assert stats.binomtest(failure["count"], 1000, stats.norm.sf(2**0.5)).pvalue > 1e-4
    assert error in failure["error"]
    assert error in " ".join(str(result).split())
    assert "failed" in found.advice


def test_a_model_that_sometimes_crashes_loses_only_those_runs():
    def run(rng):
        value = rng.random()
        return value if value > 0.1 else 1 / 0

    table = desq.null_distribution(
        lambda x: x, lambda rng, size: [run(rng) for _ in range(size)], reps=3000, rng=6
    )
    [failure] = table.failures
    assert stats.binomtest(failure["count"], 3000, 0.1).pvalue > 1e-4
    assert "the sampler raised ZeroDivisionError" in failure["error"]


@pytest.mark.parametrize(
    ("statistic", "options", "message"),
    [
        (lambda x: 1 / 0, {}, "ZeroDivisionError"),
        (lambda x: 1 / 0, {"vectorized": True}, "ZeroDivisionError"),
        (lambda x: x.mean(axis=-1) * np.nan, {}, "NaN"),
        (lambda x: np.log(5 - x.mean(axis=-1)), {"from_null": {"far": lambda x: x + 9}}, "'far'"),
        (lambda x: "big", {}, "not a number"),
        (lambda x: x, {}, "shape"),
        (lambda x: x.mean(axis=-1) > 0, {"tail": "pvalue"}, "True or False"),
    ],
)
def test_all_failing_is_an_error_and_comes_early(t, statistic, options, message):
    with pytest.raises(InputError, match=f"Every replication.*{message}"):
        power(statistic, t, reps=10**12, batch=500, **options)


def test_a_sampler_with_the_wrong_signature_is_named(t):
    with pytest.raises(InputError, match=r"under the null.*TypeError"):
        desq.estimate_power(t.statistic, lambda size: np.ones(size))


def test_large_samples_come_in_small_batches():
    sizes = []

    def null(rng, size):
        sizes.append(size)
        return np.zeros((size, 1_000_000))

    desq.estimate_power(lambda x: x[:, 0], null, reps=200, vectorized=True)
    assert max(sizes) == 2
