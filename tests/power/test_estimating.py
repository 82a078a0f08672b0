import json
import pickle

import numpy as np
import pytest
from scipy import stats

import desq
from desq.util.errors import InputError


def z(shift=0.0):
    return lambda rng, size: rng.normal(shift, size=size)


def same(x):
    return x


@pytest.mark.parametrize("method", ["order", "robinson"])
def test_the_t_test_matches_the_noncentral_t(t, near, method):
    result = desq.estimate_power(
        t.statistic,
        t.null,
        t.alternatives,
        from_null={"shared": lambda x: x + 0.5},
        levels=(0.05, 0.01),
        reps=40_000,
        method=method,
        rng=1,
    )
    for level in (0.05, 0.01):
        assert near(result.critical_value(level), stats.t.isf(level, 19))
        assert near(result.size(level), level)
        for name in ("shift", "shared"):
            power = result.power(name, level)
            assert near(power, t.power(level))
            assert (power.verdict, power.method) == ("ok", method)


@pytest.mark.parametrize(("tail", "sides"), [("upper", 1), ("two-sided", 2)])
def test_intervals_cover_and_are_no_wider_than_needed(tail, sides):
    runs, shifts = 200, {"separate": 2.5, "shared": 0.3}
    critical = stats.norm.isf(0.01 / sides)
    found = {name: [] for name in shifts}
    for seed in range(runs):
        result = desq.estimate_power(
            same,
            z(),
            {"separate": z(2.5)},
            from_null={"shared": lambda x: x + 0.3},
            levels=0.01,
            tail=tail,
            reps=4_000,
            rng=seed,
            vectorized=True,
            batch=4_000,
        )
        for name in shifts:
            found[name].append(result.power(name))
    for name, shift in shifts.items():
        exact = sum(stats.norm.sf(critical - sign * shift) for sign in (1, -1)[:sides])
        covered = np.mean([e.low <= exact <= e.high for e in found[name]])
        assert covered >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
        needed = 1.96 * np.std([e.value for e in found[name]])
        assert np.mean([e.half_width for e in found[name]]) <= 1.3 * needed


def test_lower_and_two_sided_regions_of_a_skewed_statistic(near):
    law, options = stats.chi2(5), {"from_null": {"half": lambda x: x / 2}, "reps": 40_000, "rng": 2}
    lower, both = (
        desq.estimate_power(same, lambda rng, size: rng.chisquare(5, size), tail=tail, **options)
        for tail in ("lower", "two-sided")
    )
    assert near(lower.critical_value(0.05), law.ppf(0.05))
    assert near(lower.power("half", 0.05), law.cdf(2 * law.ppf(0.05)))
    assert near(both.critical_value(0.05), law.isf(0.025))
    assert near(both.critical_value(0.05, side="lower"), law.ppf(0.025))
    assert near(both.power(), law.cdf(2 * law.ppf(0.025)) + law.sf(2 * law.isf(0.025)))
    assert both.size().value == 0.05


def test_a_liberal_test_shows_its_size_and_both_powers(near):
    result = desq.estimate_power(
        lambda x: stats.norm.sf(1.5 * x), z(), {"a": z(2)}, tail="pvalue", reps=20_000, rng=3
    )
    cut = stats.norm.isf(0.05)
    assert near(result.size(0.05), stats.norm.sf(cut / 1.5))
    assert near(result.power("a", 0.05, adjusted=False), stats.norm.sf(cut / 1.5 - 2))
    assert near(result.power("a", 0.05), stats.norm.sf(cut - 2))
    assert near(result.critical_value(0.05), stats.norm.sf(1.5 * cut))
    assert result.size(adjusted=True).value == 0.05


def test_raw_power_needs_no_null(near):
    result = desq.estimate_power(stats.norm.sf, None, {"a": z(2)}, tail="pvalue", rng=3)
    assert near(result.power(adjusted=False), stats.norm.sf(stats.norm.isf(0.05) - 2))
    assert "raw power: a" in str(result)
    with pytest.raises(InputError, match="no null"):
        result.power()


def test_tests_are_compared_on_the_same_samples(t, near):
    tests = {"t": t.statistic, "z": lambda x: x.mean(axis=-1)}
    result = desq.estimate_power(tests, t.null, t.alternatives, reps=40_000, rng=4)
    gain = result.difference("shift", 0.05, tests=("t", "z"))
    assert near(gain, stats.norm.sf(stats.norm.isf(0.05) - 0.5 * np.sqrt(20)) - t.power(0.05))
    apart = np.hypot(*(result.power(test=test).half_width for test in tests))
    assert 0 < gain.low < gain.high < gain.low + 2 * 0.8 * apart
    assert result.difference(tests=("z", "t")).high == pytest.approx(-gain.low)


def signs(n, p):
    return lambda rng, size: rng.random((size, n)) < p


@pytest.mark.parametrize("method", ["order", "robinson"])
def test_a_discrete_statistic_reports_the_size_attained(near, method):
    result = desq.estimate_power(
        lambda x: x.sum(axis=-1),
        signs(20, 0.5),
        {"a": signs(20, 0.75)},
        reps=50_000,
        method=method,
        rng=5,
    )
    critical = result.critical_value()
    assert (critical.low, critical.value, critical.high) == (14, 14, 14)
    assert near(result.size(), stats.binom.sf(14, 20, 0.5))
    assert near(result.power(), stats.binom.sf(14, 20, 0.75))


