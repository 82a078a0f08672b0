"""OMNeT++ output vectors: .vec files in the forms of OMNeT++ 3 to 6, and their CSV export.

Each module that records a vector writes its own stretches of the file. The table holds all the
vectors of one name, put back in the order of time, with the columns module, run, time and name.
"""

import csv
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from desq.monitors.timeline import where
from desq.readers import arrow
from desq.readers.columns import listing
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Batch, CellKind, Column, Declared, FileTable
from desq.readers.text.encodings import Block, opening_text, read_blocks
from desq.readers.values.cells import key, tidy
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError
from desq.util.spool import Spool, in_order

_OPENING = re.compile(
    r"\s*+(?:#.*+\s++)*+(?:file \d+ \d+\s|version \d+\s+(?:run |$)|vector \d+\s"
    r"|run [^,;\n]+\s+(?:attr|vector|param|itervar|config) )"
)
_EXPORT = re.compile(r'\ufeff?"?run"?,"?type"?,"?module"?,"?name"?,.*\bvecvalue\b')
_SCALARS = {"scalar", "statistic", "field", "bin", "par", "histogram"}
_ENTRIES = {"version", "run", "attr", "itervar", "param", "config", "vector", *_SCALARS}
_HOLDS = {"sample-hold": "after", "backward-sample-hold": "before", "linear": "linear"}


@dataclass
class _Vector:
    module: str
    name: str
    run: str
    fields: str  # what follows the number on its lines: E for event, T for time, V for value
    fit: int  # how loosely its name fits the one asked for
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def holds(self) -> str:
        """A state holds until the next, unless the file says otherwise."""
        is_state = "enum" in self.attributes or self.attributes.get("type") == "enum"
        return _HOLDS.get(self.attributes.get("interpolationmode", "sample-hold" * is_state), "")


def recognizes(source: Source) -> bool:
    return _OPENING.match(opening_text(source).replace("\r", "\n")) is not None


def is_export(source: Source, request: Request) -> bool:
    """It is read as any other CSV if one of its other columns is asked for."""
    header = opening_text(source).partition("\n")[0]
    names = {name.strip('"\r') for name in header.split(",")} - {"vecvalue"}
    return bool(_EXPORT.match(header)) and request.column not in names


def open_table(source: Source, request: Request) -> FileTable:
    if request.start is not None:
        raise InputError(f"{source.name} holds vectors: pick one with {request.option('column')}.")
    scan = _Scan(source, request, is_export(source, request))
    scan.read_export() if is_export(source, request) else scan.read()
    chosen = scan.finish()
    labels = {
        at: arrow.from_texts([getattr(v, n) for v in scan.vectors])
        for at, n in ((1, "module"), (2, "run"), (4, "name"))
    }
    is_chosen = np.array([any(each is own for own in chosen) for each in scan.vectors])

    def batch(records: Floats, wanted: Mapping[int, object]) -> Batch:
        times, values, vectors, lines = where(records, is_chosen[records[2].astype(int)])
        cells = {0: arrow.from_numpy(values), 3: arrow.from_numpy(times)}
        for column in labels.keys() & wanted.keys():
            cells[column] = labels[column].take(arrow.from_numpy(vectors.astype(int)))
        return Batch(cells, lambda row: f"line {lines[row]:.0f}")

    def read(wanted: Mapping[int, object]) -> Iterator[Batch]:
        return (batch(block, wanted) for run in scan.records.values() for block in in_order(run))

    kinds = {
        "module": CellKind.TEXT,
        "run": CellKind.TEXT,
        "time": CellKind.NUMBER,
        "name": CellKind.TEXT,
    }
    columns = [Column(chosen[0].name, CellKind.NUMBER), *(Column(*each) for each in kinds.items())]
    units = {each.attributes.get("unit", "") for each in chosen}
    settings = {each.run: scan.settings[each.run] for each in chosen}
    declared = Declared(
        3, 2, 1, chosen[0].holds, min(units) if len(units) == 1 else "", settings, len(units) > 1
    )
    return FileTable(columns, read, values=0, declared=declared)


