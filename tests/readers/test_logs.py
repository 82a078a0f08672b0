"""Logs of visits, events and levels, and the layouts that are known by their columns."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import desq
from desq.reference import MM1
from desq.util.errors import InputError

RNG = np.random.default_rng(1)
CAME, WAITS = RNG.exponential(size=3000).cumsum(), MM1().sample(3000, rng=RNG)
EVENTS = {"entity": "who", "event": "what", "time": "t", "start": "in", "end": "out"}


def said(results):
    return " ".join(str(results).split())


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_rows_are_taken_in_time_order_from_any_table(make):
    order = np.argsort(np.arange(3000) % 7, kind="stable")  # by phone line
    mixed = desq.analyze(make({"t": CAME[order], "wait": WAITS[order]}), column="wait", time="t")
    assert mixed.estimate("wait") == desq.analyze({"wait": WAITS}).estimate("wait")
    assert "were sorted" in said(mixed)


@pytest.fixture(scope="module")
def calls():
    """Six weeks of calls, twice as many on Mondays. One at ten o'clock waits 10 minutes."""
    rng = np.random.default_rng(2)
    days = np.repeat(np.arange(42), [400, *[200] * 6] * 6)
    came = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        days * 86_400 + rng.integers(8 * 3600, 18 * 3600, len(days)), "s"
    )
    return pd.DataFrame({"came": came, "seen": came + pd.to_timedelta(came.hour, "min")})


def test_timestamps_take_units_and_follow_the_clock_and_the_weekday(calls):
    daily = desq.analyze(calls, start="came", end="seen", period="1d", every="1h", within="10min")
    assert daily.estimate("value", labels={"from": 10 * 3600}).value == 600
    assert daily.estimate("value", within=600, labels={"from": 11 * 3600}).value == 0
    assert "10:00 to 11:00" in said(daily) and "600 s" in said(daily)
    weekly = desq.analyze(calls, start="came", end="seen", every="1d")
    assert "cycle of 7 days" in said(weekly)
    monday, tuesday = (weekly.estimate("value", labels={"from": n * 86_400}).n for n in (0, 1))
    assert monday == pytest.approx(2 * tuesday, rel=0.01)


def test_a_date_and_a_time_in_two_columns_and_a_condition_on_dates(write):
    text = "day,at,done\n2024-01-01,09:00,09:05\n2024-01-02,23:55,00:05\n2024-01-03,08:00,08:20\n"
    results = desq.analyze(write(text), start="day+at", end="done", where="day>2024-01-01")
    assert results.estimate("value").value == (600 + 1200) / 2


def test_columns_of_times_are_offered_and_a_warm_up_in_time_is_told(write):
    rows = [f"{n},2024-01-0{n} 08:00,2024-01-0{n} 08:0{n}" for n in range(1, 6)]
    path = write("\n".join(["id,came,seen", *rows]))
    assert "start='came' and end='seen'" in said(desq.analyze(path))
    results = desq.analyze(path, start="came", end="seen", warmup="36h")
    assert results.estimate("value").value == 60 * (3 + 4 + 5) / 3
    assert "129,600 s are left out" in said(results)


def test_a_row_with_no_end_is_unfinished_only_near_the_end():
    seen = CAME + WAITS
    seen[[5, 2998, 2999]] = np.nan
    results = desq.analyze({"came": CAME, "seen": seen}, start="came", end="seen")
    assert results.to_dict()["series"][0]["counts"] == {"skipped": 3, "unfinished": 2}


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from(["in", "out", "other"])), max_size=30))
def test_events_pair_in_order_for_each_entity(events):
    events, waiting, expected = [(9, "in"), (9, "out"), *events], {}, []
    for time, (who, what) in enumerate(events):
        if what == "in":
            waiting.setdefault(who, []).append(time)
        elif what == "out" and waiting.get(who):
            expected.append(time - waiting[who].pop(0))
    table = pd.DataFrame(events, columns=["who", "what"]).reset_index(names="t")[::-1]
    results = desq.analyze(table, **EVENTS, warmup=None)
    assert results.estimate("value").value == pytest.approx(np.mean(expected))
    counts = results.to_dict()["series"][0]["counts"]
    assert counts.get("unfinished", 0) == sum(map(len, waiting.values()))


