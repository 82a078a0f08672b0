import json

import numpy as np
import pytest
from scipy import stats

import desq
from desq.util.errors import InputError


def test_the_table_of_several_statistics_matches_their_laws(near):
    table = desq.null_distribution(
        {"sum": lambda x: x.sum(axis=-1), "offset": lambda x: 1e9 + x.min(axis=-1)},
        lambda rng, size: rng.exponential(size=(size, 4)),
        reps=200_000,
        rng=1,
    )
    laws = {"sum": stats.gamma(4), "offset": stats.expon(1e9, 0.25)}
    records = json.loads(json.dumps(table.to_dict(), allow_nan=False))["estimates"]
    assert len(records) == 2 * (19 + 4)
    for name, law in laws.items():
        for p in [row["p"] for row in records[:19]]:
            assert near(table.quantile(p, name), law.ppf(p))
        moments = table.mean, table.variance, table.skewness, table.kurtosis
        assert all(map(near, [moment(name) for moment in moments], law.stats("mvsk")))
    assert near(table.pvalue(9, "sum"), laws["sum"].sf(9))
    assert near(table.pvalue(1, "sum", tail="two-sided"), 2 * laws["sum"].cdf(1))
    with pytest.raises(InputError, match="Say which statistic"):
        table.mean()


def test_moments_and_extremes_are_those_of_the_replications():
    seen = []
    table = desq.null_distribution(
        lambda x: seen.append(x) or x,
        lambda rng, size: rng.normal(size=size),
        vectorized=True,
        rng=2,
    )
    values = np.concatenate(seen)
    assert table.extremes() == (values.min(), values.max())
    assert table.variance().value == pytest.approx(values.var(ddof=1))
    assert table.skewness().value == pytest.approx(stats.skew(values))
    assert table.kurtosis().value == pytest.approx(stats.kurtosis(values))
    for moment, variance in ((table.mean, 1), (table.skewness, 6), (table.kurtosis, 24)):
        assert moment().half_width == pytest.approx(1.96 * (variance / 1e5) ** 0.5, rel=0.15)


def test_pvalues_count_ties_and_are_never_zero(near):
    table = desq.null_distribution(
        lambda x: np.where(x, 0.1, 0).sum(axis=-1),
        lambda rng, size: rng.random((size, 10)) < 0.5,
        reps=20_000,
        rng=3,
    )
    for observed in (0.7, 0.1 * 7, 0.7 - 1e-15):
        assert near(table.pvalue(observed), stats.binom.sf(6, 10, 0.5))
        assert near(table.pvalue(observed, tail="lower"), stats.binom.cdf(7, 10, 0.5))
    assert table.pvalue(0.65) == table.pvalue(0.7)
    beyond = table.pvalue(np.inf)
    assert (beyond.value, beyond.verdict) == (1 / 20_001, "too_short")
    assert table.pvalue(-5).value == table.pvalue(0.5, tail="two-sided").value == 1


def test_moments_that_do_not_exist_are_flagged():
    table = desq.null_distribution(
        {
            "cauchy": lambda x: x,
            "infinite": lambda x: x / (x > 0),
            "constant": lambda x: 0 * x + 0.1,
        },
        lambda rng, size: rng.standard_cauchy(size),
        reps=5000,
        rng=4,
    )
    assert table.variance("cauchy").verdict == table.mean("infinite").verdict == "too_short"
    assert table.quantile(0.25, "infinite").value == -np.inf
    assert (table.mean("constant").value, table.variance("constant").value) == (0.1, 0)
    assert table.quantile(0.999, "cauchy").verdict == "too_short"
    assert "kurtosis" in str(table)
