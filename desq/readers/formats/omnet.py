"""OMNeT++ output vectors (.vec), in the forms of OMNeT++ 3 to 6.

Each module that records a vector writes its own stretches of the file. The table holds all the
vectors of one name, put back in the order of time, with the columns module, run and time.
"""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.columns import listing
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, Column, Kind, Table
from desq.readers.text.encodings import Block, opening_text, read_blocks
from desq.readers.time_order import Records, Timeline
from desq.readers.values.cells import key, tidy
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError

_OPENING = re.compile(
    r"\s*+(?:#.*+\s++)*+(?:version \d+\s+(?:run |$)|run \S+\s+(?:attr|vector|param) |vector \d+\s)"
)
_ENTRIES = {"version", "run", "attr", "itervar", "param", "config", "vector", "file"}
_SCALAR_ENTRIES = {"scalar", "statistic", "field", "bin", "par"}


class _Vector(NamedTuple):
    module: str
    name: str
    run: str
    fields: str  # what follows the number on its lines: E for event, T for time, V for value


def recognizes(source: Source) -> bool:
    return _OPENING.match(opening_text(source).replace("\r", "\n")) is not None


def open_table(source: Source, request: Request) -> Table:
    if request.start is not None:
        raise InputError(f"{source.name} holds vectors: pick one with {request.option('column')}.")
    scan = _Scan(source, request)
    for block in read_blocks(source, request):
        scan.read(block)
    vectors = scan.finish()
    labels = {
        1: arrow.from_texts([vector.module for vector in vectors]),
        2: arrow.from_texts([vector.run for vector in vectors]),
    }

    def batch(records: Records, wanted: Mapping[int, object]) -> Batch:
        cells = {0: arrow.from_numpy(records["value"]), 3: arrow.from_numpy(records["time"])}
        for column in labels.keys() & wanted.keys():
            cells[column] = labels[column].take(arrow.from_numpy(records["vector"]))
        return Batch(cells, lambda row: f"line {records['line'][row]}")

    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        return (batch(records, wanted) for records in scan.timeline.in_order())

    columns = [
        Column(vectors[0].name, Kind.NUMBER),
        Column("module", Kind.TEXT),
        Column("run", Kind.TEXT),
        Column("time", Kind.NUMBER),
    ]
    return Table(columns, read, values=0)