@pytest.mark.parametrize(
    ("row", "mean", "note"),
    [
        ("2, in ,3", 4, None),
        ("2,In,3", 2, "The event 'In' is not taken as 'in'."),
        ("2,in.,3", 2, "The event 'in.' is not taken as 'in'."),
        (",in,3", 2, "Rows with no who cannot be paired, and are skipped."),
    ],
)
def test_an_untidy_event_is_paired_or_named(write, row, mean, note):
    results = desq.analyze(write(f"who,what,t\n1,in,0\n1,out,2\n{row}\n2,out,9\n"), **EVENTS)
    assert results.estimate("value").value == mean
    assert note is None or note in results.to_dict()["notes"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("who,what,t\n1,in,0\n1,out,inf\n", EVENTS),
        ("t,queue\n0,1\ninf,2\n", {"column": "queue", "time": "t", "level": True}),
        ("came,seen\n0,1\ninf,NA\n", {"start": "came", "end": "seen"}),
        ("name,start_time,end_time,activity_time\njob0,0,4,4\njob1,1,inf,2\n", {}),
    ],
)
def test_an_infinite_time_is_refused(write, text, options):
    with pytest.raises(InputError, match=r"line 3: .*inf.* is not a finite number"):
        desq.analyze(write(text), **options)


def test_a_sum_of_columns_is_parsed_and_never_run():
    table = {"end time": [9, 20], "start": [1, 10], "work": [8, 6]}
    assert desq.analyze(table, column="end time - start - work").estimate("value").value == 2
    with pytest.raises(InputError):
        desq.analyze(table, column="__import__('os').getpid() + start")


def test_a_level_is_weighted_by_time_and_a_note_says_so_if_it_is_not():
    table = {"time": [0, 9, 10, 19, 20], "queue_length": [0, 1, 0, 1, 0]}
    level = desq.analyze(table, column="queue_length", time="time", level=True)
    assert level.estimate("level").value == pytest.approx(0.1)
    assert "weight it by time" in said(desq.analyze(table, column="queue_length"))


@pytest.mark.parametrize(("mode", "mean"), [("sample-hold", 0.1), ("backward-sample-hold", 0.9)])
def test_a_vector_says_which_way_it_holds(write, mode, mean):
    rows = "".join(f"0 {t} {x}\n" for t, x in zip([0, 9, 10, 19, 20], [0, 1, 0, 1, 0], strict=True))
    text = f"version 3\nrun A\nvector 0 m busy TV\nattr interpolationmode {mode}\n{rows}"
    assert desq.analyze(write(text, "a.vec")).estimate("level").value == pytest.approx(mean)


def test_vectors_keep_their_scenarios_units_and_case_apart(write):
    def vector(name, load, unit="s"):
        head = f"version 3\nrun {name}\nitervar load {load}\nvector 0 m wait TV\nattr unit {unit}\n"
        return write(f"{head}vector 1 m Wait TV\n0 1 {load}\n0 2 {load}\n1 2 99\n", f"{name}.vec")

    files = [vector("a", 1), vector("b", 1), vector("c", 2)]
    results = desq.analyze(files, column="wait", pool=True)
    assert [results.estimate("value", scenario=n).value for n in (0, 1)] == [1, 2]
    with pytest.raises(InputError, match="differ in their units"):
        desq.analyze([files[0], vector("d", 1, "ms")], column="wait", pool=True)


def test_omnets_csv_export_is_read(write):
    text = (
        'run,type,module,name,attrname,attrvalue,vectime,vecvalue\nA,vector,m,bytes,,,1 2 3,"128 '
        '256 516"\n'
    )
    assert desq.analyze(write(text), column="vecvalue").estimate("value").value == 300


def test_groups_that_plainly_differ_and_a_row_of_means_are_not_mixed_in_silence():
    mixed = {"x": np.tile([1, 100], 50) + np.arange(100) % 3, "metric": ["a", "b"] * 50}
    assert "metric splits these values" in said(desq.analyze(mixed, column="x"))
    table = {"run": ["1", "2", "3", "Mean"], "wait": [8, 10, 15, 11]}
    assert desq.analyze(table, column="wait", replication="run").estimate("wait").n == 3


