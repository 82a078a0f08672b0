"""What the hooks on every kind of resource share."""

from typing import Any

from desq.probes import rows
from desq.probes.ledger import Ledger
from desq.probes.lines import Line
from desq.probes.rows import pack


class Tap:
    """Hooks on one resource. They may go on before a subclass's ``__init__`` has finished."""

    metrics: tuple[str, ...]
    main: Line

    def __init__(self, resource: Any, ledger: Ledger) -> None:
        self._resource, self._env, self._rows = resource, resource._env, ledger.rows
        self._ledger, self._code = ledger, ledger.join(self)
        self._hook()
        self._change(rows.FILLED, 0, 0)  # the levels start here

    def audit(self, known: bool = True) -> None:
        """Log what has changed since the last hook: just now, or else at no ``known`` time."""
        raise NotImplementedError

    def _hook(self) -> None:
        resource = self._resource
        self._stock_put, self._stock_get = resource._do_put, resource._do_get
        resource._do_put, resource._do_get = self._do_put, self._do_get

    def _do_put(self, event: Any) -> object:
        raise NotImplementedError

    def _do_get(self, event: Any) -> object:
        raise NotImplementedError

    def _line(self, side: str, line: int) -> Line:
        return Line(self._resource, side, self._ledger, self._code + 3 * line, self.audit)

    def _change(self, event: int, new: float, old: float) -> None:
        self._rows.write(pack(self._code + event, self._env._now, new, old))
