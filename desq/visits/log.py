"""The log of a run: a table with a row for each visit and journey, and what else it takes to
work out the run's results again."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from desq.monitors.series import Subject
from desq.monitors.timeline import where
from desq.util.arrays import Floats
from desq.util.errors import InputError
from desq.util.files import is_parquet
from desq.util.text import for_spreadsheet
from desq.visits import journeys, resource, rows
from desq.visits.run import RunRecord, Station

TEXTS = ("record", "name", "process", "priority", "outcome")
COLUMNS = (
    "run",
    "record",
    "name",
    "process",
    "journey",
    "priority",
    "start",
    "granted",
    "end",
    "wait",
    "outcome",
    "value",
)
KINDS = {
    "resource": resource.RESOURCE,
    "container": resource.CONTAINER,
    "store": resource.STORE,
    "stock": resource.ANY_STOCK,
}
LINES = ("visit", "put", "item")
_FATES = ("served", "gave_up", "no_request")

Part = dict[str, Any]  # columns: arrays, pairs of codes and texts, or one value for all rows


def label_column(name: str) -> str:
    return f"by_{name}" if name in COLUMNS else name


def write_log(path: Path, records: Sequence[RunRecord]) -> None:
    """It is written a block at a time, and takes the place of ``path`` only when it is whole."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    names = dict.fromkeys(
        label_column(n) for r in records for group in r.journeys.groups for n in group
    )
    kinds = {
        n: pa.string()
        if n in (*TEXTS, *names)
        else pa.int64()
        if n in ("run", "journey")
        else pa.float64()
        for n in (*COLUMNS, *names)
    }
    schema, safe = pa.schema(kinds.items()), str if is_parquet(path) else for_spreadsheet

    def column(values: Any, count: int, kind: Any) -> Any:
        if isinstance(values, tuple):
            codes, texts = values
            return pa.array([None if t is None else _text(t, safe) for t in texts], kind).take(
                pa.array(codes)
            )
        if not isinstance(values, np.ndarray):
            return pa.repeat(
                pa.scalar(_text(values, safe) if isinstance(values, str) else values, kind), count
            )
        return pa.array(values, kind, mask=values == 0 if kind == pa.int64() else np.isnan(values))

    scratch = (
        path if path.is_fifo() or path.is_char_device() else path.with_name(f".{uuid4().hex}.tmp")
    )
    try:
        with ExitStack() as stack:
            file = stack.enter_context(scratch.open("wb"))
            writer = stack.enter_context(
                (parquet.ParquetWriter if is_parquet(path) else csv.CSVWriter)(file, schema)
            )
            for number, record in enumerate(records):
                for part in _of_run(record):
                    count = next((len(x) for x in part.values() if isinstance(x, np.ndarray)), 1)
                    arrays = [
                        column({**part, "run": number}.get(n), count, kind)
                        for n, kind in kinds.items()
                    ]
                    writer.write_table(pa.table(arrays, schema=schema))
        if scratch != path:
            scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}): choose a folder that is writable "
            "and has room."
        ) from error
    finally:
        if scratch != path:
            scratch.unlink(missing_ok=True)


def _text(value: object, safe: Any) -> str:
    return str(value) if isinstance(value, int | float) else safe(str(value))


def _of_run(record: RunRecord) -> Iterator[Part]:
    span = record.span(None)
    outcome = (
        "stopped_by_precision"
        if record.was_stopped
        else "ended"
        if record.ended_by_itself
        else "stopped"
    )
    setting = json.dumps([record.setting, record.surroundings], default=str)
    yield {
        "record": "run",
        "name": setting,
        "start": span.start,
        "end": span.end,
        "outcome": outcome,
    }
    processes = [None, *record.journeys.kinds.values()]
    for station in record.stations:
        ranks = [station.priorities.get(rank) for rank in range(rows.MOST_PRIORITIES + 1)]
        for part in _of_station(station):
            if (codes := part.pop("code", None)) is not None:
                part["process"] = rows.tag(codes, rows.KIND), processes
                part |= {
                    "journey": rows.tag(codes, rows.JOURNEY),
                    "priority": (rows.tag(codes, rows.RANK), ranks),
                }
            yield part | {"name": station.name}
    yield from _of_journeys(record.journeys)


