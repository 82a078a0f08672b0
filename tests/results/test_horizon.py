"""What kind of run desq takes a model or a log for, and whether its intervals then hold."""

import numpy as np
import pytest

import desq
from desq.study.queue.kernels import idle_servers, serve
from desq.util.errors import InputError


def rows(results, metric="wait"):
    found = results.to_dict()["results"]
    return [row for row in found if row["metric"] == metric and row["statistic"] == "mean"]


def said(results):
    return " ".join(str(results).split())


def of_log(log, **options):
    return desq.analyze(log, column="wait", time="came", **options)


def test_like_environments_are_pooled_and_unlike_ones_are_scenarios(queue):
    with desq.watch() as watch:
        for servers in (1, 2):
            for seed in (1, 2, 3, 3):
                queue(seed, servers, until=1500)
    found = rows(watch.report())
    assert [(row["labels"], row["replications"]) for row in found] == [
        ({"scenario": 0}, 3),
        ({"scenario": 1}, 3),
    ]
    assert "desk.capacity" in said(watch.report())
    assert "not alike" in said(watch.report(pool=True))
    assert len([s for s in watch.report().to_dict()["series"] if s["metric"] == "wait"]) == 8


def test_long_runs_are_steady_and_agree_with_theory(queue):
    with desq.watch() as watch:
        for seed in range(6):
            queue(seed)
    results = watch.report(confidence=0.999)
    assert {row["horizon"] for row in results.to_dict()["results"]} == {"steady"}
    for name, exact in (("wait", 0.49 / 0.3), ("time_in_system", 0.7 / 0.3), ("time_full", 0.7)):
        assert results.estimate(name).low < exact < results.estimate(name).high


def test_days_are_taken_whole_and_the_unfinished_widen_the_interval(queue):
    with desq.watch() as watch:
        for seed in range(30):
            queue(seed, work=1.5, until=100)
    results = watch.report()
    [row] = rows(results)
    assert (row["horizon"], row["warmup"], row["verdict"]) == ("whole_run", 0, "ok")
    assert "depend on the length of the run" in said(results)
    # One who comes at t finds about t / 2 of work, and only the first two thirds are served.
    assert row["value"] < 22 < 26 < row["high"]


def test_a_peak_among_level_hours_is_called_chance_and_a_real_one_is_not(queue, cycle):
    with desq.watch() as watch:
        for seed in range(20):
            queue(seed, work=0.5, until=600)
    assert "which may be chance" in said(watch.report())
    assert "peak from" in (text := said(of_log(cycle(1, 30)))) and "chance" not in text


def test_days_with_a_warm_up_are_not_said_to_be_whole(queue):
    with desq.watch(warmup=20) as watch:
        for seed in range(30):
            queue(seed, work=1.5, until=100)
    assert "over the run after its warm-up" in said(watch.report())


def test_a_growing_backlog_is_never_ok_however_steady_the_waits_look(queue):
    verdicts = set()
    for seed in range(10):
        with desq.watch() as watch:
            queue(seed, work=1.4, urgent=0.6)
        verdicts |= {watch.report().estimate("desk.wait", p).verdict for p in (None, 0.5)}
    assert verdicts == {"not_stationary"}


def test_a_cycle_is_found_and_its_intervals_hold(cycle, at_least):
    long = cycle(0, 8000)
    peak = long["wait"][long["came"] % 1440 // 60 == 14].mean()
    found = [of_log(cycle(seed, 45), every=60) for seed in range(1, 41)]
    assert all("cycle of 1,440" in said(each) for each in found[:5])
    for labels, truth in (({}, long["wait"].mean()), ({"from": 840}, peak)):
        means = [each.estimate("wait", labels=labels) for each in found]
        assert sum(each.low < truth < each.high for each in means) >= at_least(0.95, 40)
        assert sum(each.verdict == "ok" for each in means) >= at_least(0.6, 40)


def test_an_overloaded_cycle_and_a_quiet_hour_are_not_ok(cycle):
    assert "ok" not in {of_log(cycle(n, 40, 1.03)).estimate("wait").verdict for n in range(10)}
    quiet = of_log(cycle(1, 30, 0.4), every=60).estimate("wait", labels={"from": 60})
    assert (quiet.value, quiet.verdict) == (0, "too_short")


@pytest.mark.parametrize("tick", [0, 1, 15])
def test_no_cycle_is_found_where_there_is_none(cycle, tick):
    for seed in range(10):
        log = cycle(seed, 10, swing=0)
        log["came"] = log["came"] // tick * tick if tick else log["came"]
        assert rows(of_log(log), "value")[0]["horizon"] == "steady"


def test_whole_cycles_only_and_each_step_by_time_of_arrival(cycle):
    log = cycle(3, 20)
    log = {name: column[log["came"] < 10.5 * 1440] for name, column in log.items()}
    results = of_log(log, period=1440, every=360, warmup=None)
    is_whole = log["came"] < log["came"][0] + 10 * 1440
    assert results.estimate("wait").value == pytest.approx(log["wait"][is_whole].mean())
    chosen = is_whole & (log["came"] % 1440 // 360 == 2)
    step = results.estimate("wait", labels={"from": 720, "to": 1080})
    assert (step.n, step.value) == (chosen.sum(), pytest.approx(log["wait"][chosen].mean()))
    assert rows(of_log(log, period=None), "value")[0]["horizon"] != "cycle"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 0.1}, "limit of 2,000"),
        ({"every": 5000}, "longer than the cycle"),
        ({"period": 1e6}, "does not hold two periods"),
        ({"period": 1e-4}, "far more cycles"),
        ({"every": "30min"}, "no known unit"),
    ],
)
def test_a_period_or_step_that_makes_no_sense_is_refused(cycle, options, message):
    with pytest.raises(InputError, match=message):
        of_log(cycle(1, 10), **options)


def test_a_paired_difference_in_the_far_tail_is_narrow_and_holds(at_least):
    def pool(seeds, scale):
        monitors = [desq.Monitor() for _ in seeds]
        for monitor, seed in zip(monitors, seeds, strict=True):
            monitor.extend(scale * desq.reference.MM1(7, 10).sample(3000, rng=seed))
        return desq.pool(monitors)

    every = [range(10 * n, 10 * n + 10) for n in range(40)]
    gaps = [desq.compare(pool(s, 1), pool(s, 1.1), 0.99, warmup=None) for s in every]
    truth = 0.1 * desq.reference.MM1(7, 10).quantile(0.99)
    assert sum(each.low < truth < each.high for each in gaps) >= at_least(0.95, 40)
    ideal = 1.96 * np.std([each.value for each in gaps])
    assert np.median([each.half_width for each in gaps]) < 2 * ideal


def test_a_mean_that_rests_on_a_heavy_tail_is_not_ok_but_its_median_and_a_light_one_are(at_least):
    def verdicts(draw, p=None):
        found = []
        for rng in map(np.random.default_rng, range(20)):
            waits = np.empty(20_000)
            serve(rng.exponential(1 / 0.7, 20_000), draw(rng), idle_servers(1), waits)
            found.append(desq.analyze({"wait": waits}).estimate("wait", p).verdict)
        return found.count("ok")

    def pareto(rng):
        return 0.6 * (1 + rng.pareto(2.5, 20_000))

    assert 20 - verdicts(pareto) >= at_least(0.85, 20)
    assert verdicts(pareto, 0.5) >= at_least(0.95, 20)
    assert verdicts(lambda rng: rng.exponential(size=20_000)) >= at_least(0.95, 20)
