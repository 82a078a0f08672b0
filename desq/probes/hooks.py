"""The hooks on a resource, which log what happens there.

Every request passes through the resource's ``_trigger_put`` or ``_trigger_get``, however it was
made. The hooks wrap those two on the instance, outside whatever a subclass overrides, and compare
the resource before and after. They assume nothing of any other method.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from simpy import Environment, Resource
from simpy.events import PENDING
from simpy.resources.base import BaseResource

from desq.probes.buffer import BATCH, Buffer
from desq.probes.line import Line, ListenerError, hook_cancel
from desq.visits import rows
from desq.visits.journeys import ASKED, code_of
from desq.visits.resource import RESOURCE

_NO_CAUSE = object()


class Hooks:
    """On one resource. They may go on before a subclass's ``__init__`` has finished."""

    metrics: tuple[str, ...]
    lines: tuple[Line, ...]  # the first is that of the requests, or of a stock's getters
    most = math.inf

    def __init__(self, resource: Any, env: Any, buffer: Buffer[Any], site: int = 0) -> None:
        self._resource, self._env, self._buffer, self._site = resource, env, buffer, site
        self._rows = buffer.rows
        self._tag = buffer.join(self)
        self._prepare()
        self._change(rows.FILLED, 0, 0)  # the levels start here
        try:
            self._install()
            vars(resource)["_desq_hooks"] = (*vars(resource).get("_desq_hooks", ()), self)
        except Exception as error:
            buffer.give_up(error)
        hook_cancel()
        _hook_capacity()

    def audit(self, known: bool = True) -> None:
        """Log what has changed since the last hook: just now, or else at no ``known`` time."""
        self._guarded(self._audit, known)

    def _guarded(self, step: Callable[[Any], None], argument: object) -> None:
        try:
            step(argument)
        except Exception as error:
            self._fail(error)

    def _prepare(self) -> None:
        raise NotImplementedError

    def _audit(self, known: bool) -> None:
        raise NotImplementedError

    def _after_put(self, head: Any) -> None:
        raise NotImplementedError

    def _after_get(self, head: Any) -> None:
        raise NotImplementedError

    def _install(self) -> None:
        resource = self._resource
        resource._trigger_put = _Trigger(self, "put_queue", resource._trigger_put).call
        resource._trigger_get = _Trigger(self, "get_queue", resource._trigger_get).call

    def _fail(self, error: Exception) -> None:
        if isinstance(error, ListenerError) and error.__cause__:
            raise error.__cause__ from None
        self._buffer.give_up(error)

    def _line(self, line: int) -> Line:
        return Line(self._env, self._buffer, self._tag, line, self._site)

    def _change(self, event: int, new: float, old: float) -> None:
        self._rows += (self._tag + event, self._env._now, new, old)


class _Trigger:
    """Stands in for one of the two triggers, whatever arguments that takes."""

    def __init__(self, hooks: Hooks, queue: str, stock: Callable[..., object]) -> None:
        self._hooks, self._resource, self._queue, self._stock = hooks, hooks._resource, queue, stock
        self._after = hooks._after_put if queue == "put_queue" else hooks._after_get

    def call(self, *arguments: object, **options: object) -> object:
        hooks, head = self._hooks, None
        try:
            queue = getattr(self._resource, self._queue)
            # A new request, or a model that has changed the resource by hand.
            if is_fresh := not arguments or arguments[0] is None or len(arguments) > 1:
                if len(hooks._rows) > BATCH:
                    hooks._buffer.flush()
                hooks._audit(True)
            if queue:
                head = queue[0]
        except Exception as error:
            is_fresh = False
            hooks._fail(error)
        result = self._stock(*arguments, **options)
        if is_fresh or head is not None:
            try:
                self._after(head)
            except Exception as error:
                hooks._fail(error)
        return result


