"""Where a table starts among the rows of a file or sheet, and what its columns are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from desq.readers.request import Request
from desq.readers.table import Column, Kind, Remarks
from desq.readers.text.rows import Row
from desq.readers.text.sniffing import has_data, usual_width
from desq.readers.values.cells import UNIT, key, kind_of, numeral, tidy

_DATA = (Kind.NUMBER, Kind.TIME)
_UNIT_CELL = re.compile(rf"{UNIT}|[(\[].*[)\]]|-+|#|count|units?", re.IGNORECASE)
_HUGE = re.compile(r"\d{16,}")
_LONGEST_PREAMBLE = 50


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    first_line: int  # of the rows below the header
    header: list[str]  # empty if there is none
    sample: list[Row] = field(repr=False)  # the first rows below the header


def find_layout(
    rows: list[Row],
    request: Request,
    remarks: Remarks,
    *,
    separator: str = "",
    commented: Sequence[Row] = (),
    is_whole: bool = False,
) -> Layout:
    """``commented`` are comment lines split into cells. ``is_whole`` says that no rows follow."""
    width = usual_width(rows)
    if isinstance(request.header, int):
        header: Row | None = rows[0]
    else:
        header = None if request.header else _find_header(rows, commented, width, request)
    if header is None:
        body = rows[0 if request.header else _first_without_header(rows, width) :]
    else:
        body = [row for row in rows if row.line > header.line]
        if body and _holds_units(body[0]):
            remarks.note("units row", f"Line {body.pop(0).line} holds units, and is left out.")
    start = (header or body[0]).line
    if rows[0].line < start:
        remarks.note("title", f"The table starts on line {start}; the text above is left out.")
    names = _names(header, body, separator) if header else [""] * width
    columns = _describe(names, body, separator, is_whole)
    first_line = body[0].line if body else rows[-1].line + 1
    return Layout(columns, first_line, header.cells if header else [], body)


def _find_header(
    rows: list[Row], commented: Sequence[Row], width: int, request: Request
) -> Row | None:
    fitting = [row for row in rows if len(row.cells) == width]
    kinds = [_usual_kind(cells) for cells in _by_column(fitting[len(fitting) // 3 :], width)]
    numeric = [position for position, kind in enumerate(kinds) if kind in _DATA]
    above = rows[: _first_data(rows, width, numeric)]
    if len(above) < len(rows) and _is_numbered_header(rows[len(above) :], numeric, above):
        return rows[len(above)]
    limit = rows[len(above)].line if len(above) < len(rows) else rows[-1].line + 1
    candidates = [row for row in above if _could_be_header(row, width, numeric)]
    if not candidates:  # as numpy.savetxt writes it
        last = [row for row in commented if row.line < limit][-1:]
        candidates = [row for row in last if len(row.cells) == width and not has_data(row)]
        if width == 1:
            candidates = [row for row in candidates if len(row.cells[0].split()) <= 2]
    wanted = {key(name) for name in request.measured}

    def merit(row: Row) -> tuple[object, ...]:
        names = {key(cell) for cell in row.cells} - {""}
        fits = abs(len(row.cells) - width) <= 1
        # Of two alike the upper is safer: the lower then fails as data, and is not lost.
        lower = row.line if width == 1 else -row.line
        follows_gap = all(other.line != row.line - 1 for other in above)
        rank = follows_gap * row.line if width > 1 else 0
        return bool(names & wanted), not _holds_units(row), fits, len(names), rank, lower

    return max(candidates, key=merit, default=None)


def _first_data(rows: list[Row], width: int, numeric: list[int]) -> int:
    """The position of the first row that is plainly data."""
    if not numeric:
        return len(rows)
    for position, row in enumerate(rows):
        kinds = [kind_of(cell) for cell in row.cells]
        if Kind.TEXT not in kinds and has_data(row):
            return position
        if len(kinds) != width:
            continue
        found = Counter(kinds[column] for column in numeric)
        if found[Kind.NUMBER] + found[Kind.TIME] > found[Kind.TEXT]:
            if not _is_setting(rows, position, numeric):
                return position
    return len(rows)


def _is_setting(rows: list[Row], position: int, numeric: list[int]) -> bool:
    """Whether a row such as "Seed, 42" stands above the header."""
    width = len(rows[position].cells)

    def is_full_header(row: Row) -> bool:
        return len(row.cells) == width and all(kind_of(cell) is Kind.TEXT for cell in row.cells)

    filled = [cell for cell in rows[position].cells if tidy(cell)]
    if len(filled) > 2 or (width == 2 and not filled[0].strip().endswith((":", "="))):
        later = rows[position : position + _LONGEST_PREAMBLE]
        gaps = [b for a, b in zip(later, later[1:], strict=False) if b.line > a.line + 1]
        return (
            bool(gaps) and is_full_header(gaps[0]) and not any(map(is_full_header, rows[:position]))
        )
    headers = [number for number, row in enumerate(rows[:_LONGEST_PREAMBLE]) if is_full_header(row)]
    return bool(headers) and headers[-1 if width == 2 else 0] > position


def _could_be_header(row: Row, width: int, numeric: list[int]) -> bool:
    kinds = [kind_of(cell) for cell in row.cells]
    if len(kinds) != width:  # a title, or a header that the rows do not match
        return kinds.count(Kind.TEXT) > 1 and not has_data(row)
    under = [kinds[column] for column in numeric] or kinds
    return Kind.TEXT in under and under.count(Kind.TEXT) >= sum(kind in _DATA for kind in under)


def _is_numbered_header(rows: list[Row], numeric: list[int], above: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2 as pandas names columns, or like "time, 1, 2, 3"."""
    first, *others = rows
    if len(first.cells) < 2 or not others or (above and len(above[-1].cells) > 1):
        return False
    corner, *names = (cell.strip() for cell in first.cells)
    counting = [str(number) for number in range(len(first.cells))]
    if [corner, *names] == counting:
        return all(re.search(r"[.,]\d", row.cells[-1]) for row in others[:5])
    if not corner and names == counting[:-1]:
        return True
    is_rising = all(map(str.isdecimal, names)) and names == sorted(set(names), key=int)
    return is_rising and 0 in numeric and kind_of(corner) is Kind.TEXT


