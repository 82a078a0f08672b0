"""Running a script as ``python script.py`` would, and getting control back however it ends."""

import builtins
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType, TracebackType
from typing import NamedTuple

from desq.probes.names import package_of
from desq.util.errors import InputError
from desq.util.files import read_bytes
from desq.util.patches import patched

_FAILED, _INTERRUPTED = 1, 130


class Outcome(NamedTuple):
    status: int = 0
    ending: str = ""  # how the script ended, if not as planned


def run_script(path: Path, arguments: Sequence[str]) -> Outcome:
    file = str(path.absolute())
    source = read_bytes(path)
    main = ModuleType("__main__")
    loader = SourceFileLoader("__main__", file)
    vars(main).update(__file__=file, __cached__=None, __loader__=loader, __builtins__=builtins)
    with _as_main(main, [str(path), *arguments], path.resolve().parent):
        try:
            with _awaiting_threads():
                exec(compile(source, file, "exec", dont_inherit=True), vars(main))
        except SystemExit as stop:
            return _exit(stop.code)
        except KeyboardInterrupt:
            return Outcome(_INTERRUPTED, "was interrupted")
        except BaseException as error:
            _hide_own_frames(error, set())
            _flush()
            sys.excepthook(type(error), error, error.__traceback__)
            return Outcome(_FAILED, f"failed with {type(error).__name__}")
    return Outcome()


@contextmanager
def _as_main(main: ModuleType, argv: list[str], folder: Path) -> Iterator[None]:
    """Give the script its surroundings, and afterwards undo whatever it did to them."""
    with ExitStack() as undo:
        for name in ("stdout", "stderr"):
            undo.enter_context(patched(sys, name, getattr(sys, name)))
        undo.callback(_flush)
        undo.enter_context(patched(sys, "argv", argv))
        undo.enter_context(patched(sys, "path", [str(folder), *sys.path]))
        undo.callback(_put_back, "__main__", sys.modules.get("__main__"))
        sys.modules["__main__"] = main
        for name in _shadowed(folder):
            undo.callback(_put_back, name, sys.modules.pop(name, None))
        yield


def _shadowed(folder: Path) -> list[str]:
    """Standard modules that a file beside the script replaces, such as a model's ``queue.py``."""
    names = []
    with suppress(OSError):
        names = [path.stem for path in folder.glob("*.py") if path.stem in sys.stdlib_module_names]
    return [name for name in names if _origin(name) not in ("built-in", "frozen")]


def _origin(name: str) -> object:
    return getattr(getattr(sys.modules.get(name), "__spec__", None), "origin", None)


def _put_back(name: str, module: ModuleType | None) -> None:
    if module is None:
        sys.modules.pop(name, None)
    else:
        sys.modules[name] = module


@contextmanager
def _awaiting_threads() -> Iterator[None]:
    """Python waits for a script's threads. The idle workers of a pool it would first dismiss."""
    before = set(threading.enumerate())
    yield
    for thread in set(threading.enumerate()) - before:
        target = getattr(thread, "_target", None) or thread
        if not thread.daemon and not str(target.__module__).startswith(("concurrent.", "joblib.")):
            thread.join()


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _exit(code: object) -> Outcome:
    if code is None or code == 0:
        return Outcome()
    if not isinstance(code, int):
        print(code, file=sys.stderr)
        code = _FAILED
    return Outcome(code, f"exited with status {code}")


def _hide_own_frames(error: BaseException | None, seen: set[int]) -> None:
    """Leave the traceback that the model would show without desq."""
    if error is None or id(error) in seen:
        return
    seen.add(id(error))
    entries: list[TracebackType] = []
    entry = error.__traceback__
    while entry:
        entries.append(entry)
        entry = entry.tb_next
    kept = None
    for entry in reversed(entries):
        # A fault in desq itself keeps its frames, so that it can be reported.
        at_fault = entry is entries[-1] and not isinstance(error, InputError | SyntaxError)
        if package_of(entry.tb_frame) != "desq" or at_fault:
            entry.tb_next, kept = kept, entry
    error.__traceback__ = kept
    for linked in (error.__cause__, error.__context__):
        _hide_own_frames(linked, seen)
