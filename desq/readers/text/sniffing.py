"""Telling from a file's first lines what separates its cells."""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from desq.readers.request import NO_SEPARATOR, Request
from desq.readers.table import Kind
from desq.readers.text.decoding import Block
from desq.readers.text.rows import BadQuote, Dialect, Row
from desq.readers.values.cells import kind_of

SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_CANDIDATES = ("\t", ";", "|", ",", NO_SEPARATOR, " ")  # of two that fit alike, the first wins
_DECLARED = re.compile(r'"?sep=([ -~\t])"?', re.IGNORECASE)  # a first line that Excel obeys


class Sample(NamedTuple):
    dialect: Dialect
    rows: list[Row]
    comments: list[Row]


def sniff(block: Block, request: Request) -> Sample:
    lines = block.lines()
    declared = _DECLARED.match(lines[0])
    separator = request.separator or (declared[1] if declared else None)
    opening = [line for line in lines[: 5 * SAMPLE_ROWS] if line.strip()]
    # Where the rows themselves open with "#", as ticket numbers do, there are no comments.
    has_comments = not all(re.match(r"#\w", line) for line in opening[len(opening) // 2 :])
    if isinstance(request.header, int):
        block = block.split(request.header - 1)[1]
    samples = {
        each: _sample(block, each, has_comments)
        for each in ([separator] if separator else _CANDIDATES)
        if separator or each == NO_SEPARATOR or each.encode() in block.data
    }
    best = max(samples.values(), key=_fit)
    if best.dialect.separator == "," and not separator:
        whole = samples[NO_SEPARATOR]
        if _has_decimal_commas(best.rows, whole.rows, request):
            return whole
    return best


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in the rows that hold data; of equals, the greatest."""
    widths = Counter(len(row.cells) for row in rows if has_data(row))
    widths = widths or Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def has_data(row: Row) -> bool:
    return any(kind_of(cell) in (Kind.NUMBER, Kind.TIME) for cell in row.cells)


def _sample(block: Block, separator: str, has_comments: bool) -> Sample:
    dialect = Dialect(separator, has_comments)
    sign = re.escape(dialect.delimiter.encode())
    if re.search(b'%b +"[^%b\r\n]|" +%b' % (sign, sign, sign), block.data[: 1 << 16]):
        dialect = dialect._replace(spaced_quotes=True)
    rows: list[Row] = []
    comments: list[Row] = []
    cells = 0
    opening = dialect.normalized(block.split(50 * SAMPLE_ROWS)[0])
    with suppress(BadQuote):  # the rows before it will do; reading the file reports it
        for row in islice(dialect.rows(opening, comments), SAMPLE_ROWS):
            rows.append(row)
            cells += len(row.cells)
            if cells > _SAMPLE_CELLS and len(rows) > 10:
                break
    return Sample(dialect, rows, comments)


def _fit(sample: Sample) -> tuple[bool, bool, bool]:
    """Whether most rows hold data in one shape, whether a header has it too, whether any has."""
    rows, separator = sample.rows, sample.dialect.separator
    width = usual_width(rows)
    if width == 1 and separator != NO_SEPARATOR:
        return False, False, False
    fitting = [row for row in rows if len(row.cells) == width and has_data(row)]
    if separator == NO_SEPARATOR:  # "1 234" is more often two numbers than one
        fitting = [row for row in fitting if not re.fullmatch(r"\d+ [\d.]+", row.cells[0])]
    if not fitting:
        return False, False, separator not in (NO_SEPARATOR, " ")
    with_digits = [row for row in rows if row.line >= fitting[0].line and _has_digit(row)]
    above = [row for row in rows if row.line < fitting[0].line]
    headed = any(len(row.cells) == width and not has_data(row) for row in above)
    if separator == NO_SEPARATOR:
        headed = headed and not any(sign in above[-1].cells[0] for sign in "\t;|")
    elif above and not headed:  # R leaves the column of row names out of the header
        headed = 1 < len(above[-1].cells) == width - 1 and separator != " "
    return 2 * len(fitting) >= len(with_digits), headed, True


def _has_digit(row: Row) -> bool:
    return any(re.search(r"\d", cell) for cell in row.cells)


def _has_decimal_commas(split: list[Row], whole: list[Row], request: Request) -> bool:
    """Whether lines such as 12,5 are one number each, not two."""
    numeric = [row for row in split if has_data(row)]
    if not numeric or len(numeric) != sum(map(has_data, whole)):
        return False
    if request.decimal == ",":
        return True
    if len(split[0].cells) > 1 and not has_data(split[0]):
        return False
    lone = any(len(row.cells) == 1 for row in numeric[:-1])
    return lone or any(re.match(r"0\d", row.cells[-1]) for row in numeric if len(row.cells) > 1)
