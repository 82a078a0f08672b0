import copy
import gc
import sys
import threading
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import pytest
import simpy
from simpy import Store
from simpy.resources.base import BaseResource

import desq
from desq.probes.watch import records_of
from desq.util.errors import InputError


def listed(watcher, run=0, warmup="auto"):
    return [each for each in records_of(watcher)[run].listed_series(warmup) if each.listed_as]


def names(watcher, metric="wait"):
    return [each.listed_as for each in listed(watcher) if each.metric == metric]


def find(watcher, name, metric="wait", run=0):
    [series] = [s for s in listed(watcher, run) if (s.listed_as, s.metric) == (name, metric)]
    return series


class Station:
    def __init__(self, env):
        self.machine = simpy.Resource(env)


class Clinic(simpy.PriorityResource):
    def __init__(self, env):
        super().__init__(env, capacity=2)
        self.sign = "open"


class Pair(NamedTuple):
    left: simpy.Resource


@dataclass(slots=True)
class Slotted:
    right: simpy.Resource


def make(env):
    made = simpy.Resource(env)
    return made  # noqa: RET504


def test_names_come_from_variables_attributes_and_keys():
    def model():
        env = simpy.Environment()
        desk, shelf = simpy.Resource(env), Store(env)
        clinic = Clinic(env)
        built = make(env)
        station = Station(env)
        wards = {name: simpy.Resource(env) for name in ("icu", "day")}
        tills = []
        for _ in range(2):
            till = simpy.Resource(env)
            tills.append(till)
        pair = Pair(simpy.Resource(env))
        slotted = Slotted(simpy.Resource(env))
        everything = [desk, shelf, clinic, built, station, wards, pair, slotted]
        env.run(until=len(everything))

    with desq.watch() as watcher:
        model()
    assert names(watcher) == [
        *("desk", "shelf", "clinic", "built", "machine", "wards['icu']", "wards['day']"),
        *("tills[0]", "tills[1]", "left", "right"),
    ]


def test_equal_names_are_told_apart_by_their_owners(env):
    with desq.watch() as watcher:
        lathe = Station(env)
        drill = Station(env)
        line = [Station(env) for _ in range(2)]
    assert lathe and drill and line
    assert names(watcher) == [
        "lathe.machine",
        "drill.machine",
        "line[0].machine",
        "line[1].machine",
    ]


def test_a_resource_that_only_its_environment_holds(env):
    with desq.watch() as watcher:
        env.nurse = simpy.Resource(env)
    assert names(watcher) == ["nurse"]


def test_a_shared_name_gives_way_to_the_list_that_holds_each(env):
    class Fan:
        def __init__(self):
            self.pipes = []

        def open(self):
            pipe = Store(env)
            self.pipes.append(pipe)

    with desq.watch() as watcher:
        fan = Fan()
        fan.open()
        fan.open()
    assert names(watcher) == ["pipes[0]", "pipes[1]"]


def test_a_resource_built_inside_a_process_or_held_by_nothing(env):
    def setup():
        yield env.timeout(1)
        late = simpy.Resource(env)
        simpy.Resource(env).request()
        yield late.request()

    with desq.watch() as watcher:
        env.run(env.process(setup()))
    assert names(watcher) == ["late", f"test_watching.py:{setup.__code__.co_firstlineno + 3}"]


def test_a_name_given_to_attach_wins_and_nothing_is_shown_twice(env, job):
    with desq.watch() as watcher:
        desk = simpy.Resource(env)
        probe = desq.attach(desk, name="front")
        env.run(job(desk))
    assert {each.name for each in listed(watcher)} == {"front"}
    assert len(listed(watcher)) == 5
    assert len(find(watcher, "front").source) == len(probe.wait) == 1


def test_thousands_from_one_line_are_shown_together(env, job, average):
    with desq.watch() as watcher:
        machines = [simpy.Resource(env) for _ in range(2000)]
        for machine in machines[:500]:
            job(machine, hold=2), job(machine, hold=2)
        env.run(until=10)
    assert names(watcher) == ["machines[*]"]
    wait = find(watcher, "machines[*]")
    assert (len(wait.source), average(wait.source)) == (1000, 1)
    assert "2,000 resources" in wait.notes[0]
    assert average(find(watcher, "machines[*]", "utilization").source) == 0.1
    assert average(find(watcher, "machines[*]", "queue_length").source) == 100


@pytest.mark.parametrize(("count", "expected"), [(3, [2, 2, 2]), (20, [40])])
def test_members_that_join_after_a_read(env, job, count, expected):
    with desq.watch() as watcher:
        tills = []
        for _ in range(count):
            tills.append(simpy.Resource(env))
            job(tills[-1]), job(tills[-1])
            env.run()
            listed(watcher)
    assert [len(s.source) for s in listed(watcher) if s.metric == "wait"] == expected


def test_priority_classes_have_their_own_series_and_counts(env, job, values):
    with desq.watch() as watcher:
        doctor = simpy.PriorityResource(env)
        job(doctor, hold=4, priority=2), job(doctor, priority=2), job(doctor, hold=9, priority=1)
        env.run(until=10)
    assert names(watcher) == ["doctor", "doctor priority 1", "doctor priority 2"]
    assert values(find(watcher, "doctor priority 1").source) == [4]
    assert find(watcher, "doctor priority 2").counts == {"served": 1, "reneged": 0, "waiting": 1}


