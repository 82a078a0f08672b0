"""Model functions as users write them."""

import os
import random
import subprocess
import sys
from random import expovariate

import numpy as np
import pandas as pd
import pytest
import simpy
from scipy import stats

import desq
from desq.parallel import worker
from desq.study import user_model
from desq.util.errors import InputError

MODULE_RNG = np.random.default_rng(42)
MODULE_RANDOM = random.Random(42)
FROZEN = stats.expon()
KEPT = []


class Tally:
    calls = 0


def leaky():
    KEPT.append(random.random())
    Tally.calls += 1
    return sum(KEPT) * Tally.calls


def annotated(rng: random.Random):
    return rng.random() * isinstance(rng, random.Random)


SOURCES = {
    "seed": lambda seed: random.Random(seed).random(),
    "rng": lambda rng: rng.exponential(),
    "rng used as random.Random": lambda rng: rng.expovariate(1),
    "rng declared as random.Random": annotated,
    "random": lambda: random.random(),
    "imported from random": lambda: expovariate(1),
    "numpy.random": lambda: np.random.rand(),  # noqa: NPY002
    "unseeded NumPy": lambda: np.random.default_rng().random(),
    "unseeded Random": lambda: random.Random().random(),
    "reseeded from the clock": lambda: (random.seed(), random.random())[1],
    "module-level NumPy": lambda: MODULE_RNG.random(),
    "module-level spawn": lambda: MODULE_RNG.spawn(1)[0].random(),
    "module-level Random": lambda: MODULE_RANDOM.random(),
    "frozen SciPy": lambda: FROZEN.rvs(),
    "global results": leaky,
}


def callers_state():
    legacy = np.random.get_state()  # noqa: NPY002
    modules = MODULE_RNG.bit_generator.state, MODULE_RANDOM.getstate()
    return random.getstate(), legacy[1].tolist(), legacy[2], modules, list(KEPT), Tally.calls


@pytest.mark.parametrize("model", SOURCES.values(), ids=SOURCES)
def test_every_source_of_randomness_is_reproducible_and_left_as_it_was(days, model):
    before = callers_state()
    first = days(model).estimate("output")
    assert callers_state() == before
    assert 0 < first.half_width < np.inf
    assert days(model, workers=2).estimate("output") == first
    assert days(model, seed=1).estimate("output").value != first.value


def test_fresh_workers_agree_and_see_settings_made_after_import(days, write, monkeypatch):
    write("knob_module.py", "SCALE = 1\nclass Config:\n    shift = 0\ndef f(x): return SCALE * x")
    monkeypatch.syspath_prepend(".")
    knobs = __import__("knob_module")
    monkeypatch.setitem(__import__("sys").modules, "knob_module", knobs)
    knobs.SCALE, knobs.Config.shift = 100, 1000

    def model():
        draws = {"a": FROZEN.rvs(), "b": expovariate(1), "c": MODULE_RNG.random(), "d": leaky()}
        return draws | {"e": knobs.f(1) + knobs.Config.shift}

    alone = days(model)
    monkeypatch.setattr(worker, "can_fork", lambda: False)
    assert days(model, workers=2).to_dict() == alone.to_dict()
    assert alone.estimate("e").value == 1100


def build(env, rng, until=None):
    desk = simpy.Resource(env)

    def customers():
        while True:
            yield env.timeout(rng.exponential(2))
            env.process(visit(rng.exponential()))

    def visit(service):
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)

    env.process(customers())
    return env


def test_whoever_builds_or_runs_the_environment_gets_the_same_answer(days):
    styles = [
        lambda env, rng: build(env, rng) and None,
        lambda env, rng, until: build(env, rng).run(until),
        lambda rng: build(simpy.Environment(), rng),
        lambda rng, until: build(simpy.Environment(), rng).run(until),
    ]
    answers = {days(style, until=100).estimate("desk.wait", 0.9) for style in styles}
    assert len(answers) == 1
    assert answers.pop().n > 150


