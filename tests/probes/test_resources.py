"""Each way in which SimPy's resources could mislead a probe."""

import gc
import math
import pickle
import signal
import weakref

import pytest
import simpy
from simpy.resources.resource import Request

import desq
from desq.probes import buffer
from desq.util.errors import InputError
from desq.visits import rows


def counts(probe):
    return probe.served, probe.reneged, probe.preempted, probe.waiting


def test_a_free_resource_grants_inside_the_constructor_at_time_zero(env, values):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    turn = desk.request()
    assert (values(probe.wait), counts(probe)) == ([0], (1, 0, 0, 0))
    env.run(until=2)
    desk.release(turn)
    assert turn.usage_since == 0
    assert values(probe.hold) == values(probe.sojourn) == [2]


def test_the_next_user_gets_in_only_when_the_release_is_processed(env, values):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    first, _ = desk.request(), desk.request()
    env.run(until=3)
    desk.release(first)
    assert counts(probe) == (1, 0, 0, 1)
    env.run()
    assert (values(probe.wait), counts(probe)) == ([0, 3], (2, 0, 0, 0))


def test_a_blocked_head_counts_once_and_newcomers_behind_it_are_seen(env, job, values, average):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    for at in range(4):
        job(desk, at=at, hold=10)
    env.run(until=40.5)
    assert values(probe.wait) == [0, 9, 18, 27]
    assert values(probe.hold) == [10] * 4
    assert values(probe.sojourn) == [10, 19, 28, 37]
    assert average(probe.queue_length) == 54 / 40.5


def test_the_return_value_of_do_put_still_steers_the_loop(env):
    class Gate(simpy.Resource):
        open = False

        def _do_put(self, event):
            if self.open:
                super()._do_put(event)
            return True

    gate = Gate(env, capacity=3)
    probe = desq.attach(gate)
    gate.request(), gate.request()
    gate.open = True
    gate.request()
    assert gate.count == probe.served == 3


def test_leaving_a_with_block_after_reneging_is_no_release(env, job, values, average):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=8)
    job(desk, at=1, patience=2)
    env.run(until=10)
    assert (values(probe.hold), counts(probe)) == ([8], (1, 1, 0, 0))
    assert (average(probe.queue_length), average(probe.utilization)) == (0.2, 0.8)


def test_a_bare_cancel_is_seen_when_it_happens(env, later, average):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    _, second = desk.request(), desk.request()
    later(4, second.cancel)
    env.run(until=10)
    assert (counts(probe), average(probe.queue_length)) == ((1, 1, 0, 0), 0.4)


def test_asking_again_counts_once_for_each_request(env, job, values):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=6)

    def insist():
        yield env.timeout(1)
        while True:
            with desk.request() as turn:
                if turn in (yield turn | env.timeout(2)):
                    return

    env.run(env.process(insist()))
    assert (values(probe.wait), counts(probe)) == ([0, 1], (2, 2, 0, 0))


def test_a_second_release_counts_for_nothing(env, values):
    desk = simpy.Resource(env, capacity=2)
    probe = desq.attach(desk)
    turn, _ = desk.request(), desk.request()
    desk.release(turn), desk.release(turn)
    assert values(probe.hold) == [0]


def test_collecting_a_finished_model_changes_nothing(values, average):
    def model():
        env = simpy.Environment()
        desk = simpy.Resource(env)

        def customer():
            turn = desk.request()
            try:
                yield turn
                yield env.timeout(100)
            finally:
                turn.cancel()
                desk.release(turn)

        probe = desq.attach(desk)
        for _ in range(3):
            env.process(customer())
        env.run(until=10)
        return probe, weakref.finalize(env, list)

    probe, env = model()
    gc.collect()
    assert not env.alive
    assert (counts(probe), values(probe.hold)) == ((1, 0, 0, 2), [])
    assert (average(probe.queue_length), average(probe.utilization)) == (2, 1)


def test_collecting_a_long_queue_does_not_search_it_for_each_request(job):
    env = simpy.Environment()
    desk = simpy.Resource(env)
    probe, queue = desq.attach(desk), []
    for _ in range(1500):
        job(desk, hold=9)
    env.run(until=1)

    class Witness:
        def __del__(self):
            queue.append(self.queue)

    desk.witness = Witness()
    desk.witness.queue = desk.queue
    del env, desk
    gc.collect()
    assert len(queue[0]) == probe.waiting == 1499