def _first_without_header(rows: list[Row], width: int) -> int:
    for position, row in enumerate(rows):
        has_text = any(kind_of(cell) is Kind.TEXT for cell in row.cells)
        if not has_text or (len(row.cells) == width and (has_data(row) or _is_full(row))):
            return position
    return 0


def _is_full(row: Row) -> bool:
    return len(row.cells) > 1 and all(map(tidy, row.cells))


def _holds_units(row: Row) -> bool:
    cells = [tidy(cell) for cell in row.cells if tidy(cell)]
    if len(row.cells) == 1 and not re.search(r"\w", row.cells[0]):  # a lone "-" is a bad cell
        return False
    return bool(cells) and not has_data(row) and all(map(_UNIT_CELL.fullmatch, cells))


def _names(header: Row, body: list[Row], separator: str) -> list[str]:
    names = [tidy(cell) for cell in header.cells]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    width = usual_width(body) or len(names)
    while len(names) > width and not names[-1]:
        names.pop()
    rows = [row.cells for row in body if len(row.cells) == width]
    if len(names) < width and not any(tidy(cell) for row in rows for cell in row[len(names) :]):
        return names + [""] * (width - len(names))
    if len(names) == width - 1 and _are_row_names(rows, separator):
        return ["", *names]
    return names


def _are_row_names(rows: list[list[str]], separator: str) -> bool:
    """Whether the first cells are R's, and the last cell is not the far side of a decimal comma."""
    first = [row[0].strip() for row in rows]
    if separator == "," and all(row[-1].strip().isdecimal() for row in rows):
        return False
    counts_up = all(map(str.isdecimal, first)) and first == sorted(first, key=int)
    is_text = _usual_kind(first) is Kind.TEXT
    return len(set(first)) == len(first) and (counts_up or is_text)


def _describe(names: list[str], body: list[Row], separator: str, is_whole: bool) -> list[Column]:
    cells = _by_column([row for row in body if len(row.cells) >= len(names)], len(names))
    kinds = [_usual_kind(column) for column in cells]
    marks = [
        _marks(column) if kind is Kind.NUMBER else []
        for column, kind in zip(cells, kinds, strict=True)
    ]
    # A column that does not show its own decimal mark has that of the others.
    shown = {mark for column in marks for mark in column}
    usual = None if separator == ";" or shown else "."
    if len(shown) == 1:
        usual = shown.pop()
    if not is_whole:  # a column with a name may fill up further down
        kinds = [
            Kind.UNKNOWN if name and kind is Kind.EMPTY else kind
            for name, kind in zip(names, kinds, strict=True)
        ]
    return [
        Column(name, kind, own[0] if own else usual, any(map(_HUGE.fullmatch, column)))
        for name, kind, own, column in zip(names, kinds, marks, cells, strict=True)
    ]


def _marks(cells: list[str]) -> list[str]:
    return [found.mark for cell in cells if (found := numeral(cell)) and found.mark]


def _by_column(rows: list[Row], width: int) -> list[list[str]]:
    return [[row.cells[position] for row in rows] for position in range(width)]


def _usual_kind(cells: list[str]) -> Kind:
    found = Counter(map(kind_of, cells))
    kind = max((Kind.NUMBER, Kind.TIME, Kind.TEXT), key=lambda kind: found[kind])
    return kind if found[kind] else Kind.EMPTY