def test_a_store_stocked_by_hand_has_its_level_from_the_start(average):
    with desq.watch() as watcher:
        env = simpy.Environment()
        shelf = Store(env)
        shelf.items = [1, 2, 3]
        env.run(until=5)
    assert average(find(watcher, "shelf", "level").source) == 3


def test_own_monitors_and_timed_blocks_go_with_their_run(values):
    def model(length):
        cost, unused = desq.Monitor(), desq.Monitor("unused")
        stock = desq.LevelMonitor("stock")
        env = simpy.Environment()

        def trip():
            stock.record(env.now, 1)
            with desq.timed(env, "journey"):
                yield env.timeout(length)
            cost.record(2 * length)
            stock.record(env.now, 0)
            desq.quantile([1, 2, 3], 0.5)

        env.run(env.process(trip()))
        return unused

    with desq.watch() as watcher:
        model(3), model(5)
    assert sorted((run, s.name) for run in (0, 1) for s in listed(watcher, run)) == [
        (run, name) for run in (0, 1) for name in ("cost", "journey", "stock")
    ]
    assert values(find(watcher, "journey", "value", run=1).source) == [5]
    assert values(find(watcher, "cost", "value", run=0).source) == [6]


def test_an_unfinished_block_is_not_timed(env, values):
    journey = desq.Monitor()

    def trip(length):
        try:
            with desq.timed(env, journey):
                yield env.timeout(length)
        except simpy.Interrupt:
            pass

    _, cut_short, unfinished = (env.process(trip(length)) for length in (1, 5, 50))
    env.run(until=2)
    cut_short.interrupt()
    env.run(until=10)
    unfinished._generator.close()
    assert values(journey) == [1]
    with pytest.raises(InputError, match="not a SimPy environment"), desq.timed("journey", env):
        pass


def test_a_warmup_in_time_becomes_a_count_or_a_span(job):
    with desq.watch(warmup=10) as watcher:
        env = simpy.Environment(initial_time=100)
        desk, seen = simpy.Resource(env), desq.Monitor()
        for at in range(0, 30, 3):
            job(desk, at=at, hold=2).callbacks.append(lambda _: seen.record(1))
        while env.peek() < 200:
            env.step()
    cuts = {(s.name, s.metric): (s.warmup, len(s.source)) for s in listed(watcher, warmup=10)}
    assert cuts["desk", "wait"] == (4, 10)
    assert cuts["desk", "hold"] == cuts["seen", "value"] == (3, 10)
    assert cuts["desk", "utilization"][0] == 10


def test_simpy_is_left_as_it_was_and_models_are_let_go():
    def model():
        env = simpy.Environment()
        alive.append(weakref.ref(env))
        desk = simpy.Resource(env)
        desk.request()
        env.run(until=4)

    before, alive = (BaseResource.__init__, simpy.Environment.__init__), []
    with pytest.raises(ZeroDivisionError), desq.watch() as outer, desq.watch() as inner:
        model()
        raise ZeroDivisionError
    assert (BaseResource.__init__, simpy.Environment.__init__) == before
    gc.collect()
    assert alive[0]() is None
    assert names(outer) == names(inner) == ["desk"]
    assert find(outer, "desk", "utilization").source.mean().value == 1


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="SimPy's own counter cannot be copied")
def test_a_model_can_be_copied_before_it_starts(job):
    with desq.watch(warmup=1) as watcher:
        env = simpy.Environment()
        desk = simpy.Resource(env)
        twin_env, twin_desk = copy.deepcopy((env, desk))
        job(twin_desk, hold=2), job(twin_desk, hold=2)
        twin_env.run()
    assert (twin_env.now, env.now, len(find(watcher, "desk").source)) == (4, 0, 0)


def test_a_models_own_wrapper_around_step_stays(job):
    with desq.watch() as watcher:
        env = simpy.Environment()
        desk, step, times = simpy.Resource(env), env.step, []
        env.step = lambda: times.append(env.peek()) or step()
        job(desk, hold=2)
        env.run()
    assert (times.count(2), names(watcher)) == (3, ["desk"])


def test_watchers_in_two_threads_see_only_their_own():
    both_open, found = threading.Barrier(2), {}

    def replicate(capacity):
        with desq.watch() as watcher:
            both_open.wait()
            desk = simpy.Resource(simpy.Environment(), capacity)
            desk.request(), desk.request()
            both_open.wait()
        found[capacity] = find(watcher, "desk").counts["served"]

    threads = [threading.Thread(target=replicate, args=(capacity,)) for capacity in (1, 2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == {1: 1, 2: 2}


def test_the_report(env, job):
    with desq.watch(warmup=None) as watched:
        desk = simpy.Resource(env, capacity=2)
        job(desk, hold=3)
        env.run(until=10)
    report = watched.report(quantiles=[0.5])
    env.run(until=20)
    means = {each["metric"]: each["mean"]["value"] for each in report.to_dict()["series"]}
    assert means["utilization"] == pytest.approx(0.15)
    assert "desk" in str(report)
    with pytest.raises(InputError, match="warmup must be"):
        desq.watch(warmup=-1)