def test_closing_a_suspended_generator_is_no_renege(env, job):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=100)
    queued = job(desk)
    env.run(until=10)
    queued._generator.close()
    assert (len(desk.queue), counts(probe)) == (0, (1, 0, 0, 1))


def test_preemption(env, job, values, average):
    machine = simpy.PreemptiveResource(env)
    probe = desq.attach(machine)
    job(machine, hold=10, priority=2)
    job(machine, at=3, hold=1, priority=1)
    env.run(until=10)
    assert (counts(probe), values(probe.hold)) == ((2, 0, 1, 0), [1, 3])
    assert average(probe.utilization) == 0.4


def test_waits_by_priority(env, job, values):
    doctor = simpy.PriorityResource(env)
    probe = desq.attach(doctor)
    urgent = probe.wait_for(1)
    for at, priority in enumerate([2, 2, 1, 1]):
        job(doctor, at=at, hold=5, priority=priority)
    env.run()
    assert (values(urgent), values(probe.wait_for(2))) == ([3, 7], [0, 14])


def test_priorities_that_are_not_classes(env, job):
    doctor = simpy.PriorityResource(env)
    probe = desq.attach(doctor)
    for deadline in range(100):
        job(doctor, priority=deadline / 7)
    env.run()
    assert len(probe.wait) == 100
    with pytest.raises(InputError, match="not among the 16 classes"):
        probe.wait_for(9)


def test_every_way_of_asking_is_seen(env):
    desk = simpy.Resource(env, capacity=9)
    bound_early, queue = desk.request, desk.queue
    probe = desq.attach(desk)
    bound_early(), desk.request(), desk.put(), Request(desk)
    assert probe.served == 4
    assert desk.queue is desk.put_queue is queue


def test_those_who_came_before_the_probe_have_no_wait(env, job, values, average):
    desk = simpy.Resource(env)
    job(desk, hold=4), job(desk, at=1, hold=3), job(desk, at=3, hold=1)
    env.run(until=2)
    probe = desq.attach(desk)
    assert probe.waiting == 1
    env.run(until=12)
    assert (values(probe.wait), values(probe.sojourn)) == ([4], [5])
    assert (values(probe.hold), probe.served) == ([1, 3, 4], 2)
    assert (average(probe.queue_length), average(probe.utilization)) == (0.6, 0.6)


def test_levels_are_closed_when_they_are_read(env, job, average):
    desk = simpy.Resource(env, capacity=2)
    probe = desq.attach(desk)
    job(desk, hold=3)
    env.run(until=10)
    assert probe.utilization.mean().value == pytest.approx(0.15)
    env.run(until=30)
    assert average(probe.utilization) == 0.05


def test_a_queue_that_every_arrival_finds_empty_is_known_to_be_empty(env, job):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    for at in range(3000):
        job(desk, at=at, hold=0.5)
    env.run()
    estimate = probe.queue_length.mean()
    assert (estimate.low, estimate.high, estimate.verdict) == (0, 0, "ok")


def test_a_probe_schedules_nothing(env, job):
    desk = simpy.Resource(env)
    desq.attach(desk)
    assert env.peek() == math.inf
    job(desk, hold=3)
    env.run()
    assert env.now == 3


def test_monitors_pickle_but_probes_do_not(env, job, values, average):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=2), job(desk, hold=9)
    env.run(until=4)
    wait, queue_length = pickle.loads(pickle.dumps((probe.wait, probe.queue_length)))
    assert (values(wait), average(queue_length)) == ([0, 2], 0.5)
    with pytest.raises(TypeError, match="keep its monitors"):
        pickle.dumps(probe)


@pytest.mark.parametrize("whole", [True, False])
def test_resetting_while_people_queue_keeps_their_true_waits(env, job, values, average, whole):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=6), job(desk, at=1)
    env.run(until=4)
    for each in [probe] if whole else [probe.wait, probe.queue_length]:
        each.reset()
    assert (len(probe.wait), probe.waiting) == (0, 1)
    env.run(until=14)
    assert (values(probe.wait), average(probe.queue_length)) == ([5], 0.2)
    assert probe.served == (1 if whole else 2)


