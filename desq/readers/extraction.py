"""The values that a request asks of a file, a batch at a time, split into their groups."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.columns import Chooser
from desq.readers.formats import open_table
from desq.readers.request import Condition, Request
from desq.readers.source import Source
from desq.readers.table import BadCell, Batch, Column, Kind
from desq.readers.values.labels import Labels, Match, Threshold
from desq.readers.values.numbers import Numbers
from desq.readers.values.times import Durations
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError
from desq.util.text import shortened

MOST_GROUPS = 10_000
MOST_RUNS = 100_000  # replications, summed over the groups


class Group(NamedTuple):
    labels: tuple[str, ...] = ()  # one for each column that the values are split by
    replication: str | None = None


class Grouping:
    def __init__(
        self,
        columns: Sequence[Column],
        by: Sequence[int],
        replication: int | None,
        source: Source,
        request: Request,
    ) -> None:
        self._source, self._request, self._by = source, request, len(by)
        self.positions = [*by] if replication is None else [*by, replication]
        self._labels = [Labels(columns[position], source.remarks) for position in self.positions]
        self._groups: set[tuple[str, ...]] = set()
        self._runs: set[Group] = set()

    def title(self, labels: tuple[str, ...]) -> str:
        """Such as ``resource=nurse``."""
        pairs = zip(self._labels, labels, strict=False)
        return ", ".join(f"{column.name}={label or '(empty)'}" for column, label in pairs)

    def split(
        self, cells: Mapping[int, pa.Array], values: Floats
    ) -> Iterator[tuple[Group, Floats]]:
        if not len(values):
            return
        if not self.positions:
            yield Group(), values
            return
        numbers = []
        for rank, (position, labels) in enumerate(zip(self.positions, self._labels, strict=True)):
            most = MOST_GROUPS if rank < self._by else MOST_RUNS
            numbers.append(labels.read(cells[position], most))
            if len(labels.shown) > most:
                raise self._too_many(rank < self._by)
        # Sorting small integers is a radix sort.
        keys = np.array(numbers, np.min_scalar_type(max(len(each.shown) for each in self._labels)))
        order = np.lexsort(keys[::-1])
        keys = keys.take(order, axis=1)
        starts = np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1
        groups = [self._group(each) for each in keys[:, [0, *starts]].T.tolist()]
        yield from zip(groups, np.split(values[order], starts), strict=True)

    def _group(self, numbers: list[int]) -> Group:
        shown = [each.shown[number] for each, number in zip(self._labels, numbers, strict=True)]
        group = Group(tuple(shown[: self._by]), *shown[self._by :])
        self._groups.add(group.labels)
        self._runs.add(group)
        if len(self._groups) > MOST_GROUPS or len(self._runs) > MOST_RUNS:
            raise self._too_many(len(self._groups) > MOST_GROUPS)
        return group

    def _too_many(self, of_groups: bool) -> InputError:
        limit = f"{MOST_GROUPS:,} groups" if of_groups else f"{MOST_RUNS:,} replications"
        columns = " and ".join(
            each.name for each in self._labels[: self._by if of_groups else None]
        )
        return InputError(
            f"Splitting {self._source.name} by {columns} gives more than the limit of {limit}: "
            f"choose a column with fewer labels, or keep some with {self._request.option('where')}."
        )


class Piece(NamedTuple):
    group: Group
    values: Floats
    skipped: int  # empty and NA cells


class Extraction:
    def __init__(self, source: Source, request: Request) -> None:
        self._source, self._request = source, request
        self._table = open_table(source, request)
        chooser = Chooser(self._table, source, request)
        self._columns = [
            replace(column, name=column.name or f"column {name}")
            for column, name in zip(self._table.columns, chooser.names, strict=True)
        ]
        self._filters = self._make_filters(chooser)
        by = [chooser.find(name, "by") for name in request.by]
        named = request.replication
        replication = None if named is None else chooser.find(named, "replication")
        self.grouping = Grouping(self._columns, by, replication, source, request)
        labels = {*self.grouping.positions, *(p for p, f in self._filters if isinstance(f, Match))}
        self._measured = self._find_measured(chooser, labels)
        self._wanted = self._plan(labels)
        wants_hint = request.from_shell and named is None
        self._watched = chooser.likely_replication(self._wanted) if wants_hint else None
        if self._watched is not None:
            self._wanted[self._watched] = None
        self._first_replication: object = None
        self._blamed = self._measured[0]  # the column being read
        self.name = " - ".join(self._columns[position].name for position in self._measured[::-1])
        self.is_named = len(self._columns) > 1 or bool(self._table.columns[0].name)

    def pieces(self) -> Iterator[Piece]:
        rows = Counter[str]()
        for batch in self._table.read(self._wanted):
            rows["read"] += len(batch.cells[self._measured[0]])
            for piece in self._pieces_of(batch):
                rows["values"] += len(piece.values)
                rows["skipped"] += piece.skipped
                yield piece
        if not rows["read"]:
            raise InputError(f"{self._source.name} has no rows of data: check that the run ended.")
        for _, keep in self._filters:
            if isinstance(keep, Match):
                keep.finish()
        if not rows["values"]:
            conditions = " and ".join(map(str, self._request.where))
            problem = f"No row has {conditions}: loosen the conditions"
            if rows["skipped"]:
                problem = f"{self.name} is empty or NA in every row: choose another column"
            raise InputError(f"{self._source.name}: {problem}.")

    def _make_filters(self, chooser: Chooser) -> list[tuple[int, Match | Threshold]]:
        """Labels of one column are alternatives; all else must hold at once."""
        remarks = self._source.remarks
        matches: dict[tuple[int, str], list[Condition]] = {}
        thresholds: list[tuple[int, Match | Threshold]] = []
        for condition in self._request.where:
            position = chooser.find(condition.column, "where")
            if condition.operator in ("=", "!="):
                matches.setdefault((position, condition.operator), []).append(condition)
            else:
                column = self._columns[position]
                thresholds.append((position, Threshold(column, condition, self._request, remarks)))
        return [
            *((p, Match(self._columns[p], each, remarks)) for (p, _), each in matches.items()),
            *thresholds,
        ]

    def _find_measured(self, chooser: Chooser, labels: set[int]) -> list[int]:
        request = self._request
        if self._table.values is not None:
            return [self._table.values]
        if request.start is not None and request.end is not None:
            return [chooser.find(request.start, "start"), chooser.find(request.end, "end")]
        if request.column is not None:
            return [chooser.find(request.column, "column")]
        equal = {chooser.find(c.column, "where") for c in request.where if c.operator == "="}
        return [chooser.only_numbers(equal | set(self.grouping.positions))]

    def _plan(self, labels: set[int]) -> dict[int, str | None]:
        """Sets up the reader of the values, and says how each column is wanted from the table."""
        columns = [self._columns[position] for position in self._measured]
        request, remarks = self._request, self._source.remarks
        self._reader: Numbers | Durations
        if len(columns) == 1:
            self._reader = Numbers(columns[0], request, remarks)
        else:
            self._reader = Durations(columns[0], columns[1], request, remarks)
        wanted: dict[int, str | None] = {}
        for position in (*self._measured, *(position for position, _ in self._filters)):
            column = self._columns[position]
            is_plain = column.kind is not Kind.TIME and not column.is_huge
            wanted[position] = (request.decimal or column.decimal) if is_plain else None
        return wanted | dict.fromkeys(labels)

    def _pieces_of(self, batch: Batch) -> Iterator[Piece]:
        cells, rows = batch.cells, None
        try:
            for self._blamed, keep in self._filters:  # noqa: B020 - a fault names this column
                kept = np.flatnonzero(keep.keeps(cells[self._blamed]))
                cells, rows = _taken(cells, kept), kept if rows is None else rows[kept]
            values = self._values(cells)
        except BadCell as bad:
            place = batch.place(bad.row if rows is None else int(rows[bad.row]))
            raise InputError(
                f"{self._source.name}, {place}: {shortened(str(bad.cell), 40)!r} in "
                f"{self._columns[self._blamed].name} {bad.problem}."
            ) from None
        if len(values):
            self._watch_replications(cells)
        for group, part in self.grouping.split(cells, values):
            missing = np.isnan(part)
            skipped = int(np.count_nonzero(missing))
            yield Piece(group, part[~missing] if skipped else part, skipped)

    def _values(self, cells: Mapping[int, pa.Array]) -> Floats:
        self._blamed = self._measured[-1]
        columns = [cells[position] for position in self._measured]
        if not len(columns[0]):
            return np.empty(0)
        try:
            values = self._reader.read(*columns)
        except BadCell as bad:
            self._blamed = self._measured[bad.side]
            raise
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            leave_out = self._request.option("where", f"{self._columns[self._blamed].name}<inf")
            problem = f"is not a finite number: correct it, or leave it out with {leave_out}"
            raise BadCell(row, columns[-1][row].as_py(), problem)
        return values

    def _watch_replications(self, columns: Mapping[int, pa.Array]) -> None:
        """Give a hint once a column that is named like a replication's number takes two values."""
        if self._watched is None:
            return
        cells = columns[self._watched]
        if self._first_replication is None:
            self._first_replication = cells[0]
        probes = range(len(cells) - 1, -1, -max(len(cells) // 61, 1))
        if any(cells[row] != self._first_replication for row in probes):
            name = self._columns[self._watched].name
            self._source.remarks.note(
                "replications",
                f"The column {name} seems to number replications, which are read here as one "
                f"long run. To pool them, give {self._request.option('replication', name)}.",
            )
            self._watched = None


def _taken(cells: Mapping[int, pa.Array], rows: Ints) -> dict[int, pa.Array]:
    positions = arrow.from_numpy(rows)
    return {position: column.take(positions) for position, column in cells.items()}