def test_ciws_records_need_no_options():
    ciw = pytest.importorskip("ciw")
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(0.8), ciw.dists.Exponential(2)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[2, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(500)
    frame = pd.DataFrame(simulation.get_all_records())
    results = desq.analyze(frame, warmup=None)
    for node, own in frame.groupby("node"):
        assert results.estimate(f"node {node}.wait").value == pytest.approx(own.waiting_time.mean())
    left = frame[frame.node == 2].set_index("id_number").exit_date
    stays = left - frame.groupby("id_number").arrival_date.min()
    assert results.estimate("time_in_system").value == pytest.approx(stays.mean())


def test_vidigis_log_gives_the_figures_of_its_model():
    logging, resources = (pytest.importorskip(f"vidigi.{n}") for n in ("logging", "resources"))

    def day(run):
        env, rng = simpy.Environment(), np.random.default_rng(run)
        log, nurse = logging.EventLogger(env=env, run_number=run), resources.VidigiStore(env, 2)

        def patient(who):
            yield env.timeout(rng.uniform(0, 60))
            log.log_arrival(entity_id=who)
            log.log_queue(entity_id=who, event="nurse_wait_begins")
            with nurse.request() as turn:
                unit = (yield turn).id_attribute
                log.log_resource_use_start(entity_id=who, event="nurse_begins", resource_id=unit)
                yield env.timeout(rng.exponential(5))
                log.log_resource_use_end(entity_id=who, event="nurse_ends", resource_id=unit)
            log.log_departure(entity_id=who)

        for who in range(30):
            env.process(patient(who))
        env.run()
        return log.to_dataframe()

    with desq.watch() as watch:
        frame = pd.concat(map(day, (1, 2, 3)))
    logged, own = desq.analyze(frame).estimate("nurse.wait"), watch.report().estimate("nurse.wait")
    assert (logged.n, logged.value, logged.high) == pytest.approx((90, own.value, own.high))


def test_simmers_arrivals_and_resources_need_no_options(write):
    arrivals = "name,start_time,end_time,activity_time,resource,replication\n"
    arrivals += "job0,0,4,4,lathe,1\njob1,1,6,2,lathe,1\njob0,0,1,1,lathe,2\n"
    results = desq.analyze(write(arrivals))
    assert results.estimate("lathe.wait").value == 1
    assert results.estimate("job.time_in_system").value == pytest.approx(10 / 3)
    levels = "resource,time,server,queue,capacity,queue_size,system,limit,replication\n"
    levels += "lathe,0,1,0,2,Inf,1,Inf,1\nlathe,6,2,1,2,Inf,3,Inf,1\nlathe,8,0,0,2,Inf,0,Inf,1\n"
    assert desq.analyze(write(levels)).estimate("utilization").value == (3 + 2) / 8


@pytest.mark.parametrize(("scale", "words"), [(1, "No difference was found"), (2, "is higher")])
def test_a_real_log_against_a_models(tmp_path, scale, words):
    def model(rng, scale):
        env = simpy.Environment()
        desk, rows = simpy.Resource(env), []

        def guest(came):
            with desk.request() as turn:
                yield turn
                rows.append((came, env.now - came))
                yield env.timeout(rng.exponential(0.3 * scale))

        def door():
            while True:
                yield env.timeout(rng.exponential())
                env.process(guest(env.now))

        env.process(door())
        env.run(until=4000)
        return pd.DataFrame(rows, columns=["t", "wait"])

    real = model(np.random.default_rng(1), 1)
    with desq.watch(log=tmp_path / "visits.parquet"):
        made = model(np.random.default_rng(2), scale)
    options = {"column": "wait", "time": "t", "every": 1000}
    results = desq.analyze(real, **options, against=tmp_path / "visits.parquet")
    gap = results.estimate("wait", source="difference")
    assert gap.low < made.wait.mean() - real.wait.mean() < gap.high
    assert words in said(results) and "proves little" in said(results)
    results.save_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().count("<img") == 2
