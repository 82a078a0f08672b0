"""Targets, precision and differences, mostly on models with exact answers."""

import pytest
from scipy import stats

from desq import run_study
from desq.reference import MMc
from desq.util.errors import InputError

pytestmark = pytest.mark.usefixtures("no_forks")


def falling(rng, size, shift=0):
    return 10 - size + shift + rng.normal(scale=0.5)


def replications(study):
    scenarios = study.to_dict()["scenarios"]
    return {each["parameters"]["size"]: each["replications"] for each in scenarios}


@pytest.mark.parametrize(("offered", "right"), [(0.7, 2), (4, 7), (17.3, 22)])
def test_the_staffing_answer_is_erlangs(offered, right):
    bound = sum(MMc(offered, 1, servers).quantile(0.95) for servers in (right - 1, right)) / 2
    grid = {"arrival_rate": offered, "customers": 10_000}
    decision = run_study("queue", grid, target=f"p95(wait) <= {bound}", workers=1).decisions[0]
    assert (decision.value, decision.safe, decision.certain) == (right, right, True)


def test_runs_in_which_nobody_waits_are_not_taken_for_copies(days, bank):
    options = {"target": "p90(wait) <= 0.1", "metrics": ["wait"]}
    queue = {"servers": [1, 30], "arrival_rate": 0.7, "customers": 500}
    for study in (days("queue", queue, **options), days(bank, {"tellers": [1, 30]}, **options)):
        assert (study.decisions[0].value, study.decisions[0].certain) == (30, True)


def test_runs_go_where_the_doubt_is(days):
    study = days(falling, {"size": "1..100"}, target="mean(output) <= 4.2")
    assert (study.decisions[0].value, study.decisions[0].certain) == (6, True)
    spent = replications(study)
    assert len(spent) <= 7
    assert spent.pop(6) > 8
    assert max(spent.values()) <= 16


def test_a_tie_is_called_a_tie(days):
    study = days(falling, {"size": "1..9"}, target="mean(output) <= 4", limit=32)
    decision = study.decisions[0]
    assert (decision.certain, decision.safe) == (False, 7)
    assert decision.value == (6 if study.estimate("output", size=6).value <= 4 else 7)
    assert "Cannot tell whether size = 6 meets" in decision.advice


def test_each_group_gets_its_decision_even_at_the_ends(days):
    grid = {"size": [3, 1, 2], "shift": [-20, -4.5, 20]}
    study = days(falling, grid, target="mean(output) <= 4", minimize="size")
    assert [(each.given, each.value) for each in study.decisions] == [
        ({"shift": -20}, 1),
        ({"shift": -4.5}, 2),
        ({"shift": 20}, None),
    ]
    assert "No smaller one" in study.decisions[0].advice
    assert "No candidate meets" in study.decisions[2].advice
    with pytest.raises(InputError, match="set minimize"):
        days(falling, grid, target="mean(output) <= 4")


def test_a_floor_works_with_a_fixed_count(days):
    def rising(rng, size):
        return -falling(rng, size)

    study = days(rising, {"size": "4..8"}, target="mean(output) >= -4.5", replications=30)
    assert study.decisions[0].value == 6
    assert replications(study) == dict.fromkeys(range(4, 9), 30)


def test_an_overloaded_simpy_model_is_dropped_at_the_first_look_though_its_waits_are_short():
    grid = {"servers": [1, 4], "arrival_rate": 1.5}
    study = run_study("mmc", grid, target="p90(wait) <= 1000", until=200, limit=16, workers=1)
    first = study.to_dict()["scenarios"][0]
    assert (first["overloaded"], first["replications"], first["target"]) == (True, 8, "misses")
    assert study.estimate("wait", 0.9, servers=1).high < 1000
    assert study.decisions[0].value == 4


def test_precision_gives_each_scenario_what_it_needs(days):
    study = days(falling, {"size": [0, 8]}, precision=0.05)
    needed = (stats.norm.ppf(0.975) * 0.5 / (0.05 * 2)) ** 2
    assert replications(study)[0] == 10
    assert needed / 2 < replications(study)[8] < needed * 3
    estimate = study.estimate("output", size=8)
    assert estimate.half_width <= 0.05 * estimate.value
    at_zero = days(falling, {"size": 10}, precision=0.05, limit=20)
    assert "limit of 20 replications" in at_zero.to_dict()["scenarios"][0]["notes"][0]
    assert days(falling, {"size": 10}, absolute=0.2).estimate("output").half_width <= 0.2


def test_differences_are_paired_within_their_group(days):
    study = days(falling, {"size": [1, 2, 4], "shift": [0, 50]}, baseline={"size": 1})
    difference = study.difference("output", size=4, shift=50)
    assert difference.value == pytest.approx(-3)
    assert difference.half_width < study.estimate("output", size=4, shift=50).half_width / 2
    with pytest.raises(InputError, match="no baseline"):
        study.difference("output", size=1, shift=0)


def test_differences_widen_with_their_number(days):
    def model(rng, size):
        return rng.normal(size=9)[size]

    def width(sizes):
        study = days(model, {"size": range(sizes)}, baseline={"size": 0}, replications=30)
        assert study.difference("output", size=1).confidence == 0.95
        return study.difference("output", size=1).half_width

    bonferroni = stats.t.ppf(1 - 0.025 / 8, 29) / stats.t.ppf(0.975, 29)
    assert width(9) / width(2) == pytest.approx(bonferroni, rel=0.1)
