import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from desq.reference import AR1, GNEAR1, MH21, MM1, NEAR1, MMc
from desq.util.errors import InputError

PROCESSES = [
    NEAR1(0.95, 0.95),
    NEAR1(0.3, 0.8),
    NEAR1(1, 0.5),
    NEAR1(0, 1),
    GNEAR1(0.995, 0.995),
    GNEAR1(0.7, 0.4),
    AR1(0.9),
    AR1(-0.5),
    MM1(),
    MM1(3, 10),
    MH21(),
    MH21(1, (0.5, 4), 0.25),
    MMc(8, 1, 10),
    MMc(0.8, 1, 1),
    MMc(190, 1, 200),
]


@pytest.mark.parametrize(
    ("process", "expected"),
    [(MM1(), [0.5878, 2.1972, 4.4998, 6.8024]), (MH21(), [1.5445, 6.3113, 13.1310, 19.9507])],
)
def test_the_quantiles_of_the_papers_queues(process, expected):
    assert [round(process.quantile(p), 4) for p in (0.5, 0.9, 0.99, 0.999)] == expected


def test_means_agree_with_the_textbook_formulas():
    assert MM1().mean() == pytest.approx(0.9)
    second_moment = 2 * (0.1 / 2**2 + 0.9 / 18**2)
    assert MH21().mean() == pytest.approx(9 * second_moment / (2 * (1 - 0.9)))
    assert MMc(2, 1, 3).fraction_above(0) == pytest.approx(4 / 9)  # Erlang's C
    assert MMc(2, 1, 3).mean() == pytest.approx(4 / 9)


@pytest.mark.parametrize("special_case", [MMc(9, 10, 1), MH21(9, (10, 10), 0.3)])
def test_special_cases_are_mm1(special_case):
    assert special_case.quantile(0.99) == pytest.approx(MM1().quantile(0.99), rel=1e-12)


def test_the_atom_at_zero_is_exact():
    queue = MM1(3, 10)
    assert queue.quantile(0.5) == queue.quantile(0.7) == 0 < queue.quantile(0.7001)
    assert MH21().quantile(0.1) == 0
    assert (queue.fraction_above(-1e-9), queue.fraction_above(0)) == (1, pytest.approx(0.3))


@given(st.sampled_from(PROCESSES), st.floats(1e-6, 1 - 1e-9))
def test_quantile_inverts_fraction_above(process, p):
    x = process.quantile(p)
    if x == 0:
        assert process.fraction_above(0) <= (1 - p) * (1 + 1e-12)
    else:
        assert process.fraction_above(x) == pytest.approx(1 - p, rel=1e-6)


def _scores(process, runs):
    """Errors of the mean and of three shares over independent runs, in standard errors."""
    thresholds = [process.quantile(p) for p in (0.3, 0.7, 0.95)]
    found = np.array([[run.mean(), *((run > x).mean() for x in thresholds)] for run in runs])
    exact = [process.mean(), *map(process.fraction_above, thresholds)]
    return (found.mean(axis=0) - exact) / stats.sem(found)


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_long_runs_follow_the_exact_distribution(process):
    rng = np.random.default_rng(1)
    runs = (process.sample(20_000, rng=rng) for _ in range(100))
    assert np.abs(_scores(process, runs)).max() < 4


@pytest.mark.parametrize("process", [*PROCESSES[::2], MMc(8, 1, 10)], ids=repr)
def test_runs_are_in_steady_state_from_the_start(process):
    rng = np.random.default_rng(2)
    starts = np.array([process.sample(12, rng=rng) for _ in range(1500)])
    for position in (0, 3, 11):
        values = starts[:, position]
        for p in (0.3, 0.7, 0.95):
            x = process.quantile(p)
            above = int((values > x).sum())
            assert stats.binomtest(above, len(values), process.fraction_above(x)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (NEAR1(0.95, 0.95), 0.95**2),
        (NEAR1(0, 0), 0),
        (GNEAR1(0.995, 0.995), 0.995**2 * (1 - math.pi**2 / 6)),
        (AR1(-0.5), -0.5),
    ],
)
def test_neighbours_are_correlated_as_the_theory_says(process, expected):
    rng = np.random.default_rng(3)
    runs = [process.sample(20_000, rng=rng) - process.mean() for _ in range(60)]
    products = [np.mean(run[1:] * run[:-1]) for run in runs]  # every variance is 1
    assert abs(np.mean(products) - expected) < 4 * stats.sem(products)


def test_independent_draws_are_exponential_far_into_the_tail():
    values = NEAR1(0, 0).sample(1_000_000, rng=4)
    assert stats.kstest(values, "expon").pvalue > 1e-3
    assert stats.kstest(values[values > 7] - 7, "expon").pvalue > 1e-3


def test_many_servers_agree_with_a_clock_for_each_server():
    rng = np.random.default_rng(5)
    queue, n, runs = MMc(2.4, 1, 3), 25, 3000
    free_at = np.zeros((runs, 3))
    for _ in range(n):
        free_at.sort(axis=1)
        waits = free_at[:, 0].copy()
        free_at[:, 0] += rng.exponential(1, runs)
        free_at = np.maximum(free_at - rng.exponential(1 / 2.4, (runs, 1)), 0)
    ours = [queue.sample(n, rng=rng, jobs=0)[-1] for _ in range(runs)]
    assert stats.ks_2samp(ours, waits).pvalue > 1e-3


@pytest.mark.parametrize(
    ("queue", "expected"),
    [(MM1(1, 2), 50), (MH21(1, (0.5, 4), 0.25), 68.75), (MMc(2, 1, 3), 98 / 3)],
)
def test_the_first_customer_waits_for_the_jobs_present(queue, expected):
    rng = np.random.default_rng(6)
    waits = [queue.sample(1, rng=rng, jobs=100)[0] for _ in range(400)]
    assert abs(np.mean(waits) - expected) < 4 * stats.sem(waits)
    assert queue.sample(1, rng=rng, jobs=0)[0] == 0


@pytest.mark.parametrize("queue", [MM1(11, 10), MH21(11), MMc(11, 5, 2)], ids=repr)
def test_an_overloaded_queue_runs_but_has_no_steady_state(queue):
    n = 1_000_000
    assert queue.sample(n, rng=7, jobs=0)[-1] == pytest.approx(n * (1 / 10 - 1 / 11), rel=0.1)
    for question in (lambda: queue.sample(5), lambda: queue.quantile(0.5), queue.mean):
        with pytest.raises(InputError, match=r"load 1\.1 .* no steady state"):
            question()


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_a_seed_gives_one_run_of_any_length(process):
    run = process.sample(5000, rng=8)
    assert np.array_equal(pickle.loads(pickle.dumps(process)).sample(1234, rng=8), run[:1234])
    assert not np.array_equal(process.sample(5000, rng=9), run)
    assert process.sample(0).shape == (0,)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: NEAR1(1, 1),
        lambda: GNEAR1(-0.1, 0.5),
        lambda: AR1(1),
        lambda: MM1(0, 1),
        lambda: MM1("9"),
        lambda: MH21(9, 10),
        lambda: MH21(9, (2, -1)),
        lambda: MH21(share=10),
        lambda: MMc(1, 1, 2.5),
        lambda: MM1().sample(-1),
        lambda: MM1().sample(5, jobs=-1),
        lambda: MM1().sample(5, rng="seed"),
        lambda: MM1().quantile(99),
        lambda: AR1(0).fraction_above(math.nan),
    ],
)
def test_bad_input_is_refused(mistake):
    with pytest.raises(InputError):
        mistake()
