"""CSV, TSV, columns between spaces, and a bare column of numbers."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from desq.readers.request import NO_SEPARATOR, Request
from desq.readers.source import Source
from desq.readers.table import Batch, FileTable
from desq.readers.text.body import Body, Screen, as_batch
from desq.readers.text.encodings import LONGEST_LINE, Block, opening_text, read_blocks
from desq.readers.text.layout import TextLayout, find_layout
from desq.readers.text.rows import (
    SAMPLE_LINES,
    SAMPLE_ROWS,
    BadQuote,
    Dialect,
    FirstRows,
    Row,
    has_data,
    sniff,
)
from desq.readers.values.cells import key
from desq.util.errors import InputError

_MOST_COLUMNS, _LONGEST_PREAMBLE = 50_000, 200
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")


def recognizes(source: Source) -> bool:
    text = opening_text(source)[:4096]
    # Fixed-width exports pad their text with zero bytes, and a crash may leave a run of them.
    text = re.sub(r"(?<=[ -~\n])\0+(?=[,;\t\r\n\"]|$)", "", text)
    return len(_CONTROL.findall(text)) <= len(text) // 200 or _turns_wide(text)


def _turns_wide(text: str) -> bool:
    """Whether plain lines come first. Reading then names the line at which they stop."""
    return text[: text.find("\0")].count("\n") > 2 and not _CONTROL.search(text.replace("\0", ""))


def open_table(source: Source, request: Request) -> FileTable:
    blocks = read_blocks(source, request)
    first = _opening(blocks)
    if request.header is None and (line := _header_after_preamble(first, request)):
        request = replace(request, header=line)
        source.remarks.note(
            "title", f"The table starts on line {line}; the text above is left out."
        )
    sample = sniff(first, request)
    if not sample.rows:
        raise _no_rows(first, sample.dialect, source, request)
    if _is_one_line(first, sample) and not request.measured:
        return _one_line(sample.rows[0], source, request)
    if (widest := max(sample.rows, key=lambda row: len(row.cells))).cells[_MOST_COLUMNS:]:
        raise InputError(
            f"{source.name}, line {widest.line} has more than the limit of {_MOST_COLUMNS:,} "
            "columns: write each series down a column, not along a line."
        )
    layout = find_layout(
        sample.rows,
        request,
        source.remarks,
        separator=sample.dialect.separator,
        has_quotes=first.data.startswith(b'"'),
        commented=_split_comments(sample),
        is_whole=first.ends < SAMPLE_ROWS,
    )
    if sample.dialect.separator == NO_SEPARATOR and layout.columns[0].decimal == ",":
        source.remarks.note("decimal", "Each line is read as one number, with a decimal comma.")
    blocks = chain([first.split(layout.first_line - 1)[1]], blocks)
    body = Body(blocks, sample.dialect, layout, Screen(layout, source, request), source.remarks)

    def read(wanted: Mapping[int, str | None]) -> Iterator[Batch]:
        try:
            yield from body.read(wanted)
        except BadQuote as error:
            raise _bad_quote(source, error.line) from None

    return FileTable(layout.columns, read, advice=_advice(sample, layout, request))


def _header_after_preamble(block: Block, request: Request) -> int | None:
    """A block of settings may look like a table itself. It has no header, and after a gap comes
    a row of names with another number of cells."""
    lines = block.split(_LONGEST_PREAMBLE)[0].lines()
    for sign in "\t,;":
        rows = [
            Row(number, line.split(sign))
            for number, line in enumerate(lines, 1)
            if line.strip() and line[0] != "#"
        ]
        for place, (above, names, below) in enumerate(zip(rows, rows[1:], rows[2:], strict=False)):
            is_header = (
                len(names.cells) == len(below.cells) > 1 and has_data(below) and not has_data(names)
            )
            if is_header and names.line > above.line + 1 and len(above.cells) != len(names.cells):
                earlier = {key(cell) for row in rows[: place + 1] for cell in row.cells}
                firsts = {row.cells[0] for row in rows[: place + 1]}
                is_named = (
                    bool(request.measured)
                    and set(map(key, request.measured)) <= set(map(key, names.cells)) - earlier
                )
                return names.line if place > 1 and (is_named or len(firsts) == 1) else None
    return None


def _opening(blocks: Iterator[Block]) -> Block:
    """Enough of the file to find its table in."""
    first = Block(b"", 1, 0)
    for block in blocks:
        first = first.joined(block)
        if first.ends >= SAMPLE_LINES or len(first.data) >= LONGEST_LINE:
            break
    return first


def _no_rows(block: Block, dialect: Dialect, source: Source, request: Request) -> InputError:
    try:
        next(dialect.rows(block), None)
    except BadQuote as error:
        return _bad_quote(source, error.line)
    below = f" from line {request.header} on" if isinstance(request.header, int) else ""
    return InputError(f"{source.name} has no rows{below}: check that it is the right file.")


def _bad_quote(source: Source, line: int) -> InputError:
    return InputError(
        f'{source.name}, line {line} opens a quote (") that does not close at the end of its '
        "cell: close it, and double any quote inside."
    )


def _is_one_line(block: Block, sample: FirstRows) -> bool:
    row = sample.rows[0]
    is_alone = b"\n" not in block.data.strip() and len(block.data) < LONGEST_LINE
    return is_alone and len(row.cells) > 2 and has_data(row)


def _one_line(row: Row, source: Source, request: Request) -> FileTable:
    """A series written across, as ``print(waits)`` writes it."""
    cells = [row.cells[0].lstrip("[ "), *row.cells[1:-1], row.cells[-1].rstrip("] ")]
    rows = [Row(position, [cell]) for position, cell in enumerate(cells, 1) if cell.strip()]
    layout = find_layout(rows[:SAMPLE_ROWS], request, source.remarks, is_whole=True)
    body = [each for each in rows if each.line >= layout.first_line]
    source.remarks.note("across", "The file has one line, which is read as the series.")
    return FileTable(layout.columns, lambda wanted: iter([as_batch(body, wanted, "cell")]))


def _split_comments(sample: FirstRows) -> list[Row]:
    plain = sample.dialect._replace(has_comments=False)
    rows: list[Row] = []
    for line, (text,) in sample.comments:
        with suppress(BadQuote):
            rows += plain.rows(plain.normalized(Block.of(text.encode(), line)))
    return rows


def _advice(sample: FirstRows, layout: TextLayout, request: Request) -> str:
    if layout.header or sample.dialect.separator != "," or len(layout.columns) != 2:
        return ""
    are_whole = all(cell.lstrip("-").isdecimal() for row in layout.sample for cell in row.cells)
    option = request.option("decimal", "comma")
    return f"If each line is one number, give {option}." if are_whole else ""