class _Scan:
    """One pass through the file, which sets aside the values of the vectors that may be meant."""

    def __init__(self, source: Source, request: Request, is_export: bool) -> None:
        self._source, self._request = source, request
        named = [
            each.value for each in request.where if (each.column, each.operator) == ("name", "=")
        ]
        self._wanted = (
            next(iter(named), None)
            if request.column in (None, "vecvalue" * is_export)
            else request.column
        )
        self.vectors: list[_Vector] = []
        self.records: dict[str, Spool] = defaultdict(Spool)  # by run: time, value, vector, line
        self.settings: dict[str, dict[str, str]] = defaultdict(
            dict
        )  # each run's iteration variables
        self._names: dict[str, None] = {}
        self._places: dict[float, int] = {}  # a vector's number -> its place in vectors, or -1
        self._run, self._has_scalars = "", False
        self._described: dict[str, str] | None = None  # what "attr" lines are about, unless the run

    def read(self) -> None:
        if re.match(r"\s*file \d", opening_text(self._source)):
            raise InputError(
                f"{self._source.name} is only the index of a vector file: give the .vec file."
            )
        for block in read_blocks(self._source, self._request):
            self._read_block(block)
            last = block.data.rpartition(b"\n")[2]
            if last.strip()[:1].isdigit():
                text = (
                    f"Line {block.line + block.ends} has no end, so the file may be cut off, and "
                    "its last value with it."
                )
                self._source.remarks.doubt("cut", text)

    def read_export(self) -> None:
        with self._source.path().open(encoding="utf-8-sig", errors="replace", newline="") as file:
            csv.field_size_limit(2**31 - 1)  # a whole vector is one cell
            rows, places = csv.DictReader(file, restval=""), {}
            for row in rows:
                self._run, which = row["run"], (row["run"], row["module"], row["name"])
                name, value = row.get("attrname", ""), row.get("attrvalue", "")
                if (
                    row["type"] == "vector"
                    and (place := self._add(row["module"], row["name"], "TV")) >= 0
                ):
                    places[which] = self.vectors[place]
                    times, values = (
                        self._numbers(row[key].split(), rows.line_num)
                        for key in ("vectime", "vecvalue")
                    )
                    if len(times) != len(values):
                        raise self._fault(
                            rows.line_num,
                            "the vector has not as many values as times: export it again",
                        )
                    self.records[self._run].append(
                        np.array([times, values, 0 * times + place, 0 * times + rows.line_num])
                    )
                elif row["type"] == "attr" and which in places:
                    places[which].attributes[name] = value
                elif row["type"] in ("itervar", "runattr"):
                    self._set(row["type"], name, value)

    def _numbers(self, words: list[str], line: int) -> Floats:
        return self._floats(
            arrow.from_texts(words), np.arange(len(words)), np.full(len(words), line)
        )

    def _read_block(self, block: Block) -> None:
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
        name, names, request = self._source.name, list(self._names), self._request
        if not names and self._has_scalars:
            raise InputError(f"{name} holds OMNeT++ scalars: give the .vec file.")
        if not names:
            raise InputError(f"{name} has no vectors: check that the simulation recorded some.")
        best = min((each.fit for each in self.vectors), default=0)
        chosen = [each for each in self.vectors if each.fit == best]
        if len({each.name for each in chosen}) != 1:
            problem = (
                "holds several vectors"
                if chosen or not self._wanted
                else f"has no vector {self._wanted!r}"
            )
            raise InputError(
                f"{name} {problem}: give {request.option('column')} one of "
                f"{listing(names, self._wanted)}."
            )
        self._remark(chosen)
        return chosen

    def _remark(self, chosen: list[_Vector]) -> None:
        request, remarks, name = self._request, self._source.remarks, chosen[0].name
        modules, apart = len({each.module for each in chosen}), request.option("by", "module")
        named = {key(each) for each in (*request.by, *(each.column for each in request.where))}
        units = sorted({each.attributes.get("unit") or "no unit" for each in chosen})
        if len(units) > 1 and not named & {"module", "run"}:
            raise InputError(
                f"{self._source.name} has {name} in {' and in '.join(units)}: choose a module "
                f"with {request.option('where')}, or give {apart}."
            )
        if modules > 1 and "module" not in named:
            how = (
                "taken together, each for its own time"
                if chosen[0].holds or request.level
                else "merged in the order of time"
            )
            remarks.note(
                "modules",
                f"{modules:,} modules record {name}, and are "
                f"{how}{f'; {apart} keeps them apart' * request.from_shell}.",
            )

    def _entry(self, text: str, line: int) -> None:
        word, _, rest = text.partition(" ")
        if word not in _ENTRIES:
            raise self._fault(line, f"{text[:40]!r} is no entry of a .vec file: delete the line")
        if word == "run":
            # An old run has a number, which may come again.
            self._run, self._places, self._described = rest.strip('"'), {}, None
            self._run += f" (line {line})" * (
                rest.split()[0].isdecimal() and self._run in self.records
            )
        elif word == "vector":
            self._declare(rest, line)
        elif word in _SCALARS:
            self._described, self._has_scalars = {}, True
        elif word in ("attr", "itervar"):
            name, _, value = rest.partition(" ")
            if word == "attr" and self._described is not None:
                self._described[name] = value.strip('"')
            else:
                self._set(word, name, value.strip('"'))

    def _set(self, kind: str, name: str, value: str) -> None:
        """Before OMNeT++ 5.1, a run's iteration variables are all in one attribute."""
        setting = self.settings[self._run]
        if kind == "itervar":
            setting[name] = value
        elif name == "iterationvars":
            setting |= {
                key: x.strip()
                for key, x in re.findall(r"\$(\w+)=(.*?)(?=,\s*\$|$)", value)
                if key not in setting
            }
        elif name == "configname":
            setting["configuration"] = value

    def _declare(self, text: str, line: int) -> None:
        try:
            number, module, name, *rest = shlex.split(text) if "\\" in text else _words(text)
            place = int(number)
        except ValueError:
            raise self._fault(line, "the vector's declaration is cut off: delete it") from None
        self._places[place] = self._add(
            module, name, rest[0] if rest and {"T", "V"} <= set(rest[0]) else "TV"
        )
        self._described = self.vectors[-1].attributes if self._places[place] >= 0 else {}

    def _add(self, module: str, name: str, fields: str) -> int:
        """Its place among those that may be meant, or -1."""
        self._names[name] = None
        fit = self._fit(module, name)
        if fit is None:
            return -1
        self.vectors.append(_Vector(module, name, self._run, fields, fit))
        return len(self.vectors) - 1

    def _fit(self, module: str, name: str) -> int | None:
        """An exact name wins over one without ":vector", and both over another letter case."""
        if self._wanted is None:  # the first two names are enough to refuse
            return 0 if len({each.name for each in self.vectors}) < 2 else None
        forms = [
            [own, f"{module}.{own}", f"{module} {own}"]
            for own in (name, name.removesuffix(":vector"))
        ]
        fits = [
            spelling(self._wanted) in map(spelling, own) for spelling in (str, key) for own in forms
        ]
        return fits.index(True) if any(fits) else None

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
        fields = [self.vectors[place].fields for place in used]
        shapes = np.array([(len(f), f.index("T"), f.index("V")) for f in fields], int) + 1
        widths, times, values = shapes.reshape(-1, 3)[which].T
        if (wrong := np.diff(bounds)[kept] != widths).any():
            problem = "the line is cut off, or does not fit its vector: complete it or delete it"
            raise self._fault(numbers[wrong.argmax()], problem)
        times, values = (self._floats(words, starts + each, numbers) for each in (times, values))
        self.records[self._run].append(np.array([np.nan_to_num(times), values, places, numbers]))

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
            try:  # old Windows builds write NaN as 1.#QNAN or -1.#IND, and infinity as 1.#INF
                plain = re.sub(r"1\.#INF0*", "inf", text)
                values.append(float(re.sub(r".*(#IND|#QNAN|nan\(ind\)).*", "nan", plain)))
            except ValueError:
                raise self._fault(line, f"{text[:40]!r} is not a number: correct it") from None
        return np.array(values)

    def _fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._source.name}, line {line}: {problem}.")


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]