def test_a_step_just_above_the_level_is_not_taken():
    # Rejecting above 7 has size 0.0547, which one run in six of this length would put below 0.05.
    chosen = [
        desq.estimate_power(same, lambda rng, size: rng.binomial(10, 0.5, size), reps=2000, rng=s)
        .critical_value()
        .value
        for s in range(60)
    ]
    assert set(chosen) == {8}


@pytest.mark.parametrize("tail", ["upper", "lower", "two-sided"])
def test_rounding_does_not_break_ties(tail):
    exact, rounded = (
        desq.estimate_power(each, signs(20, 0.5), {"a": signs(20, 0.6)}, tail=tail, rng=6)
        for each in (lambda x: x.sum(axis=-1), lambda x: np.where(x, 0.3, -0.7).sum(axis=-1))
    )
    assert rounded.size() == exact.size()
    assert rounded.power() == exact.power()


def test_a_constant_statistic_never_rejects():
    result = desq.estimate_power(lambda x: 0 * x, z(), {"a": z(1)}, reps=1000, rng=1)
    assert result.size().value == result.power().value == 0


def test_certain_outcomes_keep_an_interval_with_width():
    result = desq.estimate_power(same, z(), {"all": z(50), "none": z(-50)}, rng=7)
    assert 0.999 < result.power("all").low < result.power("all").value == 1
    assert 0 == result.power("none").value < result.power("none").high < 0.001


def test_too_few_replications_for_the_level():
    result = desq.estimate_power(same, z(), {"a": z(3)}, levels=(0.05, 0.001), reps=500, rng=8)
    for found in (result.critical_value(0.001), result.size(0.001), result.power("a", 0.001)):
        assert found.verdict == "too_short"
        assert "10,000" in found.advice
    assert result.critical_value(0.001).high == np.inf
    assert result.power("a", 0.05).verdict == "ok"


@pytest.mark.parametrize("reps", [1, 2, 3])
@pytest.mark.parametrize("level", [0.05, 0.9])
def test_the_shortest_runs_still_answer(reps, level):
    result = desq.estimate_power(same, z(), {"a": z(3)}, levels=level, reps=reps, rng=8)
    assert result.power().verdict == "too_short"
    assert result.power().low <= result.power().value <= result.power().high


def test_a_long_run_keeps_the_exact_order_statistic():
    seen = []
    result = desq.estimate_power(
        lambda x: seen.append(x) or x, z(), levels=(0.05, 1e-4), reps=10**6, vectorized=True, rng=9
    )
    ordered = np.sort(np.concatenate(seen))
    assert len(ordered) == result.reps == 10**6
    assert result.critical_value(0.05).value == ordered[949_999]
    assert result.critical_value(1e-4).value == ordered[999_899]


def test_precision_stops_by_itself(near):
    result = desq.estimate_power(same, z(), {"a": z(2)}, precision=0.01, rng=10)
    power = result.power()
    assert 0.007 < power.half_width / power.value <= 0.01
    assert near(power, stats.norm.sf(stats.norm.isf(0.05) - 2))
    assert desq.estimate_power(same, z(), {"a": z(9)}, precision=0.01, rng=10).reps < 1000


def test_precision_gives_up_at_reps():
    result = desq.estimate_power(same, z(), {"a": z(2)}, precision=0.001, reps=5000, rng=10)
    assert (result.reps, result.power().verdict) == (5000, "too_short")
    assert "0.1% precision" in result.power().advice


def test_precision_ends_although_a_step_sits_on_the_level():
    def rank(top):
        return lambda rng, size: rng.integers(1, top + 1, size) / 100

    options = {"tail": "pvalue", "precision": 0.05, "reps": 10**6, "rng": 1}
    assert desq.estimate_power(same, rank(100), {"a": rank(10)}, **options).reps < 10**5


def test_results_convert_and_pickle(t):
    result = desq.estimate_power(t.statistic, t.null, t.alternatives, reps=1000, rng=1)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [row["quantity"] for row in data["estimates"]] == ["critical_value", "size", "power"]
    assert data["estimates"][-1]["value"] == result.power().value
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert max(map(len, str(result).splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 5}, "write 5% as 0.05"),
        ({"levels": ()}, "levels is empty"),
        ({"tail": "both"}, "Unknown tail"),
        ({"tail": "pvalue"}, "no p-value"),
        ({"reps": 0}, "reps must be"),
        ({"rng": -1}, "seed must be"),
        ({"method": "robinsn"}, "did you mean 'robinson'"),
        ({"alternatives": z()}, "must be a dict"),
        ({"alternatives": {"a": 1}}, "pass a function"),
        ({"from_null": {"a": same}}, "Two alternatives"),
        ({"null": None}, "needs a null"),
        ({"null": lambda rng, size: rng.normal(size=(20, size))}, "on axis 0"),
        ({"null": lambda rng, size: rng.normal(size=20)}, "on axis 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        desq.estimate_power(
            **{"statistic": same, "null": z(), "alternatives": {"a": z()}} | options
        )
