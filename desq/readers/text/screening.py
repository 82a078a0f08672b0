"""Telling a table's data from the rows around it: totals, footers and repeated headers."""

import re
from collections.abc import Iterable, Mapping

from desq._support.errors import InputError
from desq._support.text import counted, shortened
from desq.readers import arrow
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, Kind
from desq.readers.text.layout import Layout
from desq.readers.text.rows import Row
from desq.readers.text.sniffing import has_data
from desq.readers.values.cells import key, tidy

_TOTAL = r"(?:grand |sub-?)?totals?(?: \w+| \(.*\))?|sum|summe|gesamt|totaal|totale|итого|合计|合計"
_STATISTIC = r"mean|average|avg|median|minimum|maximum|std|stdev|overall"
_MAYBE_A_NAME = r"min|max|count|sd"
_SUMMARY = re.compile(rf"\s*+(?:({_TOTAL}|{_STATISTIC})|{_MAYBE_A_NAME})\s*+:?\s*+", re.IGNORECASE)


class Screen:
    def __init__(self, layout: Layout, source: Source, request: Request) -> None:
        self._columns, self._source, self._request = layout.columns, source, request
        self._header = [key(cell) for cell in layout.header]
        self._first_name = layout.header[0].strip() if layout.header else None
        # A separator at the end of most lines makes a last column that others may lack.
        self._needed = len(self._columns)
        while self._needed > 1 and self._is_padding(self._needed - 1):
            self._needed -= 1
        whole = [row.cells for row in layout.sample if len(row.cells) >= len(self._columns)]
        plain = [number for number, cells in enumerate(whole) if not _words(cells)]
        self._always_filled = [
            column
            for column in range(len(self._columns))
            if plain and all(whole[number][column] for number in plain)
        ]
        # A word that labels rows among the others is data, as "total" is in a column of metrics.
        among = whole[: plain[-1]] if plain else whole
        self._labels = {
            key(word[0]) for cells in among if not self._has_gaps(cells) for word in _words(cells)
        }

    def data(self, rows: Iterable[Row], *, is_end: bool = False) -> list[Row]:
        """The rows that are data, each with a cell for every column."""
        found = list(rows)
        while is_end and found and self._is_footer(found[-1]):
            self._leave_out(found.pop(), "footer", "is a total or a footer")
        return [self._complete(row) for row in found if self._is_data(row)]

    def _is_padding(self, column: int) -> bool:
        return not self._columns[column].name and self._columns[column].kind is Kind.EMPTY

    def _is_data(self, row: Row) -> bool:
        is_like_header = row.cells[0].strip('\ufeff" ') == self._first_name
        if is_like_header and [key(cell).strip('"') for cell in row.cells] == self._header:
            self._leave_out(row, "header", "repeats the header, as if files were joined")
            return False
        if _words(row.cells) and self._is_summary(row):
            self._leave_out(row, "summary", "sums up other rows")
            return False
        return True

    def _complete(self, row: Row) -> Row:
        width = len(self._columns)
        if len(row.cells) == width:
            return row
        if len(row.cells) < self._needed or any(map(tidy, row.cells[width:])):
            raise self._ragged(row)
        return Row(row.line, row.cells + [""] * width)

    def _is_summary(self, row: Row) -> bool:
        """Whether a word such as "total" stands in place of a number, or in a row with gaps."""
        if len(self._columns) == 1:
            return False
        for column, cell in zip(self._columns, row.cells, strict=False):
            if _SUMMARY.fullmatch(cell) and column.kind in (Kind.NUMBER, Kind.TIME):
                return True
        return bool(self._new_words(row)) and self._has_gaps(row.cells) and has_data(row)

    def _new_words(self, row: Row) -> list[re.Match[str]]:
        return [word for word in _words(row.cells) if key(word[0]) not in self._labels]

    def _has_gaps(self, cells: list[str]) -> bool:
        return any(not "".join(cells[n : n + 1]).strip() for n in self._always_filled)

    def _is_footer(self, row: Row) -> bool:
        if len(self._columns) == 1:  # there, text cannot be told from a bad cell
            return row.cells == ["```"]
        if words := self._new_words(row):
            return any(word[1] for word in words) or self._is_summary(row)
        if has_data(row):
            return False
        is_misplaced = self._columns[0].kind is not Kind.TEXT
        if len(row.cells) < self._needed:
            return is_misplaced or len(row.cells) == 1
        return is_misplaced and " " in row.cells[0].strip() and not any(map(tidy, row.cells[1:]))

    def _leave_out(self, row: Row, topic: str, reason: str) -> None:
        text = shortened(" ".join(filter(None, map(tidy, row.cells))), 30)
        self._source.remarks.doubt(
            topic, f"Line {row.line} ({text}) {reason}, and is left out with any like it."
        )

    def _ragged(self, row: Row) -> InputError:
        found, width = len(row.cells), len(self._columns)
        remedy = "the line is cut off or lacks a separator, so complete it or delete it"
        if found > width:
            remedy = "put quotes around any cell that holds the separator"
        option = self._request.option
        return InputError(
            f"{self._source.name}, line {row.line} has {counted(found, 'cell')} where the table "
            f"has {width}: {remedy} (or, if the table is misread, give {option('separator')} or "
            f"{option('header')})."
        )


def _words(cells: list[str]) -> list[re.Match[str]]:
    return list(filter(None, map(_SUMMARY.fullmatch, cells)))


def as_batch(rows: list[Row], wanted: Mapping[int, object], word: str = "line") -> Batch:
    cells = {column: arrow.from_texts([row.cells[column] for row in rows]) for column in wanted}
    return Batch(cells, lambda row: f"{word} {rows[row].line}")
