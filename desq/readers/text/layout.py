"""Where a table starts among the rows of a file or sheet, and what its columns are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from desq.readers.request import Request
from desq.readers.table import CellKind, Column, Remarks
from desq.readers.text.rows import Row, has_data, usual_width
from desq.readers.values.cells import UNIT, is_missing, key, kind_of, numeral, tidy, usual_kind
from desq.util.text import shortened

_DATA = (CellKind.NUMBER, CellKind.TIME)
_UNIT_CELL = re.compile(rf"{UNIT}|[(\[].*[)\]]|:?-+:?|#|count|units?", re.IGNORECASE)
_LONGEST_PREAMBLE = 50


class HeaderSearch:
    """The header is above the first row that is plainly data, so no data is ever passed over."""

    def __init__(self, rows: list[Row], wanted: Sequence[str]) -> None:
        self._rows, self._width = rows, usual_width(rows)
        self._wanted = {key(name) for name in wanted}
        self._fitting = [row for row in rows if len(row.cells) == self._width]
        lower = [row.cells for row in self._fitting[len(self._fitting) // 3 :]]
        kinds = map(usual_kind, zip(*lower, strict=True))
        self._numeric = {column: kind for column, kind in enumerate(kinds) if kind in _DATA}
        first = next((n for n in range(len(rows)) if self._is_data(n)), len(rows))
        self._above, self._data = rows[:first], rows[first:]

    def find(self, comments: Sequence[Row]) -> Row | None:
        """``comments`` are the comment lines, split into cells."""
        if self._data_opens_with_names():
            return self._data[0]
        candidates = [row for row in self._above if self._could_be_header(row)]
        candidates = candidates or self._over_row_numbers() or self._commented(comments)
        return max(candidates, key=self._merit, default=None)

    def first_row(self) -> int:
        """Where a table with no header starts."""
        for position, row in enumerate(self._rows):
            is_full = len(row.cells) > 1 and all(map(tidy, row.cells))
            if len(row.cells) == self._width and (is_full or has_data(row)):
                return position
            if CellKind.TEXT not in map(kind_of, row.cells):
                return position
        return 0

    def _is_data(self, position: int) -> bool:
        cells = self._rows[position].cells
        if len(cells) != self._width:
            return False
        found = [kind_of(cells[column]) for column in self._numeric]
        fitting = sum(a is b for a, b in zip(found, self._numeric.values(), strict=True))
        return fitting > found.count(CellKind.TEXT) and not self._is_setting(position)

    def _is_setting(self, position: int) -> bool:
        """Whether a row such as "Seed, 42" has a full row of names below it, and none above."""
        rows = self._rows[:_LONGEST_PREAMBLE]
        filled = [cell for cell in self._rows[position].cells if tidy(cell)]
        names = [number for number, row in enumerate(rows) if self._is_all_names(row)]
        if kind_of(filled[0]) is not CellKind.TEXT or not names or names[-1] < position:
            return False
        if filled[0].strip().endswith((":", "=")):
            return True
        after_gap = [b for a, b in pairwise(rows[position:]) if b.line > a.line + 1]
        is_set_apart = bool(after_gap) and self._is_all_names(after_gap[0])
        return names[0] > position and (len(filled) <= 2 < self._width or is_set_apart)

    def _is_all_names(self, row: Row) -> bool:
        return len(row.cells) == self._width and set(map(kind_of, row.cells)) == {CellKind.TEXT}

    def _could_be_header(self, row: Row) -> bool:
        kinds = [kind_of(cell) for cell in row.cells]
        if len(kinds) != self._width:  # a title, or a header that the rows do not match
            return kinds.count(CellKind.TEXT) > 1 and not has_data(row)
        over = Counter([kinds[column] for column in self._numeric] or kinds)
        return over[CellKind.TEXT] >= max(over[CellKind.NUMBER] + over[CellKind.TIME], 1)

    def _over_row_numbers(self) -> list[Row]:
        """R writes one column as its name alone, over rows that open with their number."""
        is_counted = all(row.cells[0] == str(n) for n, row in enumerate(self._data, 1))
        if self._width != 2 or not self._data or not is_counted:
            return []
        return [row for row in self._above if row.line == self._data[0].line - 1]

    def _commented(self, comments: Sequence[Row]) -> list[Row]:
        """The last comment above the data, which is where numpy.savetxt puts names."""
        last = [row for row in comments if row.line < self._rows[0].line][-1:]
        return [
            row
            for row in last
            if len(row.cells) == self._width
            and not has_data(row)
            and (self._width > 1 or len(row.cells[0].split()) <= 2)
        ]

    def _data_opens_with_names(self) -> bool:
        """Whether its first row is 0, 1, 2 as pandas names columns, or like "time, 10, 20"."""
        is_headed = bool(self._above) and len(self._above[-1].cells) > 1
        if self._width < 2 or len(self._data) < 2 or is_headed:
            return False
        corner, *names = (cell.strip() for cell in self._data[0].cells)
        counting = [str(number) for number in range(self._width)]
        if [corner, *names] == counting:
            return all(re.search(r"[.,]\d", row.cells[-1]) for row in self._data[1:6])
        if not corner and names == counting[:-1]:
            return True
        is_rising = all(map(str.isdecimal, names)) and names == sorted(set(names), key=int)
        return is_rising and 0 in self._numeric and kind_of(corner) is CellKind.TEXT

    def _merit(self, row: Row) -> tuple[int, ...]:
        names = {key(cell) for cell in row.cells} - {""}
        if self._width == 1:
            # A title is above the name; with no numbers at all, the bad cells are below it.
            place = [not is_like_a_value(row.cells[0]), row.line if self._data else -row.line]
        else:
            # Text over only one column of numbers may be a bad cell. The upper of two such rows
            # is then safer: the lower fails as data, and is not lost.
            follows_gap = all(other.line != row.line - 1 for other in self._above)
            may_be_data = len(self._numeric) < 2
            place = [len(names), follows_gap * row.line, -row.line if may_be_data else row.line]
        fits = abs(len(row.cells) - self._width) <= 1
        return bool(names & self._wanted), not holds_units(row), fits, *place


def holds_units(row: Row) -> bool:
    cells = [tidy(cell) for cell in row.cells if tidy(cell)]
    if row.cells == ["-"]:  # alone, that is a bad cell
        return False
    return bool(cells) and not has_data(row) and all(map(_UNIT_CELL.fullmatch, cells))


def is_like_a_value(name: str) -> bool:
    """Whether a name might be a spoilt value, such as "about 1.5", "12x", "-" or "#REF!"."""
    return re.search(r"^\W*\d+\D|\d[.,]\d|^\W+$|^#[A-Z/0]+[!?]", name[:100]) is not None


_HHMM = re.compile(r"([01]?\d|2[0-4])[0-5]\d")
_HUGE = re.compile(r"\d{16,}")


@dataclass(frozen=True)
class TextLayout:
    columns: list[Column]
    first_line: int  # of the rows below the header
    header: list[str]  # empty if there is none
    sample: list[Row]  # the first rows below the header


def find_layout(
    rows: list[Row],
    request: Request,
    remarks: Remarks,
    *,
    separator: str = "",
    has_quotes: bool = False,
    commented: Sequence[Row] = (),
    is_whole: bool = False,
) -> TextLayout:
    """``commented`` are comment lines split into cells. ``is_whole`` says that no rows follow."""
    header, body = _split(rows, commented, request)
    if header and body and holds_units(body[0]):
        remarks.note("units row", f"Line {body.pop(0).line} holds units, and is left out.")
    start = (header or body[0]).line
    if rows[0].line < start:
        remarks.note("title", f"The table starts on line {start}; the text above is left out.")
    names = _names(header, body) if header else [""] * usual_width(rows)
    if header and _lacks_row_names(names, body, separator):
        names = ["", *names]
        say = remarks.note if has_quotes else remarks.doubt  # R quotes unless it is told not to
        say("row names", "The header is one name short, so the first column is taken as row names.")
    if header and request.header is None and _may_be_data(header, rows, request):
        text, option = shortened(" ".join(names).strip(), 30), request.option("header")
        remarks.doubt(
            "names", f"Line {start} ({text}) is taken as the header: if not, give {option}."
        )
    first_line = body[0].line if body else rows[-1].line + 1
    columns = _describe(names, body, separator, is_whole)
    return TextLayout(columns, first_line, header.cells if header else [], body)


def _split(
    rows: list[Row], commented: Sequence[Row], request: Request
) -> tuple[Row | None, list[Row]]:
    if request.header == "none":
        return None, rows
    if request.header is not None:
        is_comment = [row for row in commented if row.line == request.header]
        return (is_comment[0], list(rows)) if is_comment else (rows[0], rows[1:])
    search = HeaderSearch(rows, request.measured)
    if header := search.find(commented):
        return header, [row for row in rows if row.line > header.line]
    return None, rows[search.first_row() :]


def _may_be_data(header: Row, rows: list[Row], request: Request) -> bool:
    """Whether the name of a lone column could as well be its first cell, and a bad one."""
    if len(header.cells) > 1 or key(header.cells[0]) in map(key, request.measured):
        return False
    above = [row.cells[0] for row in rows if row.line == header.line - 1]
    return is_like_a_value(header.cells[0]) or any(cell.strip().isidentifier() for cell in above)


def _names(header: Row, body: list[Row]) -> list[str]:
    names = [tidy(cell) for cell in header.cells]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    width = usual_width(body) or len(names)
    if len(names) == width + 1 and names[0] in ("%", "//"):  # other tools' signs for a comment
        del names[0]
    while len(names) > width and not names[-1]:
        names.pop()
    beyond = (cell for row in body if len(row.cells) == width for cell in row.cells[len(names) :])
    return names if any(map(tidy, beyond)) else names + [""] * (width - len(names))


def _lacks_row_names(names: list[str], body: list[Row], separator: str) -> bool:
    """Whether each row opens with a name of its own, for which R writes nothing in the header."""
    if usual_width(body) != len(names) + 1:
        return False
    rows = [row.cells for row in body if len(row.cells) == len(names) + 1]
    if separator == "," and all(row[-1].strip().isdecimal() for row in rows):
        return False  # more likely the far side of a decimal comma
    first = [row[0].strip() for row in rows]
    counts_up = all(map(str.isdecimal, first)) and first == sorted(first, key=int)
    return len(set(first)) == len(first) and (counts_up or usual_kind(first) is CellKind.TEXT)


def _describe(names: list[str], body: list[Row], separator: str, is_whole: bool) -> list[Column]:
    rows = [row.cells for row in body if len(row.cells) >= len(names)]
    cells = [[row[column] for row in rows] for column in range(len(names))]
    kinds = [usual_kind(column) for column in cells]
    marks = [
        _mark(column) if kind is CellKind.NUMBER else None
        for column, kind in zip(cells, kinds, strict=True)
    ]
    # A column that does not show its own decimal mark has that of the others, if they agree.
    shown = set(marks) - {None} or {None if separator == ";" else "."}
    usual = shown.pop() if len(shown) == 1 else None
    return [
        Column(
            name,
            CellKind.UNKNOWN if kind is CellKind.EMPTY and name and not is_whole else kind,
            mark or usual,
            any(map(_HUGE.fullmatch, column)),
            _are_clock_times(column),
        )
        for name, kind, mark, column in zip(names, kinds, marks, cells, strict=True)
    ]


def _are_clock_times(cells: list[str]) -> bool:
    """A leading zero shows it, and so do many numbers of which none ends in 60 to 99."""
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    if not filled or not all(map(_HHMM.fullmatch, filled)):
        return False
    is_padded = any(len(cell) == 4 and cell[0] == "0" for cell in filled)
    return is_padded or (
        len({cell[-2:] for cell in filled}) > 25 and len({cell[:-2] for cell in filled}) > 2
    )


def _mark(cells: list[str]) -> str | None:
    return next((found.mark for found in map(numeral, cells) if found and found.mark), None)