def test_an_endless_model_and_a_useless_until_are_refused(days, monkeypatch):
    monkeypatch.setattr(user_model, "MOST_EVENTS", 1000)
    with pytest.raises(InputError, match="still going after 1,000 events: set until"):
        days(build)
    with pytest.raises(InputError, match="until has no effect"):
        days(lambda rng: build(simpy.Environment(), rng).run(10), until=5)


def test_a_model_with_no_randomness_gives_no_false_certainty(days):
    study = days(lambda: [1.0, 5.0, 2.0] * 20, precision=0.01)
    assert "gave the same results" in " ".join(str(study).split())
    assert (study.estimate("output").verdict, study.estimate("output").n) == ("too_short", 60)
    assert study.to_dict()["work"]["ran"] == 10


def test_what_a_model_returns_becomes_series(days):
    def model(rng):
        own = desq.Monitor()
        own.extend(rng.random(5))
        frame = pd.DataFrame({"time": rng.random(3), "who": list("abc")})
        return {"cost": 3, "times": [1.0, rng.random()], "own": own, "log": frame, "why": "text"}

    study = days(model)
    series = study.to_dict()["scenarios"][0]["series"]
    assert {each["name"]: each["mean"]["n"] for each in series} == {
        "cost": 4,
        "times": 8,
        "own": 20,
        "log.time": 12,
    }
    assert study.estimate("cost").value == 3


def test_a_script_takes_its_constants_and_seed_from_the_study(days, write, capsys):
    script = """
        import random, simpy
        RANDOM_SEED = 42
        MACHINES: int = 1
        SPARE = MACHINES * 2
        random.seed(RANDOM_SEED)
        env = simpy.Environment()
        wash = simpy.Resource(env, SPARE // 2)
        def car():
            with wash.request() as turn:
                yield turn
                yield env.timeout(random.expovariate(1))
        for _ in range(6):
            env.process(car())
        env.run()
        print("done")
    """
    study = days(write("wash.py", script), {"MACHINES": [1, 6]})
    assert study.estimate("wash.wait", MACHINES=6).value == 0
    assert 0 < study.estimate("wash.wait", MACHINES=1).half_width < np.inf
    assert capsys.readouterr().out == ""
    with pytest.raises(InputError, match="did you mean 'MACHINES'"):
        days("wash.py", {"MACHINE": 1})


def test_a_replication_that_raises_is_recorded_and_the_rest_go_on(days):
    def fragile(seed):
        draw = random.Random(seed).random()
        if draw < 0.3:
            raise RuntimeError("the lift is stuck")
        return draw

    study = days(fragile, replications=20)
    assert 0 < len(study.failures) == 20 - study.estimate("output").n
    assert 'raise RuntimeError("the lift is stuck")' in study.failures[0].traceback
    assert "RuntimeError: the lift is stuck" in " ".join(str(study).split())
    with pytest.raises(RuntimeError, match="stuck"):
        fragile(study.failures[0].seed)


def test_a_replication_that_crashes_its_worker_is_recorded(days):
    study = days(lambda x, rng: os._exit(1) if x else rng.random(), {"x": [0, 1]}, workers=2)
    assert [failure.parameters for failure in study.failures] == [{"x": 1}] * 4
    assert study.estimate("output", x=0).n == 4


def test_when_all_fail_the_error_names_the_line_inside_the_process(days):
    def broken(env):
        yield env.timeout(1 / 0)

    line = broken.__code__.co_firstlineno + 1
    with pytest.raises(InputError, match=rf"ZeroDivisionError.*test_study_models.py, line {line}"):
        days(broken)


def test_a_study_leaves_numba_able_to_seed():
    script = (
        "import random, desq; desq.run_study('mm1', until=5, replications=2, workers=1); "
        "import numba; numba.njit(lambda: random.seed(1))()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
