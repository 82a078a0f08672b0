"""What every monitor shares: a name, saving and pickling."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

from desq._support.archive import State, pack
from desq._support.files import StrPath, write_atomically

# Each is called with every monitor that is constructed, so that a run can report users' own.
creation_listeners: list[Callable[["Recorder"], None]] = []


class Recorder(ABC):
    _kind: ClassVar[str]

    # A probe logs lazily, and hands over what it has when this is called.
    _before_read: Callable[[], None] | None = None

    def __init__(self, name: str = "") -> None:
        self.name = str(name)
        for listener in creation_listeners:
            listener(self)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _state(self) -> State:
        """All that is needed to go on recording. Its arrays may be views."""

    @abstractmethod
    def _restore(self, state: State) -> None:
        """Set every attribute from ``state``, copying its arrays: ``__init__`` may not have run."""

    def save(self, path: StrPath) -> None:
        """Write the monitor to a file that ``desq.load`` opens. A failure leaves the old file."""
        write_atomically(path, self._to_bytes())

    def _to_bytes(self) -> bytes:
        return pack(self._kind, self.__getstate__())

    @classmethod
    def _from_state(cls, state: State) -> Self:
        monitor = cls.__new__(cls)
        monitor.__setstate__(state)
        return monitor

    def _catch_up(self) -> None:
        callback = self._before_read
        if callback is not None:
            self._before_read = None  # the callback may itself read this monitor
            try:
                callback()
            finally:
                self._before_read = callback

    def __getstate__(self) -> State:
        self._catch_up()
        return {"name": self.name, **self._state()}

    def __setstate__(self, state: State) -> None:
        self.name = state["name"]
        self._restore(state)

    def __bool__(self) -> bool:
        return True  # "if monitor:" must not skip a monitor that is still empty

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<{type(self).__name__}{name} with {len(self):,} observations>"
