"""Tables, for a terminal, a notebook or a page."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any, NamedTuple

from desq.estimate import Estimate, Verdict, rounded_in_order
from desq.util.text import printable

_GAP = "  "
_NARROWEST_TEXT = 14  # holds the longest verdict


class Entry(NamedTuple):
    text: str
    interval: str = ""
    numeric: bool = False


_Row = Sequence[Entry] | str  # text alone is a heading across all columns


@dataclass(frozen=True)
class _Track:
    index: int
    head: Entry
    numeric: bool
    interval: int  # the width of its widest interval
    width: int
    least: int  # its width with text wrapped
    stacked: int  # its width with intervals under their values too
    stacks: bool = False


def lay_out(header: Sequence[str], rows: Sequence[_Row], keys: int, width: int) -> list[str]:
    cells = [row for row in rows if not isinstance(row, str)]
    columns = [
        _measure(index, name, [row[index] for row in cells]) for index, name in enumerate(header)
    ]
    lines: list[str] = []
    for block in _blocks(columns, keys, width):
        fitted = _fit(block, width)
        lines += ["", *_row_lines([column.head for column in columns], fitted, is_head=True)]
        lines.append(_GAP.join("-" * column.width for column in fitted))
        for position, row in enumerate(rows):
            if isinstance(row, str):
                lines += [""] * (position > 0) + wrap(row, width, "  ")
            else:
                lines += _row_lines(row, fitted)
    return lines[1:]


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Lines of at most ``width`` terminal cells, all but the first with ``indent``.

    >>> wrap("a resource_with_a_long_name", 12)
    ['a', 'resource_wit', 'h_a_long_nam', 'e']
    >>> wrap("doctor.utilization", 12)
    ['doctor.', 'utilization']
    """
    if _length(text) <= width:
        return [text]
    from rich.cells import chop_cells

    lines: list[str] = []
    for word in text.split(" "):
        if lines and _length(lines[-1]) + 1 + _length(word) <= width:
            lines[-1] += f" {word}"
            continue
        room = width - len(indent)
        parts = re.split(r"(?<=\.)(?=[a-z_]+,?$)", word) if _length(word) > room else [word]
        for piece in (piece for part in parts for piece in chop_cells(part, room)):
            lines.append(indent + piece if lines else piece)
    return lines or [""]


