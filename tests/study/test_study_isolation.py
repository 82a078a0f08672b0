"""Replications are independent, all of them count, and no option is ignored."""

import math
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest
import simpy

from desq.parallel import isolation, worker
from desq.study import job
from desq.util.errors import InputError

TICKETS = iter(range(1, 100))


def said(study):
    return " ".join(str(study).split())


def test_no_two_generators_share_a_stream(days):
    def model(rng, seed):
        legacy, standard = np.random.RandomState(seed), random.Random(seed)
        own = [np.random.default_rng(seed).random(), legacy.rand(), standard.random()]
        given = [rng.random(), random.random(), np.random.rand()]  # noqa: NPY002
        unseeded = [np.random.default_rng().random(), random.Random().random()]
        return len({*own, *given, *unseeded})

    assert days(model).estimate("output").value == 8


def test_a_scripts_seed_constants_differ_from_each_other(days, write):
    script = """
        import random, desq
        ARRIVAL_SEED, SERVICE_SEED = 1, 2
        draws = {random.Random(ARRIVAL_SEED).random(), random.Random(SERVICE_SEED).random()}
        desq.Monitor("distinct").record(len(draws | {random.random()}) + random.random() / 9)
    """
    assert int(days(write("seeds.py", script)).estimate("distinct").value) == 3


def test_seeds_that_are_all_fixed_are_varied_and_stay_distinct_and_paired(days):
    def model(shift):
        first, twin, other = (np.random.default_rng(seed).random() for seed in (1, 1, 2))
        return {"x": first + shift, "twins": first == twin, "apart": first != other}

    study = days(model, {"shift": [0, 1]})
    assert "desq varied them" in said(study)
    assert study.estimate("x", shift=0).half_width > 0
    assert study.estimate("x", shift=1).value == pytest.approx(
        study.estimate("x", shift=0).value + 1
    )
    assert study.estimate("twins", shift=0).value == study.estimate("apart", shift=0).value == 1


SEEDINGS = [
    "import numpy as np | np.random.seed(1); x = np.random.rand()",
    "import numpy as np | np.random.seed([1, 2]); x = np.random.rand()",
    "import numpy as np | x = np.random.RandomState(1).rand()",
    "import numpy as np | x = np.random.default_rng(1).spawn(2)[1].random()",
    "from scipy import stats | x = stats.expon.rvs(random_state=1)",
    "import random | random.seed('one'); x = random.random()",
    "from random import * | seed(1); x = random()",
]


@pytest.mark.parametrize("is_file", [True, False])
@pytest.mark.parametrize("seeding", SEEDINGS)
def test_each_way_to_fix_a_seed_is_varied(days, write, seeding, is_file):
    imports, draw = seeding.split(" | ")
    path = write("fixed.py", f"{imports}\ndef simulate():\n    {draw}\n    return {{'x': x}}")
    exec(compile(Path(path).read_text(), str(path), "exec"), namespace := {})
    study = days(path if is_file else namespace["simulate"], replications=3)
    assert study.estimate("x").n == 3


def test_one_fixed_generator_is_named_and_reseed_varies_it(days):
    def model():
        return {"fixed": random.Random(42).random(), "free": random.random()}

    line = f"test_study_isolation.py, line {model.__code__.co_firstlineno + 1}"
    assert line in said(days(model))
    assert days(model).estimate("fixed").half_width == 0
    assert days(model, reseed=True).estimate("fixed").half_width > 0


@pytest.mark.parametrize("forks", [True, False])
def test_nothing_passes_from_one_replication_to_the_next(days, monkeypatch, forks):
    if not forks:
        monkeypatch.setattr(worker, "can_fork", lambda: False)
        monkeypatch.setattr(job, "has_fork", lambda: False)
        monkeypatch.setattr(isolation, "has_fork", lambda: False)
    study = days(lambda: {"ticket": next(TICKETS), "x": random.random()}, replications=2)
    assert study.estimate("ticket").value == 1


