"""CSV, TSV, columns between spaces, and a bare column of numbers."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain

from desq.readers.request import NO_SEPARATOR, Request
from desq.readers.source import Source
from desq.readers.table import Batch, Table
from desq.readers.text.body import Body, Screen, as_batch
from desq.readers.text.encodings import LONGEST_LINE, Block, opening_text, read_blocks
from desq.readers.text.layout import Layout, find_layout
from desq.readers.text.rows import (
    SAMPLE_LINES,
    SAMPLE_ROWS,
    BadQuote,
    Dialect,
    Row,
    Sample,
    has_data,
    sniff,
)
from desq.util.errors import InputError

_MOST_COLUMNS = 50_000
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")


def recognizes(source: Source) -> bool:
    text = opening_text(source)[:4096]
    # Fixed-width exports pad their text with zero bytes, and a crash may leave a run of them.
    text = re.sub(r"(?<=[ -~\n])\0+(?=[,;\t\r\n\"]|$)", "", text)
    return len(_CONTROL.findall(text)) <= len(text) // 200 or _turns_wide(text)


def _turns_wide(text: str) -> bool:
    """Whether plain lines come first. Reading then names the line at which they stop."""
    return text[: text.find("\0")].count("\n") > 2 and not _CONTROL.search(text.replace("\0", ""))


def open_table(source: Source, request: Request) -> Table:
    blocks = read_blocks(source, request)
    first = _opening(blocks)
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

    return Table(layout.columns, read, advice=_advice(sample, layout, request))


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


def _is_one_line(block: Block, sample: Sample) -> bool:
    row = sample.rows[0]
    is_alone = b"\n" not in block.data.strip() and len(block.data) < LONGEST_LINE
    return is_alone and len(row.cells) > 2 and has_data(row)


def _one_line(row: Row, source: Source, request: Request) -> Table:
    """A series written across, as ``print(waits)`` writes it."""
    cells = [row.cells[0].lstrip("[ "), *row.cells[1:-1], row.cells[-1].rstrip("] ")]
    rows = [Row(position, [cell]) for position, cell in enumerate(cells, 1) if cell.strip()]
    layout = find_layout(rows[:SAMPLE_ROWS], request, source.remarks, is_whole=True)
    body = [each for each in rows if each.line >= layout.first_line]
    source.remarks.note("across", "The file has one line, which is read as the series.")
    return Table(layout.columns, lambda wanted: iter([as_batch(body, wanted, "cell")]))


def _split_comments(sample: Sample) -> list[Row]:
    plain = sample.dialect._replace(has_comments=False)
    rows: list[Row] = []
    for line, (text,) in sample.comments:
        with suppress(BadQuote):
            rows += plain.rows(plain.normalized(Block.of(text.encode(), line)))
    return rows


def _advice(sample: Sample, layout: Layout, request: Request) -> str:
    if layout.header or sample.dialect.separator != "," or len(layout.columns) != 2:
        return ""
    are_whole = all(cell.lstrip("-").isdecimal() for row in layout.sample for cell in row.cells)
    option = request.option("decimal", "comma")
    return f"If each line is one number, give {option}." if are_whole else ""