class _Capacity:
    """Models change ``_capacity`` by hand. Having no ``__get__``, this sees only the writes."""

    def __set__(self, resource: Any, value: object) -> None:
        vars(resource)["_capacity"] = value
        for hooks in vars(resource).get("_desq_hooks", ()):
            hooks.audit()

    def __delete__(self, resource: Any) -> None:
        del vars(resource)["_capacity"]


@cache
def _hook_capacity() -> None:
    Resource._capacity = _Capacity()  # type: ignore[assignment]


class ResourceHooks(Hooks):
    metrics = RESOURCE

    def _prepare(self) -> None:
        self._main = self._line(rows.MAIN)
        self.lines, self._waiting = (self._main,), self._main.waiting
        self._holding: dict[Any, tuple[float, float, float]] = {}  # came, granted, tags
        self._capacity = 0
        self._granted, self._asked = code_of(self._site), code_of(self._site, ASKED)

    def _install(self) -> None:
        resource = self._resource
        self._stock_put, self._stock_get = resource._trigger_put, resource._trigger_get
        super()._install()
        self._general_put, self._general_get = resource._trigger_put, resource._trigger_get
        self._is_fifo = type(resource.put_queue) is list
        if type(resource).capacity is BaseResource.capacity:
            resource._trigger_put, resource._trigger_get = self._trigger_put, self._trigger_get

    # These two log the usual outcomes in one step, and leave all else to the general comparison.

    def _trigger_put(self, cause: object = _NO_CAUSE, /, *more: Any, **options: Any) -> object:
        if cause is _NO_CAUSE or more or options or not self._capacity:
            return self._general_put(*[cause][: cause is not _NO_CAUSE], *more, **options)
        resource, waiting, holding = self._resource, self._waiting, self._holding
        queue = resource.put_queue
        if cause is not None and not queue:
            return self._stock_put(cause)
        if (
            len(queue) != len(waiting) + (cause is None)
            or len(resource.users) != len(holding)
            or len(self._rows) > BATCH
            or self._main.listeners
            or not self._is_fifo
            or (cause is None) == (queue[-1] in waiting)
        ):
            return self._general_put(cause)
        head, now = queue[0], self._env._now
        if cause is None:
            trail = getattr(getattr(queue[-1], "proc", None), "_desq_trail", None)
            trail, tags = (
                (trail, self._tag + trail[0]) if trail and self._site else (None, self._tag)
            )
            waiting[queue[-1]] = now, tags, trail
            self._rows += (tags, now, now, 0.0)  # JOINED
            if trail:
                trail += (self._asked, now, now)
        result = self._stock_put(cause)
        users, moved = resource.users, len(waiting) - len(resource.put_queue)
        if moved == len(users) - len(holding) == 1 and users[-1] is head and head in waiting:
            came, tags, trail = waiting.pop(head)
            holding[head] = came, now, tags
            self._rows += (tags + 9.0, now, came, 0.0)  # SEATED
            if trail:
                trail += (self._granted, came, now)
        elif moved or len(users) != len(holding):
            self._guarded(self._after_put, head)
        return result

    def _trigger_get(self, cause: object = _NO_CAUSE, /, *more: Any, **options: Any) -> object:
        if cause is _NO_CAUSE or more or options or not self._capacity:
            return self._general_get(*[cause][: cause is not _NO_CAUSE], *more, **options)
        resource, holding = self._resource, self._holding
        if not resource.get_queue:
            return self._general_get(cause) if cause is None else self._stock_get(cause)
        queued = len(self._waiting)
        if len(resource.users) != len(holding) or len(resource.put_queue) != queued:
            return self._general_get(cause)
        head = resource.get_queue[0]
        result = self._stock_get(cause)
        users, request = resource.users, getattr(head, "request", None)
        is_usual = len(users) == len(holding) - 1 and len(resource.put_queue) == queued
        if is_usual and request not in users and (held := holding.pop(request, None)):
            self._rows += (held[2] + 11.0, self._env._now, held[0], held[1])  # RELEASED
        else:
            self._guarded(self._after_get, head)
        return result

    def _audit(self, known: bool) -> None:
        resource, waiting = self._resource, self._waiting
        if not hasattr(resource, "users"):  # it is still being built
            return
        queue = resource.put_queue
        if len(queue) != len(waiting) or (queue and queue[-1] not in waiting):
            if len(queue) != len(waiting) + 1:
                self._seat(self._main.gone(queue))
            self._main.join(queue, known)
        if len(resource.users) != len(self._holding):
            self._audit_users(rows.RELEASED)
        if (capacity := resource.capacity) != self._capacity:
            old, self._capacity = self._capacity, capacity
            self._change(rows.RESIZED, min(capacity, rows.UNLIMITED), min(old, rows.UNLIMITED))

    def _after_put(self, head: Any) -> None:
        resource = self._resource
        if len(resource.put_queue) != len(self._waiting):
            self._seat(self._main.gone(resource.put_queue, head))
        if len(resource.users) != len(self._holding):
            self._audit_users(rows.RELEASED if resource.get_queue else rows.PREEMPTED)

    def _after_get(self, head: Any) -> None:
        resource, holding = self._resource, self._holding
        if len(resource.put_queue) != len(self._waiting):  # a subclass seats the next at once
            self._seat(self._main.gone(resource.put_queue))
        if len(resource.users) == len(holding) - 1:
            request = getattr(head, "request", None)
            if request in holding and request not in resource.users:
                came, granted, tags = holding.pop(request)
                self._rows += (tags + rows.RELEASED, self._env._now, came, granted)
        if len(resource.users) != len(holding):
            self._audit_users(rows.RELEASED)

    def _seat(self, requests: list[Any]) -> None:
        users = self._resource.users
        for request in requests:
            if users and (users[-1] is request or request in users):
                came, tags, _ = self._main.serve(request, rows.SEATED)
                self._holding[request] = came, self._env._now, tags
            else:
                self._main.serve(request)

    def _audit_users(self, fate: int) -> None:
        users = dict.fromkeys(self._resource.users)
        for request in [request for request in self._holding if request not in users]:
            came, granted, tags = self._holding.pop(request)
            self._rows += (tags + fate, self._env._now, came, granted)
        for request in users:
            if request not in self._holding and request not in self._waiting:
                since = getattr(request, "usage_since", None)
                self._holding[request] = math.nan, math.nan if since is None else since, self._tag
                self._change(rows.FILLED, 1, 0)


