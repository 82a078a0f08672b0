"""Fitting a table into the width of a terminal, without ever breaking a number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

_GAP = "  "
_NARROWEST_TEXT = 14  # holds the longest verdict


class Entry(NamedTuple):
    text: str
    interval: str = ""
    numeric: bool = False


Row = Sequence[Entry] | str  # text alone is a heading across all columns


@dataclass(frozen=True)
class _Column:
    index: int
    head: Entry
    numeric: bool
    interval: int  # the width of its widest interval
    width: int
    least: int  # its width with text wrapped
    stacked: int  # its width with intervals under their values too
    stacks: bool = False


def lay_out(header: Sequence[str], rows: Sequence[Row], keys: int, width: int) -> list[str]:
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
    """
    if _length(text) <= width:
        return [text]
    from rich.cells import chop_cells

    lines: list[str] = []
    for word in text.split(" "):
        if lines and _length(lines[-1]) + 1 + _length(word) <= width:
            lines[-1] += f" {word}"
            continue
        for piece in chop_cells(word, width - len(indent)):
            lines.append(indent + piece if lines else piece)
    return lines or [""]


def _length(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _measure(index: int, name: str, entries: Sequence[Entry]) -> _Column:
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
    return _Column(index, head, bool(numbers), interval, natural, least, stacked)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _blocks(columns: list[_Column], keys: int, width: int) -> Iterator[list[_Column]]:
    """The columns in as few blocks as will fit, each led by the key columns."""
    while _span([column.stacked for column in columns[:keys]]) > width / 2:
        keys -= 1
    fewest = len(list(_filled(columns, keys, width)))
    while fewest > 1 and width and len(list(_filled(columns, keys, width - 1))) == fewest:
        width -= 1  # evens the blocks out, so that no column is left on its own
    return _filled(columns, keys, width)


def _filled(columns: list[_Column], keys: int, width: int) -> Iterator[list[_Column]]:
    block = columns[:keys]
    for column in columns[keys:]:
        if len(block) > keys and _span([each.stacked for each in (*block, column)]) > width:
            yield block
            block = columns[:keys]
        block = [*block, column]
    yield block


def _fit(columns: list[_Column], width: int) -> list[_Column]:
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
    row: Sequence[Entry], columns: Sequence[_Column], *, is_head: bool = False
) -> list[str]:
    lines_of = _head_lines if is_head else _cell_lines
    cells = [lines_of(row[column.index], column) for column in columns]
    return [
        _GAP.join(map(_pad, line, columns)).rstrip() for line in zip_longest(*cells, fillvalue="")
    ]


def _head_lines(head: Entry, column: _Column) -> list[str]:
    """A heading stands over the values, not over the far end of their intervals."""
    lines = _cell_lines(head, column)
    if head.numeric or column.stacks or not column.interval:
        return lines
    return [line + " " * min(column.interval + 1, column.width - _length(line)) for line in lines]


def _cell_lines(entry: Entry, column: _Column) -> list[str]:
    if not entry.numeric:
        return wrap(entry.text, column.width)
    if column.stacks or not column.interval:
        return [entry.text, entry.interval] if entry.interval else [entry.text]
    return [f"{entry.text} {entry.interval:<{column.interval}}"]


def _pad(text: str, column: _Column) -> str:
    room = " " * (column.width - _length(text))
    return room + text if column.numeric else text + room
