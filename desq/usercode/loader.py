"""Finding, reading and running a user's script, notebook or module, as Python would."""

import ast
import builtins
import json
import linecache
import os
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType, TracebackType
from typing import NamedTuple

from desq.util.errors import InputError, Refusal, unknown
from desq.util.files import read_bytes
from desq.util.own_code import is_installed, own_file
from desq.util.patches import patched

_PACKAGE = Path(__file__).resolve().parent.parent
_FAILED, _INTERRUPTED = 1, 130
_TIMING = re.compile(r"^(\s*)%%?(?:time|capture|prun)\b ?")
_MAGIC = re.compile(r"^(\s*)(?:\w+\s*=\s*)?[%!][A-Za-z]|^(\s*)[\w.]+\?+\s*$")
_HARMLESS = re.compile(r"\s*[%!](matplotlib|pip|conda|load_ext|autoreload|config)\b")


def bundled_models() -> dict[str, Path]:
    """Each model's script by its name. They lie in the package, or beside it in a checkout."""
    folder = _PACKAGE / "models"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def find_script(script: str) -> Path:
    path, models = Path(script), bundled_models()
    if script in models and not path.is_file():
        return models[script]
    if path.is_dir():
        raise InputError(f"{script} is a folder: name the Python file in it that runs the model.")
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no file {script}: check the path.")
    beside = [f"{script}.py"] if Path(f"{script}.py").is_file() else []
    raise unknown("model", script, [*beside, *models])


def is_notebook(path: Path) -> bool:
    return path.suffix.lower() == ".ipynb"


def source_of(path: Path) -> tuple[bytes | str, list[str]]:
    """The Python in a file, and the lines of a notebook that are left out for being none."""
    content = read_bytes(path)
    if not is_notebook(path):
        return content, []
    try:
        cells = [
            "".join(c["source"]) for c in json.loads(content)["cells"] if c["cell_type"] == "code"
        ]
    except (KeyError, RecursionError, TypeError, ValueError):
        raise InputError(f"{path} is not a Jupyter notebook: save it again from Jupyter.") from None
    skipped: list[str] = []
    source = "\n".join(_python_in(cell, skipped) for cell in cells)
    name = str(path.absolute())
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    return source, [line for line in skipped if not _HARMLESS.match(line)]


def _python_in(cell: str, skipped: list[str]) -> str:
    with suppress(SyntaxError, ValueError):
        ast.parse(cell)
        return cell
    lines = [_TIMING.sub(r"\1", line) for line in cell.strip("\n").splitlines()]
    if lines[0].startswith("%%"):
        skipped.append(lines[0])
        return ""
    for place, line in enumerate(lines):
        if magic := _MAGIC.match(line):
            skipped.append(line.strip())
            lines[place] = f"{magic[1] or magic[2] or ''}pass"
    return "\n".join(lines)


def tree_of(path: Path) -> ast.Module:
    try:
        return ast.parse(source_of(path)[0], path)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid Python, so correct it: {error}.") from error


def compiled(tree: ast.Module, path: Path) -> CodeType:
    return compile(ast.fix_missing_locations(tree), path.absolute(), "exec", dont_inherit=True)


class Ending(NamedTuple):
    status: int = 0
    words: str = ""  # how the script ended, if not as planned


def run_script(path: Path, arguments: Sequence[str], source: bytes | str) -> Ending:
    """Control comes back however it ends. A refusal by desq itself is raised."""
    with as_main(path, arguments) as main:
        try:
            with _awaiting_threads():
                exec(compile(source, path.absolute(), "exec", dont_inherit=True), vars(main))
        except SystemExit as stop:
            return _exit(stop.code)
        except KeyboardInterrupt:
            return Ending(_INTERRUPTED, "was interrupted")
        except Refusal:
            raise
        except BaseException as error:
            _hide_own_frames(error, set())
            _flush()
            sys.excepthook(type(error), error, error.__traceback__)
            return Ending(_FAILED, f"failed with {type(error).__name__}")
    return Ending()


@contextmanager
def as_main(path: Path, arguments: Sequence[str]) -> Iterator[ModuleType]:
    """Give a script its surroundings, and afterwards undo whatever it did to them."""
    main, folder = ModuleType("__main__"), path.resolve().parent
    vars(main)["__builtins__"] = builtins
    if is_notebook(path):
        vars(main)["display"] = print
        os.environ.setdefault("MPLBACKEND", "Agg")  # its plots must not wait for a click
    else:
        file = str(path.absolute())
        vars(main).update(
            __file__=file, __cached__=None, __loader__=SourceFileLoader("__main__", file)
        )
    with ExitStack() as undo:
        for name in ("stdout", "stderr"):
            undo.enter_context(patched(sys, name, getattr(sys, name)))
        undo.callback(_flush)
        undo.enter_context(patched(sys, "argv", [str(path), *arguments]))
        undo.enter_context(patched(sys, "path", [str(folder), *sys.path]))
        undo.callback(_put_back, "__main__", sys.modules.get("__main__"))
        sys.modules["__main__"] = main
        for name in _shadowed(folder):
            undo.callback(_put_back, name, sys.modules.pop(name, None))
        yield main


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    before = set(sys.modules)
    try:
        with patched(sys, "path", [str(folder), *sys.path]):
            yield
    finally:  # so that the next load sees these modules as they are by then
        for name in set(sys.modules) - before:
            file = own_file(sys.modules[name])
            if file and file.is_relative_to(folder):
                del sys.modules[name]


@contextmanager
def as_module(path: Path, code: CodeType, **names: object) -> Iterator[ModuleType]:
    """The file, imported under its own name for as long as the block lasts."""
    name = path.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        name = "_desq_model"
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(names, __file__=str(path))
    try:
        with patched(sys, "argv", [str(path)]):
            exec(code, vars(module))
        if is_installed(str(path)) or is_notebook(path):  # workers cannot import it
            del sys.modules[name]
        yield module
    finally:
        sys.modules.pop(name, None)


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


def _exit(code: object) -> Ending:
    if code is None or code == 0:
        return Ending()
    if not isinstance(code, int):
        print(code, file=sys.stderr)
        code = _FAILED
    return Ending(code, f"exited with status {code}")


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
        if not str(entry.tb_frame.f_globals.get("__name__")).startswith("desq.") or at_fault:
            entry.tb_next, kept = kept, entry
    error.__traceback__ = kept
    for linked in (error.__cause__, error.__context__):
        _hide_own_frames(linked, seen)
