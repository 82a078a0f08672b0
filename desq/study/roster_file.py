"""Files that give a number for each period: a roster, or the rates of arrival."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from desq.probes.capacity import Roster
from desq.util import checks
from desq.util.arrays import Floats
from desq.util.errors import InputError


def capacity_of(name: str, value: Any, folder: Path) -> float | Roster:
    """A number, a roster's file, or its rows as a decision has them."""
    if isinstance(value, Roster):
        return value
    if not isinstance(value, str | Path | list | tuple):
        size = checks.positive(value, name) if value != float("inf") else value
        return int(size) if size % 1 == 0 else size
    edges, _, capacities = by_period(
        value, ("capacity", "servers", "staff", "agents"), folder, name
    )
    if (capacities % 1).any():
        raise InputError(f"The roster for {name} has a part of a server: give whole numbers.")
    return Roster(tuple(edges.tolist()), tuple(capacities.astype(int).tolist()))


def by_period(
    given: Any, names: Sequence[str], folder: Path, what: str
) -> tuple[Floats, str, Floats]:
    """The edges of the periods, and which of ``names`` holds a number for each, and those."""
    if isinstance(given, str | Path):
        from desq.readers.series import read_columns

        columns, what = read_columns(folder / given, ["from", "to", *names]), str(given)
    else:
        rows = [row if isinstance(row, Mapping) else {} for row in given]
        known = [
            name for name in ("from", "to", *names) if rows and all(name in row for row in rows)
        ]
        columns = {
            name: np.array([checks.number(row[name], name) for row in rows]) for name in known
        }
    name = next((name for name in names if name in columns), None)
    if name is None or "from" not in columns or not ("to" in columns or len(columns["from"]) > 1):
        raise InputError(
            f"{what} must have the columns from, to and {names[0]}: a row for each period."
        )
    starts, values = columns["from"], columns[name]
    ends = columns["to"] if "to" in columns else np.append(starts[1:], 2 * starts[-1] - starts[-2])
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"In {what}, a {name} is missing or negative: give each period one of 0 or more."
        )
    if not (ends > starts).all() or not np.allclose(starts[1:], ends[:-1], rtol=1e-9):
        raise InputError(
            f"In {what}, each period must begin where the one before it ends: correct from and to."
        )
    return np.append(starts, ends[-1]), name, values


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, ["from", "to", "capacity"], extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
