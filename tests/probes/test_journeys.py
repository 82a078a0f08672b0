"""Journeys equal those that the model logs by hand, however it composes its processes."""

import gc
import tempfile
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desq
from desq.util.errors import InputError

WAYS = ("inline", "child", "awaited later", "all of", "grandchild")
times = st.integers(0, 4)
step = st.tuples(st.sampled_from(WAYS), st.integers(0, 1), times)
models = st.lists(st.tuples(times, st.lists(step, min_size=1, max_size=3)), min_size=3, max_size=12)


class Traced(simpy.Environment):
    def __init__(self):
        super().__init__()
        self.trace = []

    def schedule(self, event, priority=1, delay=0):
        self.trace.append((self.now, delay, priority, type(event).__name__))
        super().schedule(event, priority, delay)


def play(customers, until=None):
    env, done = Traced(), []
    desks = [simpy.Resource(env), simpy.PriorityResource(env, 2)]

    def visit(desk, hold, waits):
        came = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - came)
            yield env.timeout(hold)

    def middle(*arguments):
        yield env.process(visit(*arguments))

    def customer(route):
        came, waits = env.now, []
        for way, which, hold in route:
            arguments = desks[which], hold, waits
            if way == "inline":
                yield from visit(*arguments)
            elif way == "grandchild":
                yield env.process(middle(*arguments))
            else:
                child = env.process(visit(*arguments))
                yield env.timeout(2 * (way == "awaited later"))
                yield child & env.timeout(1) if way == "all of" else child
        done.append((env.now - came, sum(waits)))

    def door():
        for gap, route in customers:
            yield env.timeout(gap)
            env.process(customer(route))

    env.process(door())
    env.run(until)
    return env, np.array(done)


@settings(max_examples=80)
@given(models)
def test_journeys_are_those_logged_by_hand_and_obey_littles_law(customers):
    with desq.watch(warmup=None) as watch:
        env, done = play(customers, until=500)
    assert env.trace == play(customers, until=500)[0].trace
    results = watch.report()
    for metric, own in zip(("time_in_system", "total_wait"), done.T, strict=True):
        found = results.estimate(f"customer.{metric}")
        assert (found.n, found.value) == (len(own), pytest.approx(own.mean()))
        assert results.estimate(f"customer.{metric}", 0.999).value == own.max()
    inside, rate = (results.estimate(f"customer.{m}").value for m in ("in_system", "throughput"))
    assert inside == pytest.approx(rate * done[:, 0].mean())


@settings(max_examples=12)
@given(models, st.integers(5, 40), st.sampled_from(["log.csv", "log.parquet"]))
def test_a_run_and_its_log_give_the_same_numbers(customers, until, name):
    with tempfile.TemporaryDirectory() as folder:
        with desq.watch(log=Path(folder, name)) as watch:
            play(customers, until), play(customers[1:], until)
        logged = desq.analyze(Path(folder, name), within=3).to_dict()["results"]
    own = watch.report(within=3).to_dict()["results"]

    def numbers(rows):
        keys = ("name", "metric", "labels", "statistic", "p", "n")
        return {repr([row[key] for key in keys]): row["value"] for row in rows}

    assert numbers(logged) == pytest.approx(numbers(own))


def report(build, until=None, **options):
    with desq.watch(warmup=None, **options) as watch:
        env = simpy.Environment()
        build(env)
        env.run(until)
    return watch.report()


def start(env, make, gaps):
    def door():
        for number, gap in enumerate(gaps):
            yield env.timeout(gap)
            env.process(make(number))

    env.process(door())


def test_those_who_balk_or_give_up_are_unserved_and_misses():
    def build(env):
        desk = simpy.Resource(env)

        def guest(number):
            if number == 3:
                return
            with desk.request() as turn:
                if turn in (yield turn | env.timeout(5)):
                    yield env.timeout(4)

        start(env, guest, [0] * 4)

    results = report(build, within=100)
    assert results.estimate("unserved").value == 2 / 4
    assert results.estimate("time_in_system").value == (4 + 8) / 2
    assert results.estimate("time_in_system", within=100).value == 2 / 4
    assert results.estimate("desk.reneged_share").value == pytest.approx(1 / 3)
    assert results.estimate("desk.wait", within=0).value == pytest.approx(1 / 3)


def test_the_waits_after_a_preemption_add_up():
    def build(env):
        machine = simpy.PreemptiveResource(env)

        def job(_):
            left = 10
            while left:
                with machine.request(priority=1) as turn:
                    yield turn
                    began = env.now
                    try:
                        yield env.timeout(left)
                        left = 0
                    except simpy.Interrupt:
                        left -= env.now - began

        def rush(_):
            with machine.request(priority=0) as turn:
                yield turn
                yield env.timeout(3)

        start(env, job, [0, 100]), start(env, rush, [2, 5, 95, 5])

    results = report(build)
    assert results.estimate("job.total_wait").value == 6
    assert results.estimate("job.time_in_system").value == 16
    assert results.estimate("machine.utilization", process="rush").value == pytest.approx(12 / 116)