def _of_station(station: Station) -> Iterator[Part]:
    record = station.record
    kind = next(name for name, metrics in KINDS.items() if metrics == record.metrics)
    most = record.most if record.most < math.inf else None
    yield {
        "record": "resource",
        "outcome": kind,
        "start": next(iter(record.levels))[0, 0],
        "value": most,
    }
    what, row = {"resource": ("capacity", rows.CAPACITY), "container": ("level", rows.FILL)}.get(
        kind, ("", 0)
    )
    before = math.nan
    for levels in record.levels if what else ():
        times, values = where(levels[[0, row]], levels[row] != np.append(before, levels[row, :-1]))
        before = levels[row, -1]
        yield {"record": what, "start": times, "value": values}
    for line, name in enumerate(LINES):
        is_held = line == rows.MAIN and record.subject is Subject.RESOURCE
        for came, wait, left, code in record.waits[line]:
            gave_up = np.isinf(wait)
            if not is_held:
                yield _visits(
                    name, where(np.array([came, left, left + np.nan, code]), ~gave_up), "served"
                )
            yield _visits(
                name, where(np.array([came, left + np.nan, left, code]), gave_up), "gave_up"
            )
        yield from _held(record) if is_held else ()
        came, code = record.waiting[line]
        yield _visits(name, np.array([came, came + np.nan, came + np.nan, code]), "waiting")


def _held(record: resource.ResourceRecord) -> Iterator[Part]:
    """The visits that were granted. Those that no release matches are still in service."""
    grants = (where(w, ~np.isinf(w[1]))[[2, 3, 0]] for w in record.waits[rows.MAIN])
    held, latest = np.empty((3, 0)), -math.inf
    for holds in record.holds:
        while latest <= holds[2, -1] and (more := next(grants, None)) is not None:
            held, latest = np.hstack([held, more]), more[0].max(initial=latest)
        held = rows.left_over(held, holds[[1, 3]])
        is_preempted = rows.tag(holds[3], 1) == rows.PREEMPTED
        yield _visits("visit", holds, (is_preempted.astype(int), ["served", "preempted"]))
    granted, code, came = np.hstack([held, *grants])
    yield _visits("visit", np.array([came, granted, came + np.nan, code]), "in_service")


def _visits(record: str, block: Floats, outcome: object) -> Part:
    came, granted, end, code = block
    return {
        "record": record,
        "start": came,
        "granted": granted,
        "end": end,
        "wait": granted - came,
        "outcome": outcome,
        "code": code,
    }


def _of_journeys(record: journeys.JourneyRecord) -> Iterator[Part]:
    def part(start: Floats, who: Floats, groups: Floats, **more: Any) -> Part:
        names = dict.fromkeys(name for group in record.groups for name in group)
        labels = {
            label_column(n): (groups.astype(int), [each.get(n) for each in record.groups])
            for n in names
        }
        kinds = rows.tag(who, rows.KIND), [None, *record.kinds.values()]
        return {
            "record": "journey",
            "name": kinds,
            "journey": rows.tag(who, rows.JOURNEY),
            "start": start,
            **labels,
            **more,
        }

    fates = [*_FATES, None, *(f"{fate}, handed_on" for fate in _FATES)]
    for spool in record.ended.values():
        for block in spool:
            more = {"end": block[journeys.END], "wait": block[journeys.TOTAL_WAIT]}
            outcome = block[journeys.FATE].astype(int), fates
            yield part(
                block[journeys.START],
                block[journeys.WHO],
                block[journeys.GROUP],
                outcome=outcome,
                **more,
            )
    yield part(*record.open, outcome="inside")
    for who, whole in record.links:
        yield {
            "record": "part_of",
            "journey": rows.tag(who, rows.JOURNEY),
            "value": 1.0 * rows.tag(whole, rows.JOURNEY),
        }
