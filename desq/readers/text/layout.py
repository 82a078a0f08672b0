"""Where a table starts among the rows of a file or sheet, and what its columns are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from desq._support.text import shortened
from desq.readers.request import Request
from desq.readers.table import Column, Kind, Remarks
from desq.readers.text.header import HeaderSearch, holds_units, is_like_a_value
from desq.readers.text.rows import Row
from desq.readers.text.sniffing import usual_width
from desq.readers.values.cells import key, numeral, tidy, usual_kind

_HUGE = re.compile(r"\d{16,}")


@dataclass(frozen=True)
class Layout:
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
) -> Layout:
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
    return Layout(columns, first_line, header.cells if header else [], body)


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
    return len(set(first)) == len(first) and (counts_up or usual_kind(first) is Kind.TEXT)


def _describe(names: list[str], body: list[Row], separator: str, is_whole: bool) -> list[Column]:
    rows = [row.cells for row in body if len(row.cells) >= len(names)]
    cells = [[row[column] for row in rows] for column in range(len(names))]
    kinds = [usual_kind(column) for column in cells]
    marks = [
        _mark(column) if kind is Kind.NUMBER else None
        for column, kind in zip(cells, kinds, strict=True)
    ]
    # A column that does not show its own decimal mark has that of the others, if they agree.
    shown = set(marks) - {None} or {None if separator == ";" else "."}
    usual = shown.pop() if len(shown) == 1 else None
    return [
        Column(
            name,
            Kind.UNKNOWN if kind is Kind.EMPTY and name and not is_whole else kind,
            mark or usual,
            any(map(_HUGE.fullmatch, column)),
        )
        for name, kind, mark, column in zip(names, kinds, marks, cells, strict=True)
    ]


def _mark(cells: list[str]) -> str | None:
    return next((found.mark for found in map(numeral, cells) if found and found.mark), None)
