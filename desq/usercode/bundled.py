"""The example models that come with desq."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled_models() -> dict[str, Path]:
    """Each model's script by its name. They lie in the package, or beside it in a checkout."""
    folder = _PACKAGE / "models"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}
