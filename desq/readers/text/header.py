"""Finding the row of column names among the titles, settings and units above a table's data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from desq.readers.table import Kind
from desq.readers.text.rows import Row
from desq.readers.text.sniffing import has_data, usual_width
from desq.readers.values.cells import UNIT, key, kind_of, tidy, usual_kind

_DATA = (Kind.NUMBER, Kind.TIME)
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
            if Kind.TEXT not in map(kind_of, row.cells):
                return position
        return 0

    def _is_data(self, position: int) -> bool:
        cells = self._rows[position].cells
        if len(cells) != self._width:
            return False
        found = [kind_of(cells[column]) for column in self._numeric]
        fitting = sum(a is b for a, b in zip(found, self._numeric.values(), strict=True))
        return fitting > found.count(Kind.TEXT) and not self._is_setting(position)

    def _is_setting(self, position: int) -> bool:
        """Whether a row such as "Seed, 42" has a full row of names below it, and none above."""
        rows = self._rows[:_LONGEST_PREAMBLE]
        filled = [cell for cell in self._rows[position].cells if tidy(cell)]
        names = [number for number, row in enumerate(rows) if self._is_all_names(row)]
        if kind_of(filled[0]) is not Kind.TEXT or not names or names[-1] < position:
            return False
        if filled[0].strip().endswith((":", "=")):
            return True
        after_gap = [b for a, b in pairwise(rows[position:]) if b.line > a.line + 1]
        is_set_apart = bool(after_gap) and self._is_all_names(after_gap[0])
        return names[0] > position and (len(filled) <= 2 < self._width or is_set_apart)

    def _is_all_names(self, row: Row) -> bool:
        return len(row.cells) == self._width and set(map(kind_of, row.cells)) == {Kind.TEXT}

    def _could_be_header(self, row: Row) -> bool:
        kinds = [kind_of(cell) for cell in row.cells]
        if len(kinds) != self._width:  # a title, or a header that the rows do not match
            return kinds.count(Kind.TEXT) > 1 and not has_data(row)
        over = Counter([kinds[column] for column in self._numeric] or kinds)
        return over[Kind.TEXT] >= max(over[Kind.NUMBER] + over[Kind.TIME], 1)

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
        return is_rising and 0 in self._numeric and kind_of(corner) is Kind.TEXT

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
