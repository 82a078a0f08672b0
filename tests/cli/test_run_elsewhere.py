"""``desq run`` on a model that runs in other processes, or in a notebook."""

import json
import subprocess
import sys
import textwrap

import pytest

DAY = """
import concurrent.futures, multiprocessing, random, simpy
def day(seed):
    rng, env = random.Random(seed), simpy.Environment()
    desk = simpy.Resource(env)
    def guest():
        with desk.request() as turn:
            yield turn
            yield env.timeout(rng.random())
    for _ in range(10):
        env.process(guest())
    env.run()
"""
WAYS = {
    "fork": "with multiprocessing.get_context('fork').Pool(2) as p: p.map(day, range(6))",
    "spawn": "with multiprocessing.get_context('spawn').Pool(1) as p: p.map(day, range(6))",
    "futures": "with concurrent.futures.ProcessPoolExecutor(2) as p: list(p.map(day, range(6)))",
    "joblib": "import joblib; joblib.Parallel(2)(joblib.delayed(day)(n) for n in range(6))",
}


def waits_of(path):
    command = [sys.executable, "-m", "desq", "run", str(path), "--json", "-"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    row = next(row for row in json.loads(done.stdout)["results"] if row["metric"] == "wait")
    return row["name"], row["replications"], row["n"], row["horizon"]


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_environments_in_child_processes_are_replications(tmp_path, way):
    (tmp_path / "model.py").write_text(
        f"{DAY}if __name__ == '__main__':\n{textwrap.indent(way, ' ')}"
    )
    assert waits_of(tmp_path / "model.py") == ("desk", 6, 60, "whole_run")


def test_a_notebooks_code_is_run_without_its_magics(tmp_path):
    cells = [("markdown", "# Not code"), ("code", "%matplotlib inline" + DAY)]
    cells.append(("code", "%%time\nfor seed in (1, 2, 3, 3): day(seed)"))
    notebook = {"cells": [{"cell_type": kind, "source": [text]} for kind, text in cells]}
    (tmp_path / "model.ipynb").write_text(json.dumps(notebook))
    assert waits_of(tmp_path / "model.ipynb") == ("desk", 3, 30, "whole_run")