@pytest.mark.parametrize(
    ("end", "words"),
    [(os.abort, "SIGABRT"), (lambda: os._exit(0), "status 0"), (lambda: time.sleep(60), "timeout")],
)
def test_a_crash_or_a_hang_is_one_failed_replication(days, end, words):
    def model(x):
        __import__("faulthandler").disable()
        return end() if x else random.random()

    study = days(model, {"x": [0, 1]}, replications=2, timeout=1)
    assert (len(study.failures), study.estimate("output", x=0).n) == (2, 2)
    assert words in said(study)


@pytest.mark.usefixtures("no_forks")
@pytest.mark.parametrize("bad", [lambda: 1 / 0, lambda: math.nan, lambda: math.inf])
def test_what_is_missing_is_counted_and_allows_no_certain_pass(days, bad):
    def model(rng, size):
        return bad() if size == 1 and rng.random() < 0.3 else rng.random()

    study = days(model, {"size": [1, 2]}, target="mean(output) <= 5", replications=20)
    decision, kept = study.decisions[0], study.estimate("output", size=1)
    assert decision.safe == 2
    assert not (decision.certain and decision.value == 1)
    assert kept.verdict != "ok"
    assert f"{20 - kept.n} of the 20" in kept.advice


@pytest.mark.usefixtures("no_forks")
def test_a_class_that_never_came_has_a_count_of_0(days):
    def model(env, rng):
        doctor, urgent = simpy.PriorityResource(env, 9), rng.random() < 0.3
        for priority in (2, 3, *[1] * urgent):
            doctor.request(priority)
        yield env.timeout(1)
        return {"own": urgent}

    study = days(model, replications=30, metrics=["doctor priority 1.served", "own"])
    assert 0 < study.estimate("doctor priority 1.served").value == study.estimate("own").value < 1


def test_an_environment_runs_on_to_until_whatever_its_clock_shows(days):
    def ticking(env):
        def use(desk):
            while True:
                with desk.request():
                    yield env.timeout(1)

        env.process(use(simpy.Resource(env)))
        return env

    late = days(lambda: ticking(simpy.Environment(480)), until=500, replications=1)
    begun = days(lambda env: ticking(env).run(10), until=20, replications=1)
    assert late.estimate("wait").n == begun.estimate("wait").n == 20


def test_a_returned_wait_and_an_idle_parameter_and_an_unused_warmup_are_explained(days, bank):
    def model(env, rng, colour):
        env.process(bank(env, rng))
        return {"wait": rng.exponential(3, 200)}

    study = days(model, {"colour": [1, 2]}, warmup=5)
    with pytest.raises(InputError, match=r"desk\.wait and wait\.value"):
        study.estimate("wait", colour=1)
    assert study.estimate("wait.value", colour=1).n > study.estimate("desk.wait", colour=1).n
    assert "colour changed no result" in said(study)
    assert "was not applied" in said(study)


def test_the_command_gives_each_replication_its_input_and_one_order_of_sets(write):
    script = """
        import random, desq
        size = int(input())
        words = {"x" * n for n in range(9)}
        desq.Monitor("x").record(size + sum(random.random() * len(word) for word in words))
    """
    command = [sys.executable, "-m", "desq", "study", write("sets.py", script), "--csv", "-"]
    free = {name: x for name, x in os.environ.items() if name != "PYTHONHASHSEED"}
    first, second = (
        subprocess.run(command, input="500\n", capture_output=True, text=True, env=free)
        for _ in range(2)
    )
    assert (first.returncode, first.stdout) == (0, second.stdout)
    assert "failed" not in first.stderr


def test_a_numba_function_is_compiled_once_and_not_in_each_replication(days):
    twice = numba.njit(lambda x: 2 * x)
    study = days(lambda rng: {"was_ready": len(twice.signatures), "x": twice(rng.random())})
    assert study.estimate("was_ready").value == 3 / 4