_RULE = ("_trigger_put", "_trigger_get", "_do_put", "_do_get")


class PlainHooks(ResourceHooks):
    """The same rows at a fraction of the cost, where requests are granted by SimPy's own rule.

    That rule is short: the head of the queue gets in if there is room. Two flat hooks apply it in
    place of SimPy's loops, which pays for a good part of the logging.
    """

    @staticmethod
    def suits(resource: Any) -> bool:
        kind = type(resource)
        return (
            getattr(type(resource._env), "now", None) is Environment.now
            and kind.capacity is BaseResource.capacity
            and vars(resource).keys().isdisjoint(_RULE)
            and all(_is_simpys(getattr(kind, name), getattr(Resource, name)) for name in _RULE)
            and _rule_holds()
        )

    def _install(self) -> None:
        super()._install()
        resource = self._resource
        resource._do_put = self._plain_put = resource._do_put  # to notice if it is replaced
        resource._do_get = self._plain_get = resource._do_get
        resource._trigger_put, resource._trigger_get = self._put_by_rule, self._get_by_rule

    def _put_by_rule(self, cause: object) -> None:
        resource = self._resource
        queue = resource.put_queue
        if cause is not None:
            if queue:
                self._grant(queue, cause)
            return
        waiting, users = self._waiting, resource.users
        if (
            len(queue) != len(waiting) + 1
            or len(users) != len(self._holding)
            or resource._do_put is not self._plain_put
            or len(self._rows) > BATCH
            or not self._capacity
        ):
            self._general_put(None)
            return
        request, tags, trail, now = queue[-1], self._tag, None, self._env._now
        if not self._is_fifo or request in waiting:
            place = -1
            while (request := queue[place]) in waiting:  # it may have jumped the queue
                place -= 1
            tags += self._buffer.rank(getattr(request, "priority", None)) * (not self._is_fifo)
        if self._site and (trail := getattr(getattr(request, "proc", None), "_desq_trail", None)):
            tags += trail[0]
        has_room = len(users) < self._capacity
        if has_room and not waiting and request._value is PENDING and not self._main.listeners:
            users.append(queue.pop())
            request.usage_since = now
            request.succeed()
            self._holding[request] = now, now, tags
            self._rows += (tags + 10.0, now, now, 0.0)  # AT_ONCE
            if trail:
                trail += (self._granted, now, now)
            return
        waiting[request] = now, tags, trail
        self._rows += (tags, now, now, 0.0)  # JOINED
        if trail:
            trail += (self._asked, now, now)
        if has_room or queue[0]._value is not PENDING:
            self._grant(queue, None)

    def _grant(self, queue: Any, cause: object) -> None:
        resource, head = self._resource, queue[0]
        if (
            resource._do_put is not self._plain_put
            or head._value is not PENDING
            or head not in self._waiting
            or self._main.listeners
        ):
            self.audit()
            self._general_put(cause)
        elif len(resource.users) < self._capacity:
            resource.users.append(queue.pop(0))
            now = head.usage_since = self._env._now
            head.succeed()
            came, tags, trail = self._waiting.pop(head)
            self._holding[head] = came, now, tags
            self._rows += (tags + 9.0, now, came, 0.0)  # SEATED
            if trail:
                trail += (self._granted, came, now)

    def _get_by_rule(self, cause: object) -> None:
        resource = self._resource
        queue = resource.get_queue
        if not queue:
            return
        if resource._do_get is not self._plain_get:
            self._general_get(cause)
            return
        release = queue.pop(0)
        request = release.request
        try:
            resource.users.remove(request)
        except ValueError:
            release.succeed()
            return
        release.succeed()
        if held := self._holding.pop(request, None):
            self._rows += (held[2] + 11.0, self._env._now, held[0], held[1])  # RELEASED


