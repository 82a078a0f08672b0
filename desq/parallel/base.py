"""What every executor offers, and the one that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from desq.util.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

ATTEMPTS = 3  # an item that loses its worker this often is taken to be the cause


def give_up(item: object) -> Result:  # type: ignore[type-var]
    raise InputError(
        "A worker process died again and again on the same task: look for a crash or for "
        "memory running out, or run with one worker to see it happen."
    )


class Executor(ABC):
    @property
    @abstractmethod
    def workers(self) -> int:
        """How many items can run at once."""

    @abstractmethod
    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        lost: Callable[[Item], Result] = give_up,
    ) -> Iterator[tuple[int, Result]]:
        """Yield ``(index, function(item))`` as each finishes, taking few items ahead.

        What ``function`` raises is raised here. An item whose worker dies is run again, and if
        that keeps happening its result is ``lost(item)``. A new call abandons the one before.
        """

    @abstractmethod
    def close(self) -> None:
        """Stop whatever this executor started."""


class InProcess(Executor):
    @property
    def workers(self) -> int:
        return 1

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        lost: Callable[[Item], Result] = give_up,
    ) -> Iterator[tuple[int, Result]]:
        for index, item in enumerate(items):
            yield index, function(item)

    def close(self) -> None:
        """Nothing was started."""