def test_a_subclass_with_a_loop_and_refusals_of_its_own(env, job, values):
    class Stack(simpy.Resource):
        def _trigger_put(self, _):
            if len(self.queue) > 2:
                self.queue[-1].defused = True
                self._do_put(self.queue.pop())
            elif self.queue and not self.users:
                self._do_put(self.queue.pop())

        def _do_put(self, event):
            if self.users:
                event.fail(simpy.Interrupt("full"))
            else:
                super()._do_put(event)

    stack = Stack(env)
    probe = desq.attach(stack)
    for at in range(4):
        job(stack, at=at, hold=5)
    env.run()
    assert (values(probe.wait), counts(probe)) == ([0, 3, 9], (3, 1, 0, 0))


def test_a_rule_put_in_after_the_probe(env, job, values):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)

    def let_everyone_in(request):
        desk.users.append(request)
        request.succeed()

    desk._do_put = let_everyone_in
    job(desk, hold=5), job(desk, at=1)
    env.run()
    assert (env.now, values(probe.wait), values(probe.sojourn)) == (5, [0, 0], [1, 5])


def test_a_queue_edited_by_hand(env, job, later, values):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk, hold=5), later(1, desk.request), job(desk, at=3)
    later(2, desk.queue.pop)
    env.run()
    assert (values(probe.wait), counts(probe)) == ([0, 2], (2, 1, 0, 0))


def test_a_capacity_changed_by_hand(env, job, later, average):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)

    def hire():
        desk._capacity = 4
        desk._trigger_put(None)

    job(desk, hold=20), job(desk, hold=20)
    later(5, hire)
    env.run(until=10)
    assert (counts(probe), average(probe.utilization)) == ((2, 0, 0, 0), 0.75)


def test_infinite_capacity_and_infinite_time(env, job, values, average):
    hall = simpy.Resource(env, capacity=math.inf)
    probe = desq.attach(hall)
    job(hall, hold=2), job(hall, hold=math.inf)
    env.run()
    assert (env.now, values(probe.hold), average(probe.utilization)) == (math.inf, [2], 0)


def test_two_probes_and_extra_monitors(env, job, values):
    desk, other = simpy.Resource(env), simpy.Resource(env)
    shared, paper = desq.Monitor(), desq.MaxTransformMonitor(0.9, 100)
    first, second = desq.attach(desk, wait=[shared, paper]), desq.attach(desk)
    desq.attach(other, wait=shared)
    job(desk, hold=2), job(desk), job(desk, patience=1), job(other)
    env.run()
    assert values(first.wait) == values(second.wait) == [0, 2]
    assert counts(first) == counts(second) == (2, 1, 0, 0)
    assert (values(shared), len(paper)) == ([0, 0, 2], 2)


def test_the_log_stays_bounded_and_batches_join_up(env, average):
    desk = simpy.Resource(env, capacity=2)
    probe = desq.attach(desk)

    def regular():
        for _ in range(10_000):
            with desk.request():
                yield env.timeout(1)
            yield env.timeout(3)

    env.run(env.process(regular()))
    assert len(desk._desq_hooks[0]._rows) < buffer.BATCH + 320
    assert (len(probe.hold), average(probe.utilization)) == (10_000, 0.125)


def test_ctrl_c_in_the_middle_of_a_batch_loses_nothing(env, job, monkeypatch):
    desk = simpy.Resource(env)
    probe = desq.attach(desk)
    job(desk)
    env.run()
    derive = rows.Totals.derive

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return derive(*arguments)

    monkeypatch.setattr(rows.Totals, "derive", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            len(probe.wait)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(probe.wait) == len(probe.hold) == 1


@pytest.mark.parametrize("wait", ["waits", [3], desq.Monitor, desq.LevelMonitor()])
def test_bad_arguments(env, wait):
    with pytest.raises(InputError, match="Cannot attach to a list"):
        desq.attach([simpy.Resource(env)])
    with pytest.raises(InputError, match="give wait= a monitor"):
        desq.attach(simpy.Resource(env), wait=wait)