class _Scan:
    """One pass through the file, which sets aside the values of the vectors asked for."""

    def __init__(self, source: Source, request: Request) -> None:
        self._source, self._request = source, request
        self.timeline = Timeline(source.scratch())
        self._names: dict[str, None] = {}
        self._chosen: list[_Vector] = []
        self._places: dict[int, int] = {}  # a vector's number -> its place in _chosen, or -1
        self._run, self._in_chosen, self._is_level = "", False, False

    def read(self, block: Block) -> None:
        import pyarrow.compute as compute

        data = block.data if block.data.endswith(b"\n") else block.data + b"\n"
        codes = np.frombuffer(data, np.uint8)
        offsets = np.concatenate([[0], np.flatnonzero(codes == ord("\n")) + 1])
        lines = compute.ascii_trim_whitespace(arrow.from_bytes(data, offsets))
        is_value = arrow.to_flags(compute.match_substring_regex(lines, r"^\d"))
        start = 0
        for row in np.flatnonzero(~is_value).tolist():
            text = tidy(lines[row].as_py())
            # Numbers start afresh with each run, so the values before it are read first.
            if text.startswith("run "):
                self._values(lines, start + np.flatnonzero(is_value[start:row]), block.line)
                start = row
            if text and not text.startswith("#"):
                self._entry(text, block.line + row)
        self._values(lines, start + np.flatnonzero(is_value[start:]), block.line)

    def finish(self) -> list[_Vector]:
        name, column, names = self._source.name, self._request.column, list(self._names)
        if not names:
            raise InputError(f"{name} has no vectors: check that the simulation recorded some.")
        if not self._chosen or len({key(vector.name) for vector in self._chosen}) > 1:
            problem = "holds several vectors" if column is None else f"has no vector {column!r}"
            option = self._request.option("column")
            raise InputError(f"{name} {problem}: give {option} one of {listing(names, column)}.")
        self._remark()
        return self._chosen

    def _remark(self) -> None:
        request, remarks, name = self._request, self._source.remarks, self._chosen[0].name
        modules = len({vector.module for vector in self._chosen})
        named = {key(each) for each in (*request.by, *(each.column for each in request.where))}
        if modules > 1 and "module" not in named:
            apart = f"; {request.option('by', 'module')} keeps them apart" * request.from_shell
            text = f"{modules:,} modules record {name}, and are merged in the order of time{apart}."
            remarks.note("modules", text)
        if self._is_level or re.search("queue ?length", name, re.IGNORECASE):
            remarks.note(
                "level", f"Each value of {name} counts once, however long that level lasted."
            )

    def _entry(self, text: str, line: int) -> None:
        word, _, rest = text.partition(" ")
        if word in _SCALAR_ENTRIES:
            raise InputError(f"{self._source.name} holds OMNeT++ scalars: give the .vec file.")
        if word not in _ENTRIES:
            raise self._fault(line, f"{text[:40]!r} is no entry of a .vec file: delete the line")
        if word == "run":
            self._run, self._places = rest.strip('"'), {}
            self.timeline.start_run()
        elif word == "vector":
            self._declare(rest, line)
        elif self._in_chosen and rest == "interpolationmode sample-hold":
            self._is_level = True

    def _declare(self, text: str, line: int) -> None:
        try:
            number, module, name, *rest = shlex.split(text) if "\\" in text else _words(text)
            place = int(number)
        except ValueError:
            raise self._fault(line, "the vector's declaration is cut off: delete it") from None
        fields = rest[0] if rest and {"T", "V"} <= set(rest[0]) else "TV"
        self._names[name] = None
        self._in_chosen = self._is_wanted(module, name)
        self._places[place] = len(self._chosen) if self._in_chosen else -1
        if self._in_chosen:
            self._chosen.append(_Vector(module, name, self._run, fields))

    def _is_wanted(self, module: str, name: str) -> bool:
        if self._request.column is None:  # the first two names are enough to refuse
            return len(self._names) == 1 or len({each.name for each in self._chosen}) == 1
        names = {name, name.removesuffix(":vector")}
        names |= {f"{module}{sign}{each}" for each in names for sign in ". "}
        return key(self._request.column) in map(key, names)

    def _values(self, lines: pa.Array, rows: Ints, first_line: int) -> None:
        import pyarrow.compute as compute

        if not len(rows):
            return
        split = compute.ascii_split_whitespace(lines.take(arrow.from_numpy(rows)))
        words, bounds = split.flatten(), arrow.to_numpy(split.offsets, np.int32)
        numbers = rows + first_line
        places = self._places_of(self._floats(words, bounds[:-1], numbers), numbers)
        kept = np.flatnonzero(places >= 0)
        places, numbers, starts = places[kept], numbers[kept], bounds[kept]
        used, which = np.unique(places, return_inverse=True)
        fields = [self._chosen[place].fields for place in used]
        shapes = np.array([(len(f), f.index("T"), f.index("V")) for f in fields], int) + 1
        widths, times, values = shapes.reshape(-1, 3)[which].T
        if (wrong := np.diff(bounds)[kept] != widths).any():
            problem = "the line is cut off, or does not fit its vector: complete it or delete it"
            raise self._fault(numbers[wrong.argmax()], problem)
        self.timeline.add(
            time=self._floats(words, starts + times, numbers),
            value=self._floats(words, starts + values, numbers),
            vector=places,
            line=numbers,
        )

    def _places_of(self, vectors: Floats, lines: Ints) -> Ints:
        used, which = np.unique(vectors, return_inverse=True)
        places = np.array([self._places.get(number, -2) for number in used.tolist()])[which]
        if (places == -2).any():
            row = (places == -2).argmax()
            problem = f"vector {vectors[row]:g} is not declared: restore its 'vector' line"
            raise self._fault(lines[row], problem)
        return places

    def _floats(self, words: pa.Array, positions: Ints, lines: Ints) -> Floats:
        cells = words.take(arrow.from_numpy(positions))
        with suppress(pa.ArrowInvalid):
            return arrow.to_floats(cells)
        values = []
        for text, line in zip(cells.to_pylist(), lines, strict=True):
            try:  # old Windows builds write NaN as 1.#QNAN or -1.#IND
                values.append(float(re.sub(r".*(#IND|#QNAN|nan\(ind\)).*", "nan", text)))
            except ValueError:
                raise self._fault(line, f"{text[:40]!r} is not a number: correct it") from None
        return np.array(values)

    def _fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._source.name}, line {line}: {problem}.")


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]
