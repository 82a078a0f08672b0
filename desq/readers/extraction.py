"""The values that a request asks of a file, a batch at a time, split into their groups."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.monitors.timeline import where
from desq.readers import arrow
from desq.readers.columns import Chooser
from desq.readers.groups import Group, Grouping, Mixing
from desq.readers.request import Condition, Request
from desq.readers.source import Source
from desq.readers.table import BadCell, Batch, CellKind, Column, FileTable
from desq.readers.values.cells import key, spelling
from desq.readers.values.labels import Match, Threshold, distinct_labels, skeleton
from desq.readers.values.numbers import Numbers
from desq.readers.values.times import Durations, Times, date_with_time
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError
from desq.util.text import shortened

START, END, OTHER = 0, 1, 2  # in a log of events, the value of each row
_LEVEL = re.compile(
    r"queue.?(len|size)|level|busy|occupan|in.?(system|queue|use)|inventory|stock", re.IGNORECASE
)
_WATCHED_BATCHES = 32  # one in so many is searched for labels that split the values

Cells = Mapping[int, pa.Array]


class Rows:
    """The rows of a table that meet the conditions. A bad cell is reported with its place."""

    def __init__(self, source: Source, table: FileTable, request: Request) -> None:
        self.source, self.table, self.request = source, table, request
        self.chooser = Chooser(table, source, request)
        self.columns = [
            replace(column, name=column.name or f"column {name}")
            for column, name in zip(table.columns, self.chooser.names, strict=True)
        ]
        self._filters = self._make_filters()
        self.matched = {position for position, keep in self._filters if isinstance(keep, Match)}
        self.wanted: dict[int, str | None] = {}
        self.count = 0
        self._batch: Batch | None = None
        self._kept: Ints | None = None
        for position, keep in self._filters:
            self.want(position, as_number=not isinstance(keep, Match))

    def want(self, position: int, *, as_number: bool) -> int:
        column = self.columns[position]
        is_plain = as_number and column.kind is not CellKind.TIME and not column.is_huge
        is_plain = is_plain and self.wanted.get(position, True) is not None
        self.wanted[position] = (self.request.decimal or column.decimal) if is_plain else None
        return position

    def __iter__(self) -> Iterator[Cells]:
        for batch in self.table.read(self.wanted):
            cells, self._batch, self._kept = batch.cells, batch, None
            self.count += len(next(iter(cells.values())))
            for position, keep in self._filters:
                with self.reading(position):
                    kept = np.flatnonzero(keep.keeps(cells[position]))
                cells = {at: column.take(arrow.from_numpy(kept)) for at, column in cells.items()}
                self._kept = kept if self._kept is None else self._kept[kept]
            if len(next(iter(cells.values()))):
                yield cells
        if not self.count:
            raise InputError(f"{self.source.name} has no rows of data: check that the run ended.")
        for _, keep in self._filters:
            if isinstance(keep, Match):
                keep.finish()

    @contextmanager
    def reading(self, *positions: int) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            assert self._batch
            place = self._batch.place(bad.row if self._kept is None else int(self._kept[bad.row]))
            raise InputError(
                f"{self.source.name}, {place}: {shortened(str(bad.cell), 40)!r} in "
                f"{self.columns[positions[bad.side]].name} {bad.problem}."
            ) from None

    def require_finite(self, values: Floats, cells: Cells, position: int) -> None:
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            leave_out = self.request.option("where", f"{self.columns[position].name}<inf")
            problem = f"is not a finite number: correct it, or leave it out with {leave_out}"
            with self.reading(position):
                raise BadCell(row, cells[position][row].as_py(), problem)

    def none_left(self) -> InputError:
        conditions = " and ".join(map(str, self.request.where))
        return InputError(f"{self.source.name}: No row has {conditions}: loosen the conditions.")

    def _make_filters(self) -> list[tuple[int, Match | Threshold]]:
        """Labels of one column are alternatives; all else must hold at once."""
        remarks = self.source.remarks
        matches: dict[tuple[int, str], list[Condition]] = {}
        thresholds: list[tuple[int, Match | Threshold]] = []
        for condition in self.request.where:
            is_value = self.table.values is not None and key(condition.column) in map(
                key, (self.request.column or "", "value")
            )
            position = (
                self.table.values or 0 if is_value else self.chooser.find(condition.column, "where")
            )
            if condition.operator in ("=", "!="):
                matches.setdefault((position, condition.operator), []).append(condition)
            else:
                thresholds.append(
                    (position, Threshold(self.columns[position], condition, self.request, remarks))
                )
        return [
            *((p, Match(self.columns[p], each, remarks)) for (p, _), each in matches.items()),
            *thresholds,
        ]


class Piece(NamedTuple):
    group: Group
    # The values; in a log of events, who each is about; then the times, if there are any.
    block: Floats
    skipped: int  # empty and NA cells
    endless: Floats  # the rows among those that have a start and no end


class Extraction:
    def __init__(self, source: Source, table: FileTable, request: Request) -> None:
        self._source, self._request, self.declared = source, request, table.declared
        self._rows = rows = Rows(source, table, request)
        chooser, declared = rows.chooser, table.declared
        self.holds = (declared.holds if declared else "") or "after" * request.level
        by = [chooser.find(name, "by") for name in request.by]
        if declared and self.holds and declared.recorder not in by:
            by.append(declared.recorder)  # two levels cannot be merged row by row
        named = request.replication
        replication = None if named is None else chooser.find(named, "replication")
        if declared and replication is None and declared.run not in by:
            replication = declared.run
        self.grouping = Grouping(rows.columns, by, replication, source, request)
        self.times: Times | None = None
        self._time = (
            chooser.moment(request.time, "time")
            if request.time
            else [declared.time]
            if declared
            else []
        )
        self._unit: Callable[[], str] = lambda: ""
        self._read = (
            self._events() if request.event else self._durations() if request.start else self._sum()
        )
        if self._time:
            self.times = Times([self._kind_of(self._time)], request, source.remarks)
        elif self.holds:
            raise InputError(
                "A level is weighted by time: name the column of times with "
                f"{request.option('time')}."
            )
        for position in self._time:
            rows.want(position, as_number=True)
        for position in self.grouping.positions:
            rows.want(position, as_number=False)
        self.is_named = len(rows.columns) > 1 or bool(table.columns[0].name)
        self._prepare_hints(replication is None)

    @property
    def unit(self) -> str:
        return self.declared.unit if self.declared else self._unit()

    def pieces(self, *, with_all: bool = False) -> Iterator[Piece]:
        """``with_all`` adds each replication's rows as a whole, with ``None`` for their labels."""
        counts = Counter[str]()
        for number, cells in enumerate(self._rows):
            block = self._read(cells)
            if self._time:
                assert self.times
                with self._rows.reading(self._time[-1]):
                    block = np.vstack([block, self.times.read(_moment(cells, self._time))])
                self._rows.require_finite(block[-1], cells, self._time[-1])
            self._watch(cells, block[0], number)
            for group, part in self.grouping.split(cells, block, with_all):
                is_known = ~np.isnan(part[0] + part[-1] if self._time else part[0])
                kept = where(part, is_known)
                counts.update(values=kept.shape[1], skipped=part.shape[1] - kept.shape[1])
                if self._time and group.labels is not None:
                    counts["untimed"] += int((~is_known & ~np.isnan(part[0])).sum())
                has_gaps = kept is not part and self._request.start and not self._request.event
                endless = where(part, ~is_known & ~np.isnan(part[-1])) if has_gaps else part[:, :0]
                yield Piece(group, kept, part.shape[1] - kept.shape[1], endless)
        if not counts["values"] and counts["skipped"]:
            raise InputError(
                f"{self._source.name}: {self.name} is empty or NA in every row: choose another "
                "column."
            )
        if not counts["values"]:
            raise self._rows.none_left()
        if counts["untimed"]:
            self._source.remarks.doubt(
                "untimed", f"{counts['untimed']:,} of the rows have no time, and are skipped."
            )
        self._give_hints()

    def _kind_of(self, positions: Sequence[int]) -> Column:
        column = self._rows.columns[positions[0]]
        return (
            column
            if len(positions) == 1 or column.kind is CellKind.NUMBER
            else replace(column, kind=CellKind.TIME)
        )

    def _sum(self) -> Callable[[Cells], Floats]:
        rows, request = self._rows, self._request
        if rows.table.values is not None:
            terms = [(1, rows.table.values)]
        elif request.column is not None:
            terms = rows.chooser.terms(request.column, "column")
        else:
            equal = {
                rows.chooser.find(c.column, "where") for c in request.where if c.operator == "="
            }
            terms = [
                (1, rows.chooser.only_numbers({*equal, *self.grouping.positions, *self._time}))
            ]
        columns = [rows.columns[rows.want(position, as_number=True)] for _, position in terms]
        self.name = " ".join(
            f"{'+-'[sign < 0]} {c.name}" for (sign, _), c in zip(terms, columns, strict=True)
        )[2:]
        stamps = Times(columns, request, self._source.remarks)
        numbers = [
            None
            if c.kind is CellKind.TIME and terms[1:]
            else Numbers(c, request, self._source.remarks)
            for c in columns
        ]
        if sum(sign for (sign, _), reader in zip(terms, numbers, strict=True) if reader is None):
            raise InputError(
                f"{self.name} is a date and no duration: subtract as many times as it adds."
            )
        self._unit = lambda: "s" if None in numbers else numbers[0].unit  # type: ignore[union-attr]

        def read(cells: Cells) -> Floats:
            parts = []
            for (sign, position), reader in zip(terms, numbers, strict=True):
                with rows.reading(position):
                    own = (
                        reader.read(cells[position])
                        if reader
                        else stamps.read(cells[position])[stamps.orders[0]]
                    )
                rows.require_finite(own, cells, position)
                parts.append(own if sign > 0 else -own)
            if len(parts) == 1:
                return parts[0][None]
            if len(units := {each.unit if each else "s" for each in numbers} - {""}) > 1:
                raise InputError(
                    f"{self.name} mixes {' and '.join(sorted(units))}: write its columns in one "
                    "unit."
                )
            total = np.sum(parts, axis=0)
            return np.where(
                np.abs(total) < 1e-12 * np.abs(parts).max(axis=0) * (None not in numbers), 0, total
            )[None]  # rounding

        return read

    def _durations(self) -> Callable[[Cells], Floats]:
        rows, request = self._rows, self._request
        start, end = (
            rows.chooser.moment(getattr(request, name), name) for name in ("start", "end")
        )
        # An end that is a time of day alone has the start's date.
        wraps = len(start) == 2 and (len(end) == 1 or end[0] == start[0])
        end = [start[0], end[-1]] if wraps else end
        for position in (*start, *end):
            rows.want(position, as_number=True)
        self.name = f"{rows.columns[end[-1]].name} - {rows.columns[start[-1]].name}"
        self.times = reader = Durations(
            [self._kind_of(start), self._kind_of(end)], request, self._source.remarks
        )
        self._unit = lambda: reader.unit

        def read(cells: Cells) -> Floats:
            with rows.reading(start[-1], end[-1]):
                durations, times = reader.between(
                    _moment(cells, start), _moment(cells, end), wraps=wraps
                )
            rows.require_finite(times[-1], cells, start[-1])
            rows.require_finite(durations, cells, end[-1])
            return durations[None] if self._time else np.vstack([durations, times])

        return read

    def _events(self) -> Callable[[Cells], Floats]:
        rows, request = self._rows, self._request
        entity, event = (
            rows.want(rows.chooser.find(getattr(request, n), n), as_number=False)
            for n in ("entity", "event")
        )
        self.name, self.events = f"{request.end} - {request.start}", dict[str, None]()
        self._unit = lambda: "s" if self.times and self.times.are_stamps else ""
        meant: dict[int, str] = {}

        def value_of(text: str, texts: Sequence[str]) -> int:
            for value, name in ((START, request.start or ""), (END, request.end or "")):
                fits = [each for each in texts if key(each) == key(name)]
                if fits and meant.setdefault(value, name if name in fits else fits[0]) == text:
                    return value
            for name in (request.start or "", request.end or ""):
                if skeleton(text) == skeleton(name):
                    self._source.remarks.doubt(
                        f"near {name}", f"The event {text!r} is not taken as {name!r}."
                    )
            return OTHER

        def read(cells: Cells) -> Floats:
            texts, codes = distinct_labels(cells[event])
            texts = [spelling(text) for text in texts]
            self.events |= dict.fromkeys(texts[:50] if len(self.events) < 50 else ())
            values = np.array([value_of(text, texts) for text in texts], float)[codes]
            names, who = distinct_labels(cells[entity])
            codes_of = [hash(own) % 2**53 if (own := name.strip()) else np.nan for name in names]
            entities = np.array(codes_of, float)[who]
            if (is_nobody := np.isnan(entities) & (values != OTHER)).any():
                self._source.remarks.doubt(
                    "nobody", f"Rows with no {request.entity} cannot be paired, and are skipped."
                )
            return np.array([np.where(is_nobody, np.nan, values), entities])

        return read

    def _prepare_hints(self, may_be_replicated: bool) -> None:
        rows, request = self._rows, self._request
        self._replication = self._first_replication = None
        self._mixings: dict[int, Mixing] = {}
        if not request.gives_hints:
            return
        if (
            not self.holds
            and not request.start
            and _LEVEL.search(self.name)
            and (time := rows.chooser.likely_time(set(rows.wanted) - set(self._time)))
        ):
            flags = "" if self._time else f"{request.option('time', time)} and "
            self._source.remarks.doubt(
                "level",
                f"Each value of {self.name} counts once, however long it lasted. If it is a "
                f"level, weight it by time with {flags}{request.option('level')}.",
            )
        stamps = [each.name for each in rows.columns if each.kind is CellKind.TIME and each.name]
        if len(stamps) > 1 and not (request.measured or self._time):
            flags = f"{request.option('start', stamps[0])} and {request.option('end', stamps[1])}"
            self._source.remarks.note(
                "durations", f"For the time between two columns, name them, as in {flags}."
            )
        if (
            may_be_replicated
            and (found := rows.chooser.likely_replication(rows.wanted)) is not None
        ):
            self._replication = rows.want(found, as_number=False)
        if not (request.event or self.declared):
            self._mixings = {at: Mixing() for at in rows.chooser.likely_labels(rows.wanted)}
            rows.wanted |= dict.fromkeys(self._mixings)

    def _watch(self, cells: Cells, values: Floats, number: int) -> None:
        """Other columns cost time to read, so a long file is only sampled."""
        for position, mixing in list(self._mixings.items()):
            if position in cells and not mixing.extend(cells[position], values):
                del self._mixings[position]
            self._rows.wanted.pop(position, None)
        if (number + 1) % _WATCHED_BATCHES == 0:
            self._rows.wanted |= dict.fromkeys(self._mixings)
        if self._replication is None:
            return
        runs = cells[self._replication]
        if self._first_replication is None:
            self._first_replication = runs[0]
        if any(
            runs[row] != self._first_replication
            for row in range(len(runs) - 1, -1, -max(len(runs) // 61, 1))
        ):
            name, self._replication = self._rows.columns[self._replication].name, None
            self._source.remarks.note(
                "replications",
                f"The column {name} seems to number replications, which are read here as one "
                f"long run. To pool them, give {self._request.option('replication', name)}.",
            )

    def _give_hints(self) -> None:
        for position, mixing in self._mixings.items():
            if extremes := mixing.extremes():
                name, ((low, least), (high, most)) = self._rows.columns[position].name, extremes
                self._source.remarks.doubt(
                    "mixed",
                    f"The column {name} splits these values into groups that plainly differ, with "
                    "means "
                    f"from {least:.3g} ({shortened(low, 30)}) to {most:.3g} "
                    f"({shortened(high, 30)}). To keep them apart, give "
                    f"{self._request.option('by', name)}.",
                )


def _moment(cells: Cells, positions: Sequence[int]) -> pa.Array:
    return (
        cells[positions[0]]
        if len(positions) == 1
        else date_with_time(*(cells[at] for at in positions))
    )