def _is_simpys(method: Any, stock: Any) -> bool:
    module = getattr(method, "__globals__", {}).get("__name__", "")
    return method is stock and module.startswith("simpy.")


@cache
def _rule_holds() -> bool:
    """Whether this SimPy grants as ``PlainHooks`` does: a trial run gives the same trace."""

    def trace(is_hooked: bool) -> list[object]:
        env, resource = Environment.__new__(Environment), Resource.__new__(Resource)
        _unwatched(Environment.__init__)(env)
        _unwatched(BaseResource.__init__)(resource, env, 2)
        resource.users, resource.queue = [], resource.put_queue
        if is_hooked:
            PlainHooks(resource, env, Buffer(env, _Nowhere))
        requests = [resource.request() for _ in range(6)]
        steps: list[Any] = [partial(resource.release, requests[n]) for n in (0, 1, 5, 0)]
        steps += [requests[4].cancel, partial(setattr, resource, "_capacity", 5), resource.request]
        seen: list[object] = []
        for step in [*steps, *[env.step] * 8]:
            step()
            seen += [len(resource.users), len(resource.put_queue), len(env._queue)]
            seen += [(each.triggered, each.usage_since) for each in requests]
        return seen

    try:
        return trace(is_hooked=True) == trace(is_hooked=False)
    except Exception:
        return False


def _unwatched(constructor: Any) -> Any:
    return getattr(constructor, "__wrapped__", constructor)


class _Nowhere:
    most = math.inf

    def feed(self, batch: object) -> None:
        """A trial's rows are not kept."""
