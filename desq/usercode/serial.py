"""A model's own pools of processes, run one task at a time in this process.

A study's parameters and seeds reach no further than the process that it runs the model in, and its
workers have the cores already.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing.pool import Pool, ThreadPool
from typing import Any

from desq.util.patches import patched

_POOL, _EXECUTOR = Pool.__init__, ProcessPoolExecutor.__init__


@contextmanager
def serially() -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(patched(Pool, "__init__", _pool))
        stack.enter_context(patched(ProcessPoolExecutor, "__init__", _executor))
        if joblib := sys.modules.get("joblib"):
            stock = joblib.Parallel.__init__

            def parallel(self: Any, n_jobs: object = None, *more: Any, **options: Any) -> None:
                stock(self, 1, *more, **options)

            stack.enter_context(patched(joblib.Parallel, "__init__", parallel))
        yield


def _pool(
    self: Any,
    processes: Any = None,
    initializer: Any = None,
    initargs: Any = (),
    *more: Any,
    **options: Any,
) -> None:
    if type(self) is Pool:
        self.__class__, processes, more, options = ThreadPool, 1, (), {}
    _POOL(self, processes, initializer, initargs, *more, **options)


def _executor(
    self: Any,
    max_workers: Any = None,
    mp_context: Any = None,
    initializer: Any = None,
    initargs: Any = (),
    **options: Any,
) -> None:
    if type(self) is ProcessPoolExecutor:
        self.__class__ = ThreadPoolExecutor  # type: ignore[assignment]
        ThreadPoolExecutor.__init__(self, 1, initializer=initializer, initargs=initargs)  # type: ignore[call-overload]
    else:
        _EXECUTOR(self, max_workers, mp_context, initializer, initargs, **options)
