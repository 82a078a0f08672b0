"""The bundled models against queueing theory."""

import runpy

import pytest

import desq
from desq import reference
from desq.monitors.base import sample_of
from desq.probes.watch import records_of
from desq.usercode.loader import bundled_models

UNTIL = {
    "mm1": 2000,
    "mh21": 2000,
    "mmc": 4000,
    "tandem": 5000,
    "triage": 30_000,
    "call_centre": 3000,
}


def simulate(name, **parameters):
    with desq.watch() as watcher:
        result = runpy.run_path(str(bundled_models()[name]))["simulate"](**parameters)
    series = records_of(watcher)[0].listed_series("auto")
    return {(each.listed_as, each.metric): each for each in series if each.listed_as}, result


def total(series):
    return series.source.mean(warmup=None).value * len(series.source)


@pytest.fixture(scope="module")
def runs():
    assert set(bundled_models()) == {*UNTIL, "hospital", "shop", "production_line"}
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
        unfinished = wait.counts["waiting"] * sample_of(wait.source).distribution.span[1]
        assert -1e-9 * area <= area - total(wait) <= unfinished + 1e-9 * area


def test_littles_law_for_the_servers_and_the_count_of_hang_ups(runs):
    series, result = runs["call_centre"]
    hold, counts = series["agents", "hold"], series["agents", "wait"].counts
    area = 10 * series["agents", "utilization"].source.mean(warmup=None).value * 3000
    assert 0 <= area - total(hold) <= 10 * sample_of(hold.source).distribution.span[1]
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


def watched(name, **options):
    with desq.watch(**options) as watch:
        runpy.run_path(str(bundled_models()[name]), run_name="__main__")
    return watch.report(confidence=0.999)


def test_the_hospital_has_its_cycle_and_its_offered_load():
    results = watched("hospital", by="patient.urgent")
    assert {row["horizon"] for row in results.to_dict()["results"]} == {"cycle"}
    busy = results.estimate("doctor.utilization")
    assert busy.low < 150 / 1440 * 33 / 5 < busy.high
    urgent, rest = (results.estimate("doctor.wait", labels={"patient.urgent": x}) for x in (1, 0))
    assert urgent.high < rest.low
    assert len(str(results).splitlines()) <= 45


def test_the_shop_is_whole_days_and_some_leave():
    results = watched("shop")
    assert "40 replications" in str(results)
    assert {row["horizon"] for row in results.to_dict()["results"]} == {"whole_run"}
    assert 0 < results.estimate("unserved").low < results.estimate("unserved").high < 0.1


def test_the_production_line_leads_with_its_parts():
    results = watched("production_line")
    assert "item wait" in str(results)
    busy, repairs = results.estimate("fitter.utilization"), (4 + 4.2) / 200 / 6
    assert busy.low < repairs * 12 < busy.high
