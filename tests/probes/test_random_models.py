"""On random small models, desq changes no event, and finds the waits that were logged by hand."""

from types import SimpleNamespace

import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desq
from desq.monitors.base import sample_of
from desq.probes.watch import records_of


def overriding(kind):
    """A subclass whose private methods have signatures of their own."""

    class Odd(kind):
        def _do_put(self, the_event, *, note=None):
            return super()._do_put(the_event)

        def _do_get(self, *arguments):
            return super()._do_get(*arguments)

        def _trigger_put(self, cause=None, again=False):
            super()._trigger_put(cause)

        def _trigger_get(self, *arguments, **options):
            super()._trigger_get(*arguments)

    return Odd


KINDS = [
    simpy.Resource,
    simpy.PriorityResource,
    simpy.PreemptiveResource,
    simpy.Container,
    simpy.Store,
    simpy.FilterStore,
    simpy.PriorityStore,
]
KINDS += [overriding(kind) for kind in KINDS]
times = st.integers(0, 4)  # whole numbers, so that many events coincide
steps = st.tuples(
    st.integers(0, 1), times, times, st.none() | times, st.integers(1, 2), st.booleans()
)
models = st.tuples(
    st.lists(st.tuples(st.sampled_from(KINDS), st.integers(2, 3)), min_size=1, max_size=2),
    st.lists(st.lists(steps, min_size=1, max_size=4), min_size=4, max_size=10),
    st.integers(3, 30),
)


class Traced(simpy.Environment):
    def __init__(self):
        super().__init__()
        self.trace = []

    def schedule(self, event, priority=1, delay=0):
        self.trace.append((self.now, delay, priority, type(event).__name__, event))
        super().schedule(event, priority, delay)


def ask(resource, number, putting):
    if isinstance(resource, simpy.PriorityResource):
        return resource.request(priority=number, preempt=putting)
    if isinstance(resource, simpy.Resource):
        return resource.request()
    if isinstance(resource, simpy.Container):
        return resource.put(number) if putting else resource.get(number)
    if putting:
        return resource.put([number, resource._env.now, len(resource._env.trace)])
    if isinstance(resource, simpy.FilterStore):
        return resource.get(lambda item: item[0] == number)
    return resource.get()


def play(model, attach=lambda resource: None):
    kinds, customers, until = model
    env = Traced()
    resources = [kind(env, size - issubclass(kind, simpy.Resource)) for kind, size in kinds]
    probes, asked = [attach(resource) for resource in resources], {}

    def customer(route):
        for which, delay, hold, patience, number, putting in route:
            try:
                yield env.timeout(delay)
                with ask(resources[which % len(resources)], number, putting) as request:
                    asked[request] = env.now
                    yield request if patience is None else request | env.timeout(patience)
                    yield env.timeout(hold if request.triggered else 0)
            except simpy.Interrupt:
                pass

    for route in customers:
        env.process(customer(route))
    env.run(until=until)
    return env, resources, probes, asked


def by_hand(env, resource, asked):
    waits = {"wait": [], "put_wait": [], "item_wait": []}
    stocked = {}
    for now, *_, event in env.trace:
        if event in asked and event.resource is resource:
            stocked[id(getattr(event, "item", None))] = now
            waits["put_wait" if type(event).__name__.endswith("Put") else "wait"].append(
                now - asked[event]
            )
            if isinstance(event.value, list):
                waits["item_wait"].append(now - stocked[id(event.value)])
    return waits


def digest(waits):
    if isinstance(waits, list):
        return (len(waits), pytest.approx(sum(waits) / len(waits)), max(waits)) if waits else ()
    if not len(waits):
        return ()
    return len(waits), waits.mean(warmup=None).value, sample_of(waits).distribution.span[1]


@settings(max_examples=150)
@given(models, st.booleans())
def test_same_trace_and_same_waits(model, twice):
    """A lone probe on a plain resource takes the fast hooks; two take the general ones."""
    bare, streamed = play(model)[0], {}

    def attach(resource):
        streamed[resource] = []
        listener = SimpleNamespace(record=streamed[resource].append)
        return desq.attach(resource, wait=listener) if twice else None

    with desq.watch(warmup=2) as watcher:
        env, resources, _, asked = play(model, attach)
    assert [entry[:4] for entry in env.trace] == [entry[:4] for entry in bare.trace]
    watched = {(s.listed_as, s.metric): s for s in records_of(watcher)[0].listed_series(2)}
    for place, resource in enumerate(resources):
        name, expected = f"resources[{place}]", by_hand(env, resource, asked)
        assert streamed[resource] == (expected["wait"] if twice else [])
        for metric, waits in expected.items():
            series = watched.get((name, metric))
            assert digest(series.source if series else []) == digest(waits)
        counts = watched[name, "wait"].counts
        queue = resource.queue if isinstance(resource, simpy.Resource) else resource.get_queue
        mine = [r for r in asked if r.resource is resource and "Put" not in type(r).__name__]
        assert counts["waiting"] == len(queue)
        assert counts["served"] + counts["reneged"] + counts["waiting"] == len(mine)


@given(models)
def test_levels_equal_those_polled_from_outside(model):
    polled = []

    def attach(resource):
        def poll():
            yield resource._env.timeout(0.5)
            while True:
                if isinstance(resource, simpy.Resource):
                    samples.append((len(resource.queue), resource.count / resource.capacity))
                else:
                    stock = resource.level if hasattr(resource, "level") else len(resource.items)
                    samples.append((len(resource.get_queue), stock))
                yield resource._env.timeout(1)

        polled.append(samples := [])
        resource._env.process(poll())
        return desq.attach(resource)

    for probe, samples in zip(play(model, attach)[2], polled, strict=True):
        levels = probe.queue_length, getattr(probe, "level", None) or probe.utilization
        for level, seen in zip(levels, zip(*samples, strict=True), strict=True):
            assert level.mean(warmup=None).value == pytest.approx(sum(seen) / len(seen))
