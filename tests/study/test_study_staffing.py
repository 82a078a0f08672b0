"""The cheapest mix and the roster, against exact answers."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from desq import run_study
from desq.cli.main import main
from desq.probes.capacity import Roster, set_capacity
from desq.study.queue.kernels import serve_by_roster
from desq.util.errors import InputError

pytestmark = pytest.mark.usefixtures("no_forks")

PRICES = {"a": 3, "b": 2, "c": 5}


def delay(a, b, c):
    return 12 / a + 7 / b + 20 / c


def crowded(a, b, c):
    return delay(a, b, c) + 3 * max(b - 3, 0)


def cost(mix):
    return sum(PRICES[name] * size for name, size in mix.items())


@pytest.mark.parametrize("exact", [delay, crowded])
def test_the_cheapest_mix_is_that_of_the_full_grid_at_a_tenth_of_its_cost(days, exact):
    def model(rng, a, b, c):
        return exact(a, b, c) + rng.normal(scale=0.01)

    grid = dict.fromkeys(PRICES, range(1, 9))
    every = [dict(zip(grid, mix, strict=True)) for mix in itertools.product(*grid.values())]
    best = min(cost(mix) for mix in every if exact(**mix) <= 9.9)
    study = days(model, grid, cost=PRICES, target="mean(output) <= 9.9")
    decision = study.decisions[0]
    assert (decision.cost, cost(decision.choice), decision.certain) == (best, best, True)
    assert decision.missed and all(exact(**mix) > 9.9 for mix in decision.missed)
    assert exact is crowded or study.to_dict()["work"]["ran"] <= len(every)


def test_every_target_must_hold_and_one_that_nothing_meets_gives_the_best_found(days, tmp_path):
    def model(rng, a, b):
        return {"x": 12 / a + rng.normal(scale=0.01), "y": 7 / b + rng.normal(scale=0.01)}

    options = {"grid": {"a": "1..5", "b": "1..5"}, "cost": {"a": 1, "b": 1}}
    study = days(model, target=["mean(x) <= 5", "mean(y) <= 2"], **options)
    assert study.to_dict()["decisions"][0]["choice"] == {"a": 3, "b": 4}
    study.save_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().count("<img") == 2
    none = days(model, target="mean(x) <= 1", **options).decisions[0]
    assert none.choice is None and "The best found is a = 5" in none.advice


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9), st.integers(0, 9)), max_size=25),
    st.lists(st.integers(0, 3), min_size=3, max_size=3),
)
def test_the_compiled_roster_gives_simpys_waits(customers, staff):
    gaps, services, patience = np.array([(0, 1, 1), *customers], float).T
    came, staff = gaps.cumsum() + 0.125 + np.arange(len(gaps)) / 999, [*staff, 1]
    edges, waits = (0, 10, 20, 30, 1000), np.full(len(gaps), np.inf)
    env = simpy.Environment()
    agents = simpy.Resource(env)
    set_capacity("agents", agents, Roster(edges, tuple(staff)))

    def caller(n):
        yield env.timeout(came[n])
        with agents.request() as turn:
            if turn in (yield turn | env.timeout(patience[n] + 0.5)):
                waits[n] = env.now - came[n]
                yield env.timeout(services[n])

    for n in range(len(came)):
        env.process(caller(n))
    env.run()
    arrays = (np.array(each, float) for each in ([came, services, patience + 0.5], edges, staff))
    assert serve_by_roster(*arrays, False, np.empty(5), np.zeros(4)) == pytest.approx(waits)


def test_a_roster_is_that_of_the_exact_poisson_case():
    """With patience as long as service, the number present is Poisson under any roster."""
    rates = [20, 40, 60, 30]
    periods = [{"from": n, "to": n + 1, "rate": rate} for n, rate in enumerate(rates)]
    study = run_study(
        "queue",
        parameters={"arrival_rate": periods, "patience": 1},
        roster="servers",
        every=1,
        target="within(wait, 0) >= 0.7",
        workers=1,
    )
    present, exact = 0, []
    for rate, step in zip(rates, study.decisions[0].roster, strict=True):
        means = rate + (present - rate) * np.exp(-np.linspace(0, 1, 201))
        levels = [stats.poisson.cdf(staff - 1, means).mean() for staff in range(100)]
        assert levels[step["capacity"]] > 0.7 - 0.02
        present = means[-1]
        exact.append(np.searchsorted(levels, 0.7))
    assert study.decisions[0].value <= sum(exact) + 3


def test_a_scripts_roster_is_written_and_can_be_given_back_and_resumed(write, capsys):
    script = """
        import random, simpy
        env = simpy.Environment()
        tills = simpy.Resource(env, 1)
        def shopper(came):
            yield env.timeout(came)
            with tills.request() as turn:
                yield turn
                yield env.timeout(random.uniform(0.9, 1))
        for came in [*range(10), *(10 + n / 3 for n in range(30))]:
            env.process(shopper(came))
        env.run()
    """
    write("shop.py", script)
    common = ["study", "shop.py", "--every", "10", "--workers", "1", "--json", "-"]
    search = [*common, "--roster", "tills", "--target", "mean(wait) <= 0.1", "--store", "s.db"]
    assert main([*search, "--html", "page.html"]) == 0
    first = json.loads(capsys.readouterr().out)
    assert [step["capacity"] for step in first["decisions"][0]["roster"]][:2] == [1, 3]
    assert Path("roster.csv").read_text().startswith("from,to,capacity\n0,10,1\n10,20,3\n")
    assert main(search) == 0
    again = json.loads(capsys.readouterr().out)
    assert (again["work"]["ran"], again["decisions"]) == (0, first["decisions"])
    assert main([*common, "--set", "tills.capacity=roster.csv"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert {row["value"] for row in rows if row["metric"] == "wait"} == {0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roster": "servers"}, "needs a target"),
        ({"roster": "servers", "target": "mean(wait) < 1"}, "add every"),
        ({"roster": "servers", "target": "mean(wait) < 1", "every": 1}, "give until"),
        ({"cost": {"sevrers": 1}, "target": "mean(wait) < 1"}, "did you mean 'servers'"),
        ({"target": "within(wait, 20) >= 80"}, "between 0 and 1"),
    ],
)
def test_a_search_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_study("queue", {"arrival_rate": 1}, workers=1, **options)


@pytest.mark.parametrize("until", [None, 200])
def test_the_queues_cycle_is_its_table_of_rates_whatever_waves_that_holds(until):
    periods = [{"from": n, "to": n + 1, "rate": 50 + 40 * (n % 8 < 4)} for n in range(40)]
    queue = {"arrival_rate": periods, "servers": 100}
    study = run_study("queue", parameters=queue, every=1, until=until, metrics=["wait"], workers=1)
    rows = [row for row in study.to_dict()["results"] if row["statistic"] == "mean"]
    assert (len(rows), rows[0]["horizon"]) == (1 + 40, "cycle" if until else "whole_run")
