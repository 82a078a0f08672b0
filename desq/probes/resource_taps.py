"""What is logged at a ``Resource`` and its subclasses."""

import math
from typing import Any

import simpy
from simpy.events import PENDING

from desq.probes import rows
from desq.probes.ledger import BATCH, Ledger
from desq.probes.rows import pack
from desq.probes.tap import Tap

_KNOWN_SIMPY = "4.1."
_STOCK_METHODS = (
    "BaseResource._trigger_put",
    "BaseResource._trigger_get",
    "BaseResource.capacity",
    "Resource._do_put",
    "Resource._do_get",
)


class ResourceTap(Tap):
    metrics = ("wait", "hold", "sojourn", "queue_length", "utilization")

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        super().__init__(resource, ledger)
        self.main = self._line("put", rows.MAIN)
        self._holding: dict[Any, float] = {}  # each user, and when it asked
        self._capacity = 0

    def audit(self, known: bool = True) -> None:
        self.main.audit(known)
        resource = self._resource
        if len(resource.users) != len(self._holding):
            self._audit_users(rows.RELEASED)
        if (capacity := resource.capacity) != self._capacity:
            self._change(
                rows.RESIZED, *(min(c, rows.UNLIMITED) for c in (capacity, self._capacity))
            )
            self._capacity = capacity

    def _do_put(self, request: Any) -> object:
        proceed = self._stock_put(request)
        users = self._resource.users
        if request._value is not PENDING:
            if users and (users[-1] is request or request in users):
                self._holding[request] = self.main.serve(request, self._code + rows.SEATED)
            else:
                self.main.serve(request)
        if len(users) != len(self._holding):
            self._audit_users(rows.PREEMPTED)
        return proceed

    def _do_get(self, release: Any) -> object:
        proceed = self._stock_get(release)
        users = self._resource.users
        if len(users) != len(self._holding):
            if release.request in self._holding:
                self._unseat(release.request, rows.RELEASED)
            if len(users) != len(self._holding):
                self._audit_users(rows.RELEASED)
        return proceed

    def _audit_users(self, fate: int) -> None:
        users = dict.fromkeys(self._resource.users)
        for request in [request for request in self._holding if request not in users]:
            self._unseat(request, fate)
        for request in users:
            if request not in self._holding:
                self._holding[request] = math.nan
                self._change(rows.FILLED, 1, 0)

    def _unseat(self, request: Any, fate: int) -> None:
        since = getattr(request, "usage_since", None)
        self._change(fate, self._holding.pop(request), math.nan if since is None else since)


class PlainResourceTap(ResourceTap):
    """The same rows at a fraction of the cost, where requests are granted by SimPy's own rule.

    That rule is short: the head of the queue gets in if there is room. Two flat hooks apply it in
    place of SimPy's loops, which pays for a good part of the logging.
    """

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        self._stock_trigger_put = resource._trigger_put
        self._stock_trigger_get = resource._trigger_get
        super().__init__(resource, ledger)
        resource._do_put = self._plain_put = self._stock_put
        resource._do_get = self._plain_get = self._stock_get
        self._has_stepped_back = False
        resource._trigger_put, resource._trigger_get = self._trigger_put, self._trigger_get
        self._waiting, self._is_fifo = self.main.waiting, type(resource.put_queue) is list
        self._joined, self._seated, self._released = (
            float(self._code + event) for event in (rows.JOINED, rows.SEATED, rows.RELEASED)
        )

    @staticmethod
    def suits(resource: Any) -> bool:
        if not getattr(simpy, "__version__", "").startswith(_KNOWN_SIMPY):
            return False
        if getattr(type(resource._env), "now", None) is not simpy.Environment.now:
            return False
        for qualified in _STOCK_METHODS:
            name = qualified.partition(".")[2]
            found = getattr(type(resource) if name == "capacity" else resource, name)
            found = getattr(found, "fget", found)
            if getattr(getattr(found, "__code__", None), "co_qualname", None) != qualified:
                return False
        return True

    def _trigger_put(self, cause: object) -> None:
        resource = self._resource
        queue, waiting = resource.put_queue, self._waiting
        if cause is None:
            if self._rows.tell() > BATCH:
                self._ledger.flush()
            if (
                len(queue) == len(waiting) + 1
                and resource._capacity == self._capacity
                and len(resource.users) == len(self._holding)
            ):
                place = -1
                while (newcomer := queue[place]) in waiting:  # it may have jumped the queue
                    place -= 1
                now = waiting[newcomer] = self._env._now
                rank = 0.0 if self._is_fifo else self.main.rank(newcomer)
                self._rows.write(pack(self._joined, now, 0.0, rank))
            else:
                self.audit()
        if not queue:
            return
        head, users = queue[0], resource.users
        if resource._do_put is not self._plain_put or head._value is not PENDING:
            self._step_back()
            self._stock_trigger_put(cause)
        elif len(users) < resource._capacity:
            users.append(queue.pop(0))
            now = head.usage_since = self._env._now
            head.succeed()
            if head in waiting and not self.main.listeners:
                came = self._holding[head] = waiting.pop(head)
                rank = 0.0 if self._is_fifo else self.main.rank(head)
                self._rows.write(pack(self._seated, now, came, rank))
            else:
                self._holding[head] = self.main.serve(head, self._code + rows.SEATED)

    def _trigger_get(self, cause: object) -> None:
        resource = self._resource
        queue = resource.get_queue
        if not queue:
            return
        if resource._do_get is not self._plain_get:
            self._step_back()
            self._stock_trigger_get(cause)
            return
        release = queue.pop(0)
        request = release.request
        if request in resource.users:
            resource.users.remove(request)
        release.succeed()
        came = self._holding.pop(request, None)
        if came is not None:
            since = math.nan if request.usage_since is None else request.usage_since
            self._rows.write(pack(self._released, self._env._now, came, since))

    def _step_back(self) -> None:
        """The model has since put in a rule of its own, so the general hooks take over."""
        if not self._has_stepped_back:
            self._has_stepped_back = True
            self._hook()
