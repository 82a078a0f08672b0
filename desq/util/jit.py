"""The decorator for hot loops. Importing this module loads Numba."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile ``function`` on first use, and cache it wherever there is a writable folder."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they run in vector registers."""
    return _compile(function, fastmath={"reassoc", "nsz"})


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home directory is writable
        return cast(F, numba.njit(**options)(function))


@kernel
def _nothing(values: Any) -> int:
    return len(values)


def start_numba() -> None:
    """Numba's first kernel imports and inspects much, so run one before a model's setting is up."""
    _nothing(np.empty(0))


class _Notice(event.Listener):
    """Says once, on a terminal, why desq pauses."""

    has_spoken = False

    def on_start(self, compiling: Any) -> None:
        is_ours = (compiling.data["dispatcher"].py_func.__module__ or "").startswith("desq.")
        if is_ours and not self.has_spoken and sys.stderr and sys.stderr.isatty():
            self.has_spoken = True
            print(
                "\rdesq is compiling its inner loops. It keeps them for next time.", file=sys.stderr
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())
