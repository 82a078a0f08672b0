"""Workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods. A sheet is read whole."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from datetime import timedelta
from html import unescape
from typing import Any, NamedTuple

from desq.readers.request import Request
from desq.readers.source import SIGNS_OF_DAMAGE, Source
from desq.readers.table import Batch, CellKind, FileTable, Remarks, damaged
from desq.readers.text.body import Screen, as_batch
from desq.readers.text.layout import find_layout
from desq.readers.text.rows import SAMPLE_ROWS, Row, has_data
from desq.readers.values.cells import key
from desq.util.errors import InputError, unknown

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_UNREADABLE_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)'
    rb'|(?![^>]* t="str")[^>]*><f[^>]*>([^<]+)</f>(?:<v ?/>|<v></v>)?</c>)'
)


class _Sheet(NamedTuple):
    name: str
    rows: list[Row]


def recognizes(source: Source) -> bool:
    is_old = source.head.startswith(b"\xd0\xcf\x11\xe0")
    return is_old or not _WORKBOOK_PARTS.isdisjoint(source.members())


def open_table(source: Source, request: Request) -> FileTable:
    name, rows = _choose(_sheets(source, request), source, request)
    sample = rows[:SAMPLE_ROWS]
    layout = find_layout(sample, request, source.remarks, is_whole=len(sample) == len(rows))

    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        body = (row for row in rows if row.line >= layout.first_line)
        data = Screen(layout, source, request).data(body, is_end=True)
        yield as_batch(data, wanted, f"sheet {name!r}, line")

    return FileTable(layout.columns, read)


def _sheets(source: Source, request: Request) -> list[_Sheet]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(
            f"Reading the workbook {source.name} needs an extra: pip install 'desq[excel]'."
        ) from None
    try:
        with source.path().open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (request.sheet is not None or sheet.visible == calamine.SheetVisibleEnum.Visible)
        ]
        chosen = [name for name in names if key(name) == key(str(request.sheet))]
        if request.sheet is not None and not chosen:
            raise unknown("sheet", request.sheet, names)
        sheets = []
        for name in names if request.sheet is None else chosen:
            grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            _restore_errors(grid, source, name)
            sheets.append(_Sheet(name, _rows(grid, request)))
        return sheets
    except calamine.PasswordError as error:
        raise InputError(f"{source.name} has a password: save a copy without one.") from error
    except (calamine.CalamineError, *SIGNS_OF_DAMAGE) as error:
        raise damaged(source.name, "workbook") from error


def _choose(sheets: list[_Sheet], source: Source, request: Request) -> _Sheet:
    """The one sheet that has the columns asked for, or else the one that has numbers."""
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise InputError(f"{source.name} has no rows: check that it is the right file and sheet.")
    wanted = {key(name) for name in request.measured}
    named, numeric = [], []
    for sheet in filled:
        sample = sheet.rows[:SAMPLE_ROWS]
        columns = find_layout(sample, request, Remarks()).columns
        if wanted and wanted <= {key(column.name) for column in columns}:
            named.append(sheet)
        if (
            any(column.kind is CellKind.NUMBER for column in columns)
            and sum(map(has_data, sample)) > 1
        ):
            numeric.append(sheet)
    chosen, *others = named or numeric or filled[:1]
    if others:
        choices = ", ".join(repr(sheet.name) for sheet in (chosen, *others))
        option = request.option("sheet")
        raise InputError(f"{source.name} has data on the sheets {choices}: pick one with {option}.")
    if len(filled) > 1:
        source.remarks.note("sheet", f"The values are from the sheet {chosen.name!r}.")
    return chosen


def _rows(grid: list[list[Any]], request: Request) -> list[Row]:
    first = request.header if isinstance(request.header, int) else 1
    mark = request.decimal or "."
    rows = [
        Row(line, [_text(cell, mark) for cell in cells])
        for line, cells in enumerate(grid[first - 1 :], first)
    ]
    rows = [row for row in rows if not row.is_blank]
    used = [
        column
        for column in range(len(grid[0]) if grid else 0)
        if any(row.cells[column] for row in rows)
    ]
    return [Row(row.line, row.cells[used[0] : used[-1] + 1]) for row in rows]


def _text(cell: object, mark: str) -> str:
    """Typed cells become text, so that a column of both kinds is read by one set of rules."""
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
        hours, seconds = divmod(cell, 3600)
        if cell >= 0:
            return f"{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return str(cell)


def _restore_errors(grid: list[list[Any]], source: Source, sheet: str) -> None:
    """Calamine gives errors such as #DIV/0!, and formulas never calculated, as empty cells."""
    if "xl/workbook.xml" not in source.members():
        return
    with zipfile.ZipFile(source.path()) as archive:
        part = _part_of(archive, sheet)
        content = archive.read(part) if part in archive.namelist() else b""
    if b't="e"' not in content and b"<f" not in content:
        return
    for letters, digits, error, formula in _UNREADABLE_CELL.findall(content):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
        grid.extend([] for _ in range(int(digits) - len(grid)))
        if len(grid[int(digits) - 1]) < column:
            width = max(column, len(grid[0]))
            for cells in grid:
                cells.extend([""] * (width - len(cells)))
        grid[int(digits) - 1][column - 1] = unescape((error or b"=" + formula).decode())


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    """The member of an .xlsx file that holds a sheet."""

    def elements(member: str, tag: str) -> list[dict[str, str]]:
        text = archive.read(member).decode(errors="replace")
        found = re.findall(rf"<(?:\w+:)?{tag} ([^>]*)>", text)
        return [dict(re.findall(r'(\w+)="([^"]*)"', attributes)) for attributes in found]

    links = elements("xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for element in elements("xl/workbook.xml", "sheet"):
        if unescape(element.get("name", "")) == sheet:
            target = targets.get(element.get("id"), "")
            return target[1:] if target.startswith("/") else f"xl/{target}"
    return ""
