"""Telling a table's data from the rows around it: totals, footers and repeated headers."""

import re
from collections.abc import Iterable, Mapping

from desq._support.errors import InputError
from desq._support.text import shortened
from desq.readers import arrow
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, Kind
from desq.readers.text.layout import Layout
from desq.readers.text.rows import Row
from desq.readers.text.sniffing import has_data
from desq.readers.values.cells import key, tidy

_TOTAL = r"(?:grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|итого|合计|合計"
_STATISTIC = r"mean|average|avg|median|min|max|minimum|maximum|count|std|stdev|sd|overall"
_SUMMARY = re.compile(rf"\s*(?:({_TOTAL})|{_STATISTIC})\s*:?\s*", re.IGNORECASE)


class Screen:
    def __init__(self, layout: Layout, source: Source, request: Request) -> None:
        self._columns, self._source, self._request = layout.columns, source, request
        self._header = [key(cell) for cell in layout.header]
        self._first_name = layout.header[0].strip() if layout.header else None
        width = len(self._columns)
        whole = [row.cells for row in layout.sample if len(row.cells) >= width]
        plain = [cells for cells in whole if not any(map(_SUMMARY.fullmatch, cells))]
        self._always_filled = [
            position for position in range(width) if plain and all(row[position] for row in plain)
        ]
        # A word that labels rows among the others is data, as "total" is in a column of metrics.
        last_plain = whole.index(plain[-1]) if plain else len(whole)
        self._labels = {key(cell) for row in whole[:last_plain] for cell in row if len(cell) < 20}

    def data(self, rows: Iterable[Row], *, is_end: bool = False) -> list[Row]:
        """The rows that are data, each with a cell for every column."""
        found = list(rows)
        while is_end and found and self._is_footer(found[-1]):
            self._leave_out(found.pop(), "footer", "is not data")
        return [row for row in found if self._is_data(row)]

    def _is_data(self, row: Row) -> bool:
        cells, width = row.cells, len(self._columns)
        if cells[0].strip('\ufeff" ') == self._first_name:
            if [key(cell).strip('"') for cell in cells] == self._header:
                self._leave_out(row, "header", "repeats the header, as if files were joined,")
                return False
        if any(map(_SUMMARY.fullmatch, cells)) and self._is_summary(row):
            self._leave_out(row, "summary", "sums up other rows")
            return False
        if len(cells) < width or any(map(tidy, cells[width:])):
            raise self._ragged(row)
        return True

    def _is_summary(self, row: Row) -> bool:
        if len(self._columns) == 1 and len(row.cells) == 1:
            return False
        for column, cell in zip(self._columns, row.cells, strict=False):
            if _SUMMARY.fullmatch(cell) and column.kind in (Kind.NUMBER, Kind.TIME):
                return True
        cells = row.cells + [""] * len(self._columns)
        gaps = sum(not cells[position].strip() for position in self._always_filled)
        return gaps > 0 and has_data(row) and not self._is_label(row)

    def _is_label(self, row: Row) -> bool:
        """Whether the row's word is one that other rows have in full."""
        words = [key(cell) for cell in row.cells if _SUMMARY.fullmatch(cell)]
        return any(word in self._labels and "total" not in word for word in words)

    def _is_footer(self, row: Row) -> bool:
        if len(self._columns) == 1:  # there, text cannot be told from a bad cell
            return row.cells == ["```"]
        for cell in row.cells:
            if (word := _SUMMARY.fullmatch(cell)) and key(cell) not in self._labels:
                return bool(word[1]) or self._is_summary(row)
        if has_data(row) or any(map(tidy, row.cells[1:])) and len(row.cells) >= len(self._columns):
            return False
        if len(row.cells) < len(self._columns):
            return self._columns[0].kind is not Kind.TEXT or len(row.cells) == 1
        return self._columns[0].kind is not Kind.TEXT and " " in row.cells[0].strip()

    def _leave_out(self, row: Row, topic: str, reason: str) -> None:
        text = shortened(" ".join(filter(None, map(tidy, row.cells))), 30)
        self._source.remarks.doubt(
            topic, f"Line {row.line} ({text}) {reason} and is left out, with any like it."
        )

    def _ragged(self, row: Row) -> InputError:
        found, width = len(row.cells), len(self._columns)
        remedy = "the line is cut off or lacks a separator, so complete it or delete it"
        if found > width:
            remedy = "put quotes around any cell that holds the separator"
        option = self._request.option
        return InputError(
            f"{self._source.name}, line {row.line} has {found} cell{'s' * (found != 1)} where the "
            f"table has {width}: {remedy} (or, if the table is misread, give "
            f"{option('separator')} or {option('header')})."
        )


def as_batch(rows: list[Row], wanted: Mapping[int, object], word: str = "line") -> Batch:
    cells = {column: arrow.from_texts([row.cells[column] for row in rows]) for column in wanted}
    return Batch(cells, lambda row: f"{word} {rows[row].line}")
