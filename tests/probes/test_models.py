"""The bundled models against queueing theory."""

import runpy

import pytest
from desq.usercode.bundled import bundled_models

from desq import reference
from desq.probes.watch import Watcher

UNTIL = {
    "mm1": 2000,
    "mh21": 2000,
    "mmc": 4000,
    "tandem": 5000,
    "triage": 30_000,
    "call_centre": 3000,
}


def simulate(name, **parameters):
    with Watcher() as watcher:
        result = runpy.run_path(str(bundled_models()[name]))["simulate"](**parameters)
    return {(each.name, each.metric): each for each in watcher._series()}, result


def total(series):
    return series.source.mean(warmup=None).value * len(series.source)


@pytest.fixture(scope="module")
def runs():
    assert set(bundled_models()) == set(UNTIL)
    return {name: simulate(name, until=until) for name, until in UNTIL.items()}


@pytest.mark.parametrize("name", sorted(set(UNTIL) - {"call_centre"}))
def test_littles_law(runs, name):
    series, _ = runs[name]
    resources = {resource for resource, metric in series if metric == "queue_length"}
    assert resources
    for resource in resources:
        wait = series[resource, "wait"]
        area = series[resource, "queue_length"].source.mean(warmup=None).value * UNTIL[name]
        # The two differ by just the time spent so far by those who are still waiting.
        unfinished = wait.counts["waiting"] * wait.source._sample().distribution.span[1]
        assert -1e-9 * area <= area - total(wait) <= unfinished + 1e-9 * area


def test_littles_law_for_the_servers_and_the_count_of_hang_ups(runs):
    series, result = runs["call_centre"]
    hold, counts = series["agents", "hold"], series["agents", "wait"].counts
    area = 10 * series["agents", "utilization"].source.mean(warmup=None).value * 3000
    assert 0 <= area - total(hold) <= 10 * hold.source._sample().distribution.span[1]
    assert counts["reneged"] / (counts["reneged"] + counts["served"]) == result["abandoned_share"]


@pytest.mark.parametrize(
    ("name", "resource", "exact"),
    [
        ("mm1", "desk", reference.MM1()),
        ("mh21", "desk", reference.MH21()),
        ("mmc", "tellers", reference.MMc(4, 1, 5)),
        ("tandem", "weld", reference.MM1(1, 1.25)),
        ("triage", "nurse", reference.MM1(0.16, 0.25)),
    ],
)
def test_waits_agree_with_theory(runs, name, resource, exact):
    estimate = runs[name][0][resource, "wait"].source.quantile(0.7, confidence=0.999)
    assert estimate.low <= exact.quantile(0.7) <= estimate.high < 6 * exact.quantile(0.7)


@pytest.mark.parametrize("name", sorted(UNTIL))
def test_the_seed_decides_the_run(name):
    def holds(seed):
        series, _ = simulate(name, until=UNTIL[name] / 100, seed=seed)
        return [total(each) for (_, metric), each in series.items() if metric == "hold"]

    assert holds(5) == holds(5) != holds(6)
