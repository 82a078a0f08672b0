"""``load``: whatever desq has stored, known by its content."""

from pathlib import Path
from typing import Any

from desq.monitors.saved import from_bytes
from desq.util.archive import is_archive
from desq.util.files import StrPath, is_database, unreadable


def load(path: StrPath) -> Any:
    """Open a saved monitor, or a study's store.

    Parameters
    ----------
    path : path
        A file that a monitor's ``save`` wrote, or the ``store`` of a study.

    Returns
    -------
    Monitor, LevelMonitor, MaxTransformMonitor or StudyResults
        A monitor is ready to answer questions and to go on recording. A store's results need no
        model, and give any quantile.

    Examples
    --------
    >>> import desq, pathlib, tempfile
    >>> waits = desq.Monitor()
    >>> waits.extend([1, 2, 6])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     waits.save(path := pathlib.Path(folder) / "waits.desq")
    ...     desq.load(path).mean().value
    3.0
    """
    if is_database(path):
        from desq.study.stored import stored_results

        return stored_results(path, {})
    try:
        with Path(path).open("rb") as file:
            opening = file.read(64)
            data = opening + file.read() if is_archive(opening) else opening
    except OSError as error:
        raise unreadable(path, error) from error
    return from_bytes(data, str(path))