def _length(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _measure(index: int, name: str, entries: Sequence[Entry]) -> _Track:
    numbers = [entry for entry in entries if entry.numeric]
    head = Entry(name)
    value_name, bracket, interval_name = name.partition(" [")
    if bracket and any(entry.interval for entry in numbers):  # each half stands over its part
        head = Entry(value_name, f"[{interval_name}", numeric=True)
        numbers.append(head)
    text = max((_length(entry.text) for entry in entries if not entry.numeric), default=0)
    value = max((_length(entry.text) for entry in numbers), default=0)
    interval = max((_length(entry.interval) for entry in numbers), default=0)
    inline = value + 1 + interval if interval else value
    wrapped = min(max(text, *map(_length, head.text.split(" ")), 1), _NARROWEST_TEXT)
    natural = max(text, inline, _length(head.text), 1)
    least, stacked = max(wrapped, inline), max(wrapped, value, interval)
    return _Track(index, head, bool(numbers), interval, natural, least, stacked)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _blocks(columns: list[_Track], keys: int, width: int) -> Iterator[list[_Track]]:
    """The columns in as few blocks as will fit, each led by the key columns."""
    while _span([column.stacked for column in columns[:keys]]) > width / 2:
        keys -= 1
    fewest = len(list(_filled(columns, keys, width)))
    while fewest > 1 and width and len(list(_filled(columns, keys, width - 1))) == fewest:
        width -= 1  # evens the blocks out, so that no column is left on its own
    return _filled(columns, keys, width)


def _filled(columns: list[_Track], keys: int, width: int) -> Iterator[list[_Track]]:
    block = columns[:keys]
    for column in columns[keys:]:
        if len(block) > keys and _span([each.stacked for each in (*block, column)]) > width:
            yield block
            block = columns[:keys]
        block = [*block, column]
    yield block


def _fit(columns: list[_Track], width: int) -> list[_Track]:
    floors = [column.least for column in columns]
    widths = [min(column.width, width) for column in columns]
    stacks = _span(floors) > width
    if stacks:
        floors = [column.stacked for column in columns]
        widths = [
            column.stacked if column.stacked < column.least else now
            for column, now in zip(columns, widths, strict=True)
        ]
    for _ in range(_span(widths) - width):
        loose = [index for index, floor in enumerate(floors) if widths[index] > floor]
        if loose:
            widths[max(loose, key=widths.__getitem__)] -= 1
    return [
        replace(column, width=now, stacks=stacks)
        for column, now in zip(columns, widths, strict=True)
    ]


def _row_lines(
    row: Sequence[Entry], columns: Sequence[_Track], *, is_head: bool = False
) -> list[str]:
    lines_of = _head_lines if is_head else _cell_lines
    cells = [lines_of(row[column.index], column) for column in columns]
    return [
        _GAP.join(map(_pad, line, columns)).rstrip() for line in zip_longest(*cells, fillvalue="")
    ]


def _head_lines(head: Entry, column: _Track) -> list[str]:
    """A heading stands over the values, not over the far end of their intervals."""
    lines = _cell_lines(head, column)
    if head.numeric or column.stacks or not column.interval:
        return lines
    return [line + " " * min(column.interval + 1, column.width - _length(line)) for line in lines]


def _cell_lines(entry: Entry, column: _Track) -> list[str]:
    if not entry.numeric:
        return wrap(entry.text, column.width)
    if column.stacks or not column.interval:
        return [entry.text, entry.interval] if entry.interval else [entry.text]
    return [f"{entry.text} {entry.interval:<{column.interval}}"]


def _pad(text: str, column: _Track) -> str:
    room = " " * (column.width - _length(text))
    return room + text if column.numeric else text + room


class Figure(NamedTuple):
    """An estimate that has been put into words already."""

    value: str
    interval: str
    verdict: Verdict

    def __str__(self) -> str:
        return f"{self.value}{_MARKS.get(self.verdict, '')} {self.interval}".strip()


def figures(estimates: Sequence[Estimate], unit: str = "", digits: float = 2) -> list[Figure]:
    """Quantiles of one series, rounded so that none seems out of order. A unit of % scales them."""
    if unit == "%":
        estimates = [
            replace(e, value=100 * e.value, low=100 * e.low, high=100 * e.high) for e in estimates
        ]
    unit = f" {unit}" if unit not in ("", "%") else unit
    return [
        Figure(value, "", each.verdict)
        if math.isnan(each.value)
        else Figure(value + unit, f"[{low}, {high}]", each.verdict)
        for each, (value, low, high) in zip(
            estimates, rounded_in_order(estimates, digits), strict=True
        )
    ]


Cell = str | float | Estimate | Figure | None

_SIDE_BY_SIDE = 3  # with more columns of estimates, HTML puts intervals under their values
_MARKS = {Verdict.TOO_SHORT: "*", Verdict.NOT_STATIONARY: "!", Verdict.DEPENDENT: "~"}


class Numeral(str):
    """Text that stands for a number, such as ``"5%"``: aligned right, and never broken."""


@dataclass(frozen=True)
class Section:
    """A row that heads the rows below it."""

    name: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """Cells of text, numbers, verdicts or estimates, under column names.

    An estimate shows its interval, and a mark if its verdict is not ``ok`` and has no cell of its
    own. A table too wide for the terminal wraps its text, then puts intervals under their values,
    then goes on in a second block that repeats the first ``keys`` columns.

    >>> print(Table(["servers", "wait"], [[2, Estimate(4.52, 4.21, 4.95, 0.95, 9, "")]]).text())
    servers  wait
    -------  -----------------
          2  4.52 [4.21, 4.95]
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell] | Section]
    title: str = ""
    notes: Sequence[str] = ()
    keys: int = 1

    def text(self, width: int = 80, encoding: str = "utf-8") -> str:
        def safe(text: str) -> str:
            return printable(text, encoding)

        rows = [
            safe(f"{row.name}: {row.detail}" if row.detail else row.name)
            if isinstance(row, Section)
            else _entries(row, encoding)
            for row in self.rows
        ]
        title = wrap(safe(self.title), width) if self.title else []
        grid = lay_out(list(map(safe, self.columns)), rows, self.keys, width) if rows else []
        notes = [line for note in self._footnotes() for line in wrap(safe(note), width, "  ")]
        return "\n\n".join("\n".join(part) for part in (title, grid, notes) if part)

    def html(self) -> str:
        title = f'<p class="title"><b>{_html(self.title)}</b></p>' if self.title else ""
        notes = "".join(f'<p class="note">{_html(note)}</p>' for note in self._footnotes())
        # The last two classes keep a notebook from reading dollar signs as mathematics.
        classes = "desq tex2jax_ignore mathjax_ignore"
        return (
            f'<div class="{classes}">{title}{self._html_grid() if self.rows else ""}{notes}</div>'
        )

    def _html_grid(self) -> str:
        columns = list(zip(*map(_entries, self._cells()), strict=True)) or [()] * len(self.columns)
        stacks = sum(any(each.interval for each in column) for column in columns) > _SIDE_BY_SIDE
        styles = [_style(column, stacks) for column in columns]
        head = "".join(
            f'<th scope="col" style="text-align:{style.head}">{_html(name)}</th>'
            for name, style in zip(self.columns, styles, strict=True)
        )
        body = "\n".join(f"<tr>{_html_row(row, styles)}</tr>" for row in self.rows)
        return (
            f'<div class="grid" style="overflow-x:auto"><table><thead><tr>{head}</tr></thead>\n'
            f"<tbody>{body}</tbody></table></div>"
        )

    def _cells(self) -> list[Sequence[Cell]]:
        return [row for row in self.rows if not isinstance(row, Section)]

    def _footnotes(self) -> list[str]:
        cells = [cell for row in self._cells() if _needs_marks(row) for cell in row]
        seen = {cell.verdict for cell in cells if isinstance(cell, Estimate | Figure)}
        key = ", ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items() if verdict in seen)
        return [key, *self.notes] if key else list(self.notes)


class Tabular(ABC):
    """A result that prints as tables, and converts to plain data."""

    @abstractmethod
    def _tables(self) -> list[Table]: ...

    @abstractmethod
    def to_records(self) -> list[dict[str, Any]]:
        """One flat row for each estimate, ready for ``pandas.DataFrame``."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON."""

    def __str__(self) -> str:
        return text_of(self)

    def __repr__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._tables())


