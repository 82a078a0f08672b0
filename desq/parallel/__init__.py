"""Running a function over many items: in this process, in local processes, or on Dask."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from desq.parallel.base import Executor, InProcess
from desq.util.checks import count
from desq.util.errors import InputError

__all__ = ["Executor", "executor"]


@contextmanager
def executor(
    workers: int | None = None, scheduler: Any = None, *, apart: bool = False
) -> Iterator[Executor]:
    """All cores by default, this process for one worker, or the Dask address or client given.
    With ``apart``, even one worker is another process.

    >>> with executor(workers=1) as pool:
    ...     list(pool.map(abs, [-3, 4]))
    [(0, 3), (1, 4)]
    """
    with closing(_choose(workers, scheduler, apart)) as pool:
        yield pool


def _choose(workers: int | None, scheduler: Any, apart: bool) -> Executor:
    if scheduler is not None:
        if workers is not None:
            raise InputError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )
        from desq.parallel.cluster import Cluster

        return Cluster(scheduler)
    from desq.parallel.local import Processes, usable_cores

    size = usable_cores() if workers is None else count(workers, "workers")
    return InProcess() if size == 1 and not apart else Processes(size)
