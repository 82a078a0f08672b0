import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq.monitors.base import to_bytes
from desq.reference import MM1

PS = [0.001, 0.1, 0.5, 0.9, 0.99, 0.999]
N = 150_000

SHAPES = {
    "exponential": lambda rng: rng.exponential(size=N),
    "offset": lambda rng: 1e9 + rng.normal(size=N),
    "near the top of its range": lambda rng: -(rng.exponential(size=N) ** 3),
    "cauchy": lambda rng: rng.standard_cauchy(N),
    "600 orders of magnitude": lambda rng: 10 ** rng.uniform(-300, 300, N),
    "two far modes": lambda rng: rng.normal(size=N) + 1e12 * (rng.random(N) < 0.3),
    "atom in the middle": lambda rng: np.where(rng.random(N) < 0.4, 0.7, rng.normal(size=N)),
    "rounded": lambda rng: rng.exponential(size=N).round(3),
    "drifting": lambda rng: np.arange(N) + rng.normal(size=N),
    "queue": lambda rng: MM1().sample(N, rng=rng),
}


def exact(values, p):
    return np.quantile(values, p, method="inverted_cdf")


def numbers(estimate):
    return np.array([estimate.value, estimate.low, estimate.high])


@pytest.fixture(scope="module")
def waits():
    return MM1().sample(N, rng=1)


@pytest.mark.parametrize("shape", SHAPES)
def test_binning_error_is_small_beside_sampling_error(shape, filled):
    values = SHAPES[shape](np.random.default_rng(1))
    monitor, ordered = filled(values), np.sort(values)
    for p, estimate in zip(PS, monitor.quantiles(PS, warmup=None), strict=True):
        slack = 0.4 * math.sqrt(N * p * (1 - p))  # in ranks: 0.4 standard errors, if independent
        assert ordered[int(N * p - slack)] <= estimate.value <= ordered[int(N * p + slack)]
        assert estimate.low <= exact(values, p) <= estimate.high
        share = monitor.fraction_above(exact(values, p), warmup=None).value
        assert share == pytest.approx(np.mean(values > exact(values, p)), abs=slack / N)
    assert monitor.mean(warmup=None).value == pytest.approx(math.fsum(values) / N, rel=1e-11)
    assert monitor.nbytes < 4e6


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=300), st.floats(0.001, 0.999))
def test_a_short_run_is_exact(filled, values, p):
    estimate = filled(values).quantile(p, warmup=None)
    assert estimate.value in (exact(values, p), exact(values, p - 1e-12))
    assert estimate.low <= estimate.value <= estimate.high


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=60))
def test_any_finite_values_get_an_ordered_answer(filled, values):
    monitor = filled(values)
    for estimate in (
        *monitor.quantiles([0.01, 0.5, 0.99]),
        monitor.mean(),
        monitor.fraction_above(0),
    ):
        assert estimate.low <= estimate.high


def test_a_run_that_settles_between_two_old_knots_is_resolved(filled):
    settled = 1000 + np.random.default_rng(2).normal(size=400_000)
    monitor = filled(np.append(np.linspace(1e6, 0, 30_000), settled))
    for p, estimate in zip(PS, monitor.quantiles(PS), strict=True):
        assert estimate.value == pytest.approx(exact(settled, p), abs=estimate.half_width / 2)
        assert estimate.half_width < 0.1


def test_the_median_wait_of_a_light_queue_is_exactly_zero(filled):
    estimate = filled(MM1(3, 10).sample(N, rng=3)).quantile(0.5)
    assert (*numbers(estimate), estimate.verdict) == (0, 0, 0, "ok")


@pytest.mark.parametrize("largest", [5, 1000, 10**7])
def test_integer_data_gives_quantiles_that_occurred(largest, filled):
    values = 7 * np.random.default_rng(4).integers(largest, size=N)
    found = [estimate.value for estimate in filled(values).quantiles(np.linspace(0.01, 0.99, 30))]
    assert np.isin(found, values).all()


@pytest.mark.parametrize("n", [5000, N])
def test_a_constant_series_gives_that_constant(n, filled):
    monitor = filled(np.full(n, 0.1))
    for estimate in (*monitor.quantiles([0.1, 0.99]), monitor.mean()):
        assert (*numbers(estimate), estimate.verdict) == (0.1, 0.1, 0.1, "ok")