def tables_in(result: Tabular) -> list[Table]:
    return result._tables()


def text_of(result: Tabular, width: int = 80, encoding: str = "utf-8") -> str:
    return "\n\n".join(table.text(width, encoding) for table in result._tables())


def _needs_marks(row: Sequence[Cell]) -> bool:
    return not any(isinstance(cell, Verdict) for cell in row)


def _entries(row: Sequence[Cell], encoding: str = "utf-8") -> list[Entry]:
    marked = _needs_marks(row)
    return [_entry(cell, encoding, marked) for cell in row]


def _entry(cell: Cell, encoding: str, marked: bool) -> Entry:
    if cell is None:
        return Entry("")
    if isinstance(cell, Estimate | Figure):
        value, interval, verdict = figures([cell])[0] if isinstance(cell, Estimate) else cell
        mark = _MARKS.get(verdict, "") if marked else ""
        return Entry(printable(value, encoding) + mark, interval, numeric=True)
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return Entry(printable(str(cell), encoding), numeric=isinstance(cell, Numeral))
    if isinstance(cell, Integral):
        return Entry(f"{cell:,}", numeric=True)
    return Entry("n/a" if math.isnan(cell) else f"{cell:.6g}", numeric=True)


def _html(text: str) -> str:
    return escape(printable(text))


class _Style(NamedTuple):
    head: str
    side: str
    interval: str = "display:block;white-space:nowrap"


def _style(column: Sequence[Entry], stacks: bool) -> _Style:
    side = "right" if any(entry.numeric for entry in column) else "left"
    room = max((len(entry.interval) for entry in column), default=0)
    if stacks or not room:
        return _Style(side, side)
    # Intervals of one width keep the values in line.
    return _Style("center", side, f"display:inline-block;min-width:{room}ch;text-align:left")


def _html_row(row: Sequence[Cell] | Section, styles: Sequence[_Style]) -> str:
    if isinstance(row, Section):
        detail = f' <span style="font-weight:normal">{_html(row.detail)}</span>'
        return (
            f'<th class="section" colspan="{len(styles)}" style="text-align:left">'
            f"<div>{_html(row.name)}{detail}</div></th>"
        )
    return "".join(map(_html_cell, row, _entries(row), styles))


def _html_cell(cell: Cell, entry: Entry, style: _Style) -> str:
    content = escape(entry.text)
    if isinstance(cell, Verdict):
        content = f'<span class="verdict {cell}">{content}</span>'
    if entry.interval:
        content += f' <span class="interval" style="{style.interval}">{entry.interval}</span>'
    whole = ";white-space:nowrap" if entry.numeric else ""
    return f'<td style="text-align:{style.side}{whole}">{content}</td>'
