"""Telling the user's own modules from Python's, desq's and installed ones."""

import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

_NOT_OWN = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


def own_file(module: object) -> Path | None:
    """The source file of a module that the user wrote, and ``None`` for any other."""
    if not issubclass(type(module), ModuleType):
        return None
    # Ordinary attribute access would make a lazy module load.
    file = object.__getattribute__(module, "__dict__").get("__file__")
    if isinstance(file, str) and file.endswith(".py") and not is_installed(file):
        return Path(file) if Path(file).is_file() else None
    return None


@cache
def is_installed(file: str) -> bool:
    if "site-packages" in file or "dist-packages" in file:
        return True
    path = Path(file).resolve()
    return any(path.is_relative_to(folder) for folder in _NOT_OWN)