@pytest.mark.parametrize("n", [0, 1, 2])
def test_almost_no_data_is_too_short_with_infinite_bounds(n, filled):
    monitor = filled([3.0, 5.0][:n])
    assert (monitor.fraction_above(4).low, monitor.fraction_above(4).high) == (0, 1)
    for estimate in (monitor.quantile(0.5), monitor.mean()):
        assert (estimate.low, estimate.high, estimate.verdict) == (-math.inf, math.inf, "too_short")
        assert estimate.advice


def test_a_bound_is_not_capped_at_the_largest_value(filled):
    rng = np.random.default_rng(5)
    for values in (
        *rng.exponential(size=(10, 2000)),
        *(MM1().sample(2000, rng=rng) for _ in range(10)),
    ):
        estimate = filled(values).quantile(0.999, warmup=None)
        assert estimate.verdict != "ok"
        assert values.max() < estimate.high < math.inf
        assert "fitted tail" in estimate.advice


def test_a_limit_that_is_often_reached_is_not_passed(filled):
    estimate = filled(MM1().sample(3000, rng=6)).quantile(0.02)
    assert (estimate.value, estimate.low) == (0, 0)


@pytest.mark.parametrize("n", [3000, N])
@pytest.mark.parametrize("factor", [1e-200, 0.37, 1e200])
def test_scaling_the_data_scales_the_answers(n, factor, waits, filled):
    plain, scaled = filled(waits[:n]), filled(factor * waits[:n])
    for ask in (lambda m: m.quantile(0.5), lambda m: m.quantile(0.999), desq.Monitor.mean):
        assert numbers(ask(scaled)) / factor == pytest.approx(numbers(ask(plain)), rel=1e-9)
        assert ask(scaled).verdict == ask(plain).verdict


@pytest.mark.parametrize("n", [3001, N + 1])
@pytest.mark.parametrize("p", [0.5, 0.9, 0.99])
def test_an_offset_or_a_flipped_sign_loses_nothing(n, p, filled):
    values = MM1().sample(n, rng=7)
    plain = filled(values).quantile(p)
    shifted, flipped = filled(values + 1e9).quantile(p), filled(-values).quantile(1 - p)
    assert numbers(shifted) - 1e9 == pytest.approx(numbers(plain), abs=plain.half_width / 100)
    assert -numbers(flipped)[[0, 2, 1]] == pytest.approx(numbers(plain), abs=plain.half_width / 20)
    assert plain.verdict == shifted.verdict == flipped.verdict


def test_quantiles_never_decrease_in_p(waits, filled):
    values = [
        estimate.value for estimate in filled(waits).quantiles(np.linspace(1e-4, 1 - 1e-4, 150))
    ]
    assert values == sorted(values)


@given(st.lists(st.integers(0, 70_000), max_size=5).map(sorted))
def test_chunks_and_questions_on_the_way_change_nothing(waits, filled, cuts):
    monitor = desq.Monitor()
    for chunk in np.split(waits[:70_000], cuts):
        for value in chunk[:50]:
            monitor.record(value)
        monitor.extend(chunk[50:])
        monitor.nbytes  # noqa: B018
    assert to_bytes(monitor) == to_bytes(filled(waits[:70_000]))


def test_record_and_iterators_match_extend(waits, filled):
    one_by_one = desq.Monitor()
    for count, value in enumerate(waits.tolist()):
        one_by_one.record(value)
        if count % 40_000 == 0:
            one_by_one.quantile(0.9)
    assert (
        one_by_one.quantiles(PS) == filled(iter(waits)).quantiles(PS) == filled(waits).quantiles(PS)
    )


@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, "3", None, [1.0, 2.0], 1j, 10**400, np.ones(2)]
)
def test_a_bad_value_is_refused_at_once(bad, filled):
    monitor = filled([1.0, 2.0])
    with pytest.raises(ValueError, match="finite number"):
        monitor.record(bad)
    with pytest.raises(ValueError, match="position 1"):
        monitor.extend([3.0, bad])
    assert (len(monitor), monitor.mean().value) == (2, 1.5)


