"""Any script's parameters can be set, wherever it keeps them."""

import pytest

from desq.cli.main import main
from desq.util.errors import InputError

MODEL = """
import argparse, dataclasses, random, simpy
{}
env = simpy.Environment()
desk = simpy.Resource(env, {})
def guest():
    with desk.request() as turn:
        yield turn
        yield env.timeout(1)
for _ in range(4):
    env.process(guest())
env.run(until=5 + random.random())
"""
STYLES = {
    "N": ("N = 3\nN = 1", "N"),
    "g.n": ("class g:\n    n = 1", "g.n"),
    "n": ("class g:\n    n = 1", "g.n"),
    "Config.n": ("@dataclasses.dataclass\nclass Config:\n    n: int = 3", "Config(n=1).n"),
    "Model.n": (
        "class Model:\n    def __init__(self, n=1):\n        self.size = n",
        "Model().size",
    ),
    "tills": (
        "class P:\n    def __init__(self, tills=4):\n        self.tills = tills\np = P(tills=3)",
        "p.tills",
    ),
    "size.n": ("def size(n=1):\n    return n", "size()"),
    "staff.desk": ("staff = {'desk': 1}", "staff['desk']"),
    "loaded.staff.n": (
        "import json\nloaded = json.loads(json.dumps({'staff': {'n': 1}}))",
        "loaded['staff']['n']",
    ),
    "n_desks": (
        "p = argparse.ArgumentParser()\np.add_argument('--n-desks', type=int, default=1)",
        "p.parse_args().n_desks",
    ),
    "desk": (
        "p = argparse.ArgumentParser()\np.add_argument('--desk', type=int, default=1)",
        "p.parse_args().desk",
    ),
    "settings.g.n": ("from settings import g", "g.n"),
    "desk.capacity": ("", "1"),
}


@pytest.mark.parametrize("name", STYLES)
def test_a_parameter_is_set_wherever_it_is(days, write, name):
    write("settings.py", "class g:\n    n = 1")
    study = days(write("model.py", MODEL.format(*STYLES[name])), {name: [1, 2]}, replications=2)
    waits = [study.estimate("wait", labels={name: n}).value for n in (1, 2)]
    assert waits == [(0 + 1 + 2 + 3) / 4, (0 + 0 + 1 + 1) / 4]


@pytest.mark.parametrize(
    ("grid", "waits"),
    [
        ({"desks.capacity": 2}, [0.5, 0.5]),
        ({"desks[*].capacity": 2}, [0.5, 0.5]),
        ({"desks.capacity": 2, "desks[1].capacity": 4}, [0.5, 0]),
    ],
)
def test_a_lists_name_sets_each_of_its_resources(days, write, grid, waits):
    model = MODEL.replace("desk = simpy.Resource(env, {})", "desks = [{} for _ in 'ab']")
    model = model.replace("guest():", "guest(desk):").replace("guest()", "guest(desks[_ % 2])")
    model = model.replace("range(4)", "range(8)").format("", "simpy.Resource(env)")
    study = days(write("model.py", model), grid, replications=2)
    assert [study.estimate(f"desks[{n}].wait").value for n in (0, 1)] == waits


def test_a_loaded_dict_is_not_given_a_key_that_it_lacks(days, write):
    write("model.py", MODEL.format("loaded = dict([('desks', 1)])", "loaded['desks']"))
    with pytest.raises(InputError, match=r"did you mean 'loaded\.desks'"):
        days("model.py", {"loaded.dsks": 2})


def test_the_list_has_present_values_and_a_wrong_name_gets_the_nearest(days, write, capsys):
    write("model.py", MODEL.format("class g:\n    doctors = 3", "g.doctors"))
    assert main(["study", "model.py", "--list"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["g.doctors", "3"] in lines and ["desk.capacity", "3"] in lines
    with pytest.raises(InputError, match=r"g\.doctors"):
        days("model.py", {"g.doctor": 2})
    with pytest.raises(InputError, match="did you mean 'desk'"):
        days("model.py", {"dsk.capacity": 2})
    with pytest.raises(InputError, match=r"desk is a resource: set desk\.capacity"):
        days("model.py", {"desk": 2})


def test_a_scripts_own_environments_are_replications_with_splits_and_profiles(days):
    grid = {"g.runs": 3, "g.days": 2}
    study = days("hospital", grid, replications=2, by="patient.urgent", period=1440, every=720)
    rows = study.to_dict()["results"]
    assert {row["replications"] for row in rows} == {6}
    parts = [{"patient.urgent": True}, {"patient.urgent": False}], [{"from": 0}, {"from": 720}]
    for labels in parts:
        sizes = [study.estimate("time_in_system", labels=each).n for each in labels]
        assert sum(sizes) == study.estimate("time_in_system").n


LENDING = """
import random, simpy
env, UNITS = simpy.Environment(), 6
pool = simpy.Store(env)
pool.items = [object() for _ in range(UNITS)]
def talk():
    yield env.timeout(random.expovariate(0.25))
def call():
    agent = yield pool.get()
    yield env.process(talk())
    pool.put(agent)
def calls():
    while env.now < 200:
        yield env.timeout(random.expovariate(1))
        env.process(call())
    yield env.timeout(50)
env.process(calls())
env.run()
"""


def test_idle_items_are_no_queue_and_a_step_is_no_journey(days, write):
    study = days(write("model.py", LENDING), replications=20)
    assert "growing" not in str(study) and "overloaded" not in str(study)
    assert study.estimate("time_in_system") == study.estimate("call.time_in_system")
    assert study.estimate("talk.time_in_system").value < study.estimate("time_in_system").value


IN_A_POOL = """
import concurrent.futures, joblib, multiprocessing, random, simpy
def day(seed):
    random.seed(seed)
    env = simpy.Environment()
    desk = simpy.Resource(env)
    def guest():
        with desk.request() as turn:
            yield turn
            yield env.timeout(random.random())
    for _ in range(3):
        env.process(guest())
    env.run()
if __name__ == "__main__":
    {}
"""


@pytest.mark.parametrize(
    "pool",
    [
        "joblib.Parallel(n_jobs=2)(map(joblib.delayed(day), range(4)))",
        "multiprocessing.get_context('spawn').Pool(2).map(day, range(4))",
        "list(concurrent.futures.ProcessPoolExecutor(2).map(day, range(4)))",
    ],
)
def test_capacities_and_seeds_reach_a_scripts_own_pool(days, write, pool):
    model = write("model.py", IN_A_POOL.format(pool))
    study = days(model, {"desk.capacity": [1, 3]}, replications=2)
    few, many = (study.estimate("wait", labels={"desk.capacity": n}) for n in (1, 3))
    assert (few.n, many.value) == (2 * 4 * 3, 0) and few.value > 0
    assert "desq varied them" in " ".join(str(study).split())
