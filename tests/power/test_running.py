import tracemalloc

import numpy as np
import pytest

import desq
from desq.util.errors import InputError


def flaky(x):
    return np.where(x > 0.999, np.nan, x)


def uniform(rng, size):
    return rng.random(size)


def run(**options):
    alternatives = {"a": lambda rng, size: rng.random(size) ** 0.1}
    return desq.estimate_power(flaky, uniform, alternatives, **{"rng": 1, **options}).to_dict()


@pytest.mark.parametrize(
    "options",
    [{"reps": 300_000, "batch": 1000}, {"precision": 0.03}, {"method": "robinson", "reps": 5000}],
)
def test_any_number_of_workers_gives_the_same_result(options):
    assert run(workers=3, **options) == run(**options)


def test_dask_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert run(scheduler=client, precision=0.05) == run(precision=0.05)


def test_no_two_batches_or_hypotheses_share_a_stream():
    seen = []
    desq.estimate_power(lambda x: seen.extend(x) or x, uniform, {"a": uniform}, vectorized=True)
    assert len(set(seen)) == len(seen) == 20_000


def test_the_seed_shown_repeats_the_run():
    first = run(rng=None, reps=500)
    assert run(rng=first["seed"], reps=500) == first != run(rng=None, reps=500)


def test_a_generator_seeds_the_run_and_keeps_its_state():
    rng = np.random.default_rng(5)
    first = run(rng=rng, reps=500)
    assert first == run(rng=np.random.default_rng(5), reps=500) != run(rng=rng, reps=500)
    assert rng.random() == np.random.default_rng(5).random()


def test_a_sampler_with_its_own_generator_is_noticed():
    own = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="seed does not repeat"):
        desq.estimate_power(flaky, lambda rng, size: own.random(size), reps=500)
    with pytest.raises(InputError, match="workers would repeat"):
        desq.estimate_power(flaky, lambda rng, size: own.random(size), reps=500, workers=2)


def test_memory_does_not_grow_with_the_run():
    def peak(reps):
        tracemalloc.start()
        run(reps=reps)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(5_000_000) < 1.2 * peak(1_000_000)
