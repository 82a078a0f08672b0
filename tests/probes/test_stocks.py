"""Containers, stores and users' own kinds of resource."""

import pytest
import simpy
from simpy.resources.base import BaseResource

import desq


def test_a_container(env, later, values, average):
    tank = simpy.Container(env, capacity=10, init=4)
    probe = desq.attach(tank)
    later(1, lambda: tank.get(6))
    later(2, lambda: tank.get(1))
    later(4, lambda: tank.put(6))
    later(5, lambda: tank.put(9))
    later(8, lambda: tank.get(2))
    env.run(until=10)
    assert (values(probe.wait), values(probe.put_wait)) == ([0, 2, 3], [0, 3])
    assert average(probe.level) == (4 * 4 + 4 * 3 + 2 * 10) / 10
    assert average(probe.queue_length) == 0.5


def test_an_emptied_container_is_exactly_empty(env, later):
    tank = simpy.Container(env)
    probe = desq.attach(tank)
    for time, amount in enumerate([0.1, 0.7, 1e9 / 3]):
        later(time, lambda amount=amount: tank.put(amount))
    later(3, lambda: tank.get(tank.level))
    env.run(until=100)
    assert probe.level.quantile(0.5, warmup=None).value == 0


def test_a_store_has_waits_of_getters_putters_and_items(env, later, values, average):
    shelf = simpy.Store(env, capacity=1)
    probe = desq.attach(shelf)
    shelf.get()
    for time in (2, 3, 4):
        later(time, lambda: shelf.put([]))  # unhashable, and all equal
    later(9, shelf.get)
    env.run(until=10)
    assert values(probe.wait) == [0, 2]
    assert values(probe.put_wait) == [0, 0, 5]
    assert values(probe.item_wait) == [0, 6]
    assert average(probe.level) == 0.7


def test_one_object_put_many_times(env, later, values):
    shelf = simpy.Store(env)
    probe = desq.attach(shelf)
    for time in (0, 1, 5):
        later(time, lambda: shelf.put(None))
        later(2 * time + 6, shelf.get)
    env.run()
    assert values(probe.item_wait) == [6, 7, 11]


def test_a_getter_who_gives_up(env, later, average):
    shelf = simpy.Store(env)
    probe = desq.attach(shelf)
    later(3, shelf.get().cancel)
    shelf.get()
    env.run(until=10)
    assert (probe.served, probe.reneged, probe.waiting) == (0, 1, 1)
    assert average(probe.queue_length) == 1.3


def test_a_filter_store_reorders_items_and_getters(env, later, values):
    shelf = simpy.FilterStore(env)
    probe = desq.attach(shelf)
    shelf.get(lambda item: item["size"] == 3)
    for time, size in [(1, 1), (2, 2), (7, 3)]:
        later(time, lambda size=size: shelf.put({"size": size}))
    later(5, lambda: shelf.get(lambda item: item["size"] == 2))
    env.run()
    assert (values(probe.wait), values(probe.item_wait)) == ([0, 7], [0, 3])


def test_a_filter_store_that_removes_an_equal_item_loses_no_wait(env, later, values):
    shelf = simpy.FilterStore(env)
    probe = desq.attach(shelf)
    first, second = [], []
    later(0, lambda: shelf.put(first))
    later(1, lambda: shelf.put(second))
    later(4, lambda: shelf.get(lambda item: item is second))
    later(9, shelf.get)
    env.run()
    assert values(probe.item_wait) == [3, 9]


def test_a_priority_store_by_class(env, later, values):
    inbox = simpy.PriorityStore(env)
    probe = desq.attach(inbox)
    for time, priority in enumerate([2, 1, 2]):
        later(time, lambda priority=priority: inbox.put(simpy.PriorityItem(priority, {})))
    later(5, inbox.get), later(10, inbox.get), later(10, inbox.get)
    env.run()
    assert (values(probe.wait_for(1)), values(probe.wait_for(2))) == ([4], [8, 10])


@pytest.mark.parametrize("before", [True, False])
def test_items_filled_in_by_hand(env, later, values, average, before):
    shelf = simpy.Store(env)
    shelf.items = ["a", "b"] if before else []
    probe = desq.attach(shelf)
    shelf.items = ["a", "b"]
    len(probe.wait)
    later(5, shelf.get)
    env.run(until=10)
    assert (values(probe.item_wait), average(probe.level)) == ([] if before else [5], 1.5)


def test_a_subclass_that_hands_out_batches(env, later, values):
    class Pallet(simpy.Store):
        def _do_get(self, event):
            if len(self.items) >= 2:
                event.succeed([self.items.pop(0), self.items.pop(0)])

    pallet = Pallet(env)
    probe = desq.attach(pallet)
    pallet.get()
    later(1, lambda: pallet.put("a")), later(4, lambda: pallet.put("b"))
    env.run()
    assert (values(probe.wait), values(probe.item_wait)) == ([4], [0, 3])


def test_a_kind_of_resource_that_simpy_lacks(env, later, values):
    class Signal(BaseResource):
        green = False

        def _do_put(self, event):
            self.green = True
            event.succeed()

        def _do_get(self, event):
            return self.green and event.succeed()

    light = Signal(env, capacity=1)
    probe = desq.attach(light)
    light.get(), later(1, light.get), later(3, light.put)
    env.run()
    assert values(probe.wait) == [2, 3]