@pytest.mark.parametrize("wrap", [np.asarray, iter])
@pytest.mark.parametrize("bad", [math.nan, -math.inf])
def test_a_bad_value_deep_in_a_long_series_leaves_the_monitor_as_it_was(wrap, bad, waits, filled):
    monitor, values = filled(waits), np.tile(waits, 8)
    before = to_bytes(monitor)
    values[100_001] = bad
    with pytest.raises(ValueError, match="position 100001"):
        monitor.extend(wrap(values))
    assert to_bytes(monitor) == before


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.extend(np.ones((3, 2))), "1-D"),
        (lambda m: m.extend("123"), "list or array"),
        (lambda m: m.extend(5), "list or array"),
        (lambda m: m.quantile(99), "write 99% as 0.99"),
        (lambda m: m.quantile(0), "between 0 and 1"),
        (lambda m: m.quantiles(0.5), "list such as"),
        (lambda m: m.mean(confidence=95), "write 95% as 0.95"),
        (lambda m: m.mean(warmup="none"), '"auto", None or a number'),
        (lambda m: m.mean(warmup=0.1), "whole number"),
        (lambda m: m.fraction_above(math.nan), "finite number"),
    ],
)
def test_bad_options_name_the_remedy(mistake, message, filled):
    monitor = filled([1.0, 2.0])
    with pytest.raises(ValueError, match=message):
        mistake(monitor)
    assert len(monitor) == 2


@pytest.mark.parametrize(("n", "cut"), [(500, 123), (N, 1000), (N, 16_384), (N, N - 10)])
def test_a_warmup_count_is_cut_exactly(n, cut, waits, filled):
    values = np.append(np.linspace(900, 100, cut), waits[cut:n])
    monitor = filled(values)
    mean = monitor.mean(warmup=cut)
    assert (mean.n, mean.warmup) == (n - cut, cut)
    assert mean.value == pytest.approx(values[cut:].mean())
    assert monitor.fraction_above(50, warmup=cut).value == 0


def test_a_long_warmup_count_is_rounded_up_to_a_slice(waits, filled):
    mean = filled(waits).mean(warmup=30_000)
    assert 30_000 <= mean.warmup <= 30_000 + N / 64
    assert mean.value == pytest.approx(waits[mean.warmup :].mean())
    assert "leaves no data" in filled(waits).mean(warmup=2 * N).advice


def test_few_values_cost_only_themselves_and_reset_frees_the_rest(waits, filled):
    assert filled(range(100)).nbytes == 800
    monitor = filled(waits)
    monitor.reset()
    assert (len(monitor), monitor.nbytes) == (0, 0)


def test_counts_do_not_overflow_in_a_very_long_run(filled):
    grid = filled(np.zeros(20_000))._grid
    grid._cells[:, 1] = 2**31
    grid.slice_length = 2**31
    grid.reach(2**39)
    assert grid._cells[:, 1].sum() == 2**38


@pytest.mark.parametrize("jump", [None, 600_000, 900_000])
def test_a_long_array_counted_on_two_threads_matches_small_chunks(jump, filled):
    values = np.random.default_rng(8).normal(size=1_100_000)
    if jump:  # into one narrow gap, which stops the first thread or the second
        values[jump:] = 0.3 + values[jump:] * 1e-6
    chunked = desq.Monitor()
    for chunk in np.array_split(values, 50):
        chunked.extend(chunk)
    assert to_bytes(filled(values)) == to_bytes(chunked)
    inside = chunked.quantile(0.6 if jump else 0.5, warmup=None)
    assert inside.value == pytest.approx(
        exact(values, 0.6 if jump else 0.5), abs=1e-7 if jump else 1e-3
    )


def test_a_few_waits_among_many_zeros_say_little_of_the_mean_but_fix_lower_quantiles(filled):
    values = np.zeros(300)
    values[[20, 110, 190, 260]] = [1.5, 0.2, 3.0, 0.7]
    monitor = filled(values)
    assert monitor.mean().verdict == "too_short"
    assert monitor.mean().low >= 0
    assert monitor.quantile(0.9).high == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_of_a_few_waits_is_not_bounded_beyond_zero(sign, filled):
    mean = filled(sign * np.append(np.arange(12.0), np.full(8, 12))).mean()
    assert min(sign * mean.low, sign * mean.high) == 0