def test_a_customer_who_is_handed_on_is_followed_and_no_resource_is_needed():
    def build(env):
        def register(patient):
            yield env.timeout(1)
            env.process(treat(patient))

        def treat(patient):
            yield env.timeout(patient.need)

        start(env, lambda number: register(SimpleNamespace(need=number)), [1] * 5)

    results = report(build)
    assert results.estimate("register.time_in_system").value == 1
    assert results.estimate("register onward.time_in_system").value == 1 + 2


def clinic(env, count=100):
    nurse, doctor = simpy.Resource(env, 50), simpy.Resource(env)

    def attend(number):
        patient = SimpleNamespace(urgent=None, number=number)
        with nurse.request() as turn:
            yield turn
        patient.urgent = number % 4 == 0
        with doctor.request() as turn:
            yield turn
            yield env.timeout(2)

    start(env, attend, [1] * count)


def test_a_split_by_a_variable_that_is_set_late():
    results, waits = report(clinic, by="patient.urgent"), np.arange(100.0)
    for is_urgent, own in ((True, waits[::4]), (False, np.delete(waits, np.s_[::4]))):
        labels = {"patient.urgent": is_urgent}
        assert results.estimate("doctor.wait", labels=labels).value == own.mean()
        assert results.estimate("time_in_system", labels=labels).value == own.mean() + 2
    assert results.estimate("slow_wait", at="doctor").value == pytest.approx(waits[90:].mean())
    assert "98% of their time waiting for doctor" in str(results)


@pytest.mark.parametrize(("name", "message"), [("urgnt", "patient.urgent"), ("number", "50")])
def test_a_split_that_cannot_be_made_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        report(clinic, by=name)


def test_those_who_came_too_late_to_tell_are_left_out_of_a_service_level():
    # The nth comes at n + 1 and waits n. At the end, only the first 50 have had their 30.
    found = report(clinic, until=80.5, within=30).estimate("doctor.wait", within=30)
    assert (found.n, found.value) == (50, pytest.approx(31 / 50))


def test_a_store_that_lends_is_a_resource_and_one_of_jobs_is_a_queue():
    def build(env):
        beds, jobs = simpy.Store(env), simpy.Store(env)
        beds.items = ["a", "b"]

        def patient(_):
            bed = yield beds.get()
            yield env.timeout(1)
            yield beds.put(bed)
            jobs.put("notes"), jobs.put("bill")

        def clerk():
            while True:
                yield jobs.get()
                yield env.timeout(0.5)

        start(env, patient, [2] * 49), env.process(clerk())

    results = report(build, until=100)
    assert results.estimate("beds.utilization").value == pytest.approx(49 / 200)
    assert results.estimate("jobs.item_wait").value == 0.25
    assert "idle time" in str(results)


@pytest.mark.parametrize("kind", ["VidigiStore", "VidigiPriorityStore"])
def test_vidigis_stores_are_resources_under_the_users_name(kind):
    store = getattr(pytest.importorskip("vidigi.resources"), kind)

    def build(env):
        cubicles = store(env, num_resources=1)

        def patient(_):
            with cubicles.request() as turn:
                yield turn
                yield env.timeout(2)

        start(env, patient, [1] * 10)

    results = report(build, until=40)
    assert results.estimate("cubicles.wait").value == 4.5
    assert results.estimate("cubicles.utilization").value == 0.5


def test_a_change_of_capacity_is_dated_when_it_happened():
    def build(env):
        desk = simpy.Resource(env)
        desk.request()
        env.timeout(10).callbacks.append(lambda _: setattr(desk, "_capacity", 4))

    assert report(build, until=20).estimate("desk.utilization").value == (1 + 1 / 4) / 2


def test_a_finished_customer_is_let_go():
    class Patient:
        kind = 1

    def attend(env, patient):
        yield env.timeout(1)

    with desq.watch(by="patient.kind"):
        env, patient = simpy.Environment(), Patient()
        alive = weakref.ref(patient)
        env.process(attend(env, patient))
        del patient
        env.run(until=5)
        gc.collect()
        assert alive() is None


def test_waits_at_the_same_time_are_not_given_as_a_share_of_it():
    with desq.watch() as watch:
        env = simpy.Environment()
        picker = simpy.Resource(env)

        def pick():
            with picker.request() as turn:
                yield turn
                yield env.timeout(1)

        def order():
            yield env.all_of([env.process(pick()) for _ in range(10)])

        for _ in range(30):
            env.process(order())
        env.run()
    text = " ".join(str(watch.report()).split())
    assert "order: All begin with the run" in text
    assert "several queues at once" in text and "order wait longest for picker" in text
