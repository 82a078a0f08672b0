"""Collects the public surface. ``released.json`` holds what the last release gave."""

import csv
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest
import simpy

import desq
from desq.cli.main import main

MODEL = """
import random, simpy
random.seed(1)
def visit(env, desk):
    with desk.request(priority=random.randint(0, 1)) as turn:
        yield turn
        yield env.timeout(random.expovariate(2))
def door(env, desk, box):
    while True:
        yield env.timeout(random.expovariate(1))
        env.process(visit(env, desk))
        yield box.put(1)
        yield box.get()
for run in range(2):
    env = simpy.Environment()
    desk, box = simpy.PriorityResource(env), simpy.Store(env)
    env.process(door(env, desk, box))
    env.run(until=200)
"""
DESIGN = """
def statistic(x):
    return x.mean(axis=-1)
def null(rng, size):
    return rng.normal(size=(size, 5))
alternatives = {"shift": lambda rng, size: rng.normal(0.5, size=(size, 5))}
"""
COMMANDS = {
    "run": "run model.py",
    "analyze": "analyze waits.csv --column wait --by kind --replication run",
    "study": "study --arrival-rate 1.5 --servers 2,3 --customers 2000 --replications 5 "
    "--baseline servers=2 --target p90(wait)<=1.5 --workers 1",
    "power": "power design.py --reps 1000 --seed 1",
}


def handed_out():
    """One of each kind of object that the public functions return."""

    def null(rng, size):
        return rng.normal(size=(size, 5))

    def statistic(x):
        return x.mean(axis=-1)

    with desq.watch() as watch:
        probe = desq.attach(simpy.Resource(simpy.Environment()))
    queue = {"arrival_rate": 1, "customers": 500}
    study = desq.run_study("queue", queue, target="mean(wait) <= 2", replications=5, workers=1)
    return {
        "probe": probe,
        "watch": watch,
        "report": watch.report(),
        "pool": desq.pool([desq.Monitor(), desq.Monitor()]),
        "study": study,
        "decision": study.decisions[0],
        "estimate": desq.Monitor().mean(),
        "power": desq.estimate_power(statistic, null, {"same": null}, reps=1000, rng=1),
        "null": desq.null_distribution(statistic, null, reps=1000, rng=1),
    }


def parameters(function):
    try:
        taken = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, re.sub(r" at 0x\w+", "", repr(p.default))] for p in taken]


@pytest.fixture(scope="session")
def signatures():
    owners = handed_out()
    found = {}
    for package in (desq, desq.iid, desq.plot, desq.reference):
        for name in package.__all__:
            value = getattr(package, name)
            found[f"{package.__name__}.{name}"] = parameters(value)
            if isinstance(value, type) and value is not desq.Verdict:
                owners[f"{package.__name__}.{name}"] = value
    for title, owner in owners.items():
        for name in dir(owner):
            if not name.startswith("_"):
                found[f"{title}.{name}"] = parameters(getattr(owner, name))
    return found


def keys(value, path=""):
    if isinstance(value, dict):
        return {f"{path}/{k}" for k in value}.union(
            *(keys(v, f"{path}/{k}") for k, v in value.items())
        )
    return set().union(*(keys(v, path) for v in value)) if isinstance(value, list) else set()


@pytest.fixture
def outputs(tmp_path, monkeypatch):
    """Runs a command, and gives its JSON's keys, and its CSV's columns and rows."""
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("design.py").write_text(DESIGN)
    waits = np.random.default_rng(1).exponential(size=600)
    lines = (f"{i // 200},{'ab'[i % 2]},{wait}\n" for i, wait in enumerate(waits))
    Path("waits.csv").write_text("run,kind,wait\n" + "".join(lines))

    def run(command):
        assert main([*COMMANDS[command].split(), "--json", "out.json", "--csv", "out.csv"]) == 0
        with Path("out.csv").open(encoding="utf-8") as file:
            table = csv.DictReader(file)
            identity = ("servers", "kind", "name", "metric", "run", "quantity", "p")
            rows = [" ".join(row[key] for key in identity if key in row) for row in table]
        found = sorted(keys(json.loads(Path("out.json").read_text(encoding="utf-8"))))
        return {"keys": found, "columns": table.fieldnames, "rows": rows}

    return run


@pytest.fixture
def meaning(capsys):
    """The flag that a word stands for, as the complaint about its misuse names it."""

    def resolve(command, word):
        # Only --help and flags without a value would succeed, so each is given one.
        for misuse in ([f"{word}=x", "--json"], [word]):
            main([command, *misuse])
            named = re.search(
                r"argument (?:-h/)?(--[\w-]+): (ignored|expected)", capsys.readouterr().err
            )
            if named and named[1].startswith(word):
                return named[1]
        return None

    return resolve
