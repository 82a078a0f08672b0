"""A column of cells as numbers. One column has one decimal mark and one unit throughout."""

import math

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.request import Request
from desq.readers.table import BadCell, CellKind, Column, Remarks
from desq.readers.values.cells import MISSING, WrittenNumber, is_missing, kind_of, numeral, tidy
from desq.util.arrays import Floats

TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MARK_NAMES = {".": "point", ",": "comma"}


class Numbers:
    """Reads the batches of one column in turn, and remembers how they were written."""

    def __init__(self, column: Column, request: Request, remarks: Remarks) -> None:
        self._name, self._request, self._remarks = column.name, request, remarks
        self._mark = self._expected_mark = request.decimal or column.decimal
        # Whether a cell has shown the mark, and whether one has shown marks between thousands.
        self._settled = self._grouped = request.decimal is not None
        self._unit: str | None = None

    @property
    def unit(self) -> str:
        return "s" if self._unit == "h:m:s" else self._unit or ""

    def read(self, cells: pa.Array) -> Floats:
        """NaN stands for a missing cell."""
        if pa.types.is_duration(cells.type):
            self._unit = "h:m:s"
            self._note_unit(self._unit)
            return arrow.to_floats(cells.cast(pa.int64())) / TICKS[cells.type.unit]
        if pa.types.is_temporal(cells.type):
            raise BadCell(0, arrow.text_at(cells, 0), self._not_a_number(True))
        if not arrow.is_text(cells):
            return self._parsed(arrow.to_floats(cells))
        cells = without_missing(cells)
        if not self._unit and (plain := _plain_text(cells, self._mark)) is not None:
            return self._plain(plain)
        return self._spelled(cells)

    def _parsed(self, values: Floats) -> Floats:
        """Numbers that the table has parsed, with the mark that the column was thought to have."""
        if self._unit or self._mark != self._expected_mark:
            odd = np.abs(values) > 0 if self._unit else np.floor(values) < values
            if odd.any():
                row = int(odd.argmax())
                raise BadCell(
                    row, values[row], "is written unlike the values before it: use one style"
                )
        return self._plain(values)

    def _plain(self, values: Floats) -> Floats:
        if self._unit is None and not np.isnan(values).all():
            self._unit = ""
        if not self._settled:
            self._settled = bool((np.floor(values) < values).any())
        return values

    def _spelled(self, cells: pa.Array) -> Floats:
        texts, codes = arrow.distinct(cells)
        numerals = [None if text is None else numeral(text) for text in texts]
        is_first = self._unit is None
        self._learn([each for each in numerals if each])
        values = np.full(len(texts), np.nan)
        for code, (text, found) in enumerate(zip(texts, numerals, strict=True)):
            if found is None and (text is None or is_missing(text)):
                continue
            if problem := self._problem(text, found):
                row = arrow.first_row(codes, code)
                if is_first and row == 0 and kind_of(text) is CellKind.TEXT:
                    problem += (
                        f" (if this line holds the names, give {self._request.option('header')})"
                    )
                raise BadCell(row, text, problem)
            assert found is not None
            values[code] = found.value(self._mark)
        return values[codes]

    def _learn(self, numerals: list[WrittenNumber]) -> None:
        proofs = [each for each in numerals if each.mark]
        if proofs and not self._settled:
            self._mark, self._settled = proofs[0].mark, True
        self._grouped |= any(each.grouped and each.mark == self._mark for each in proofs)
        if self._unit is None:
            self._unit = next((each.unit for each in numerals if each.with_point != 0), None)
            self._note_unit(self._unit)

    def _problem(self, text: str, found: WrittenNumber | None) -> str:
        if found is None:
            return self._not_a_number(kind_of(text) is CellKind.TIME, "\0" in text)
        value, option = found.value(self._mark), self._request.option
        if value is None:
            return (
                f"does not fit the decimal {_MARK_NAMES[self._mark or '.']} of this column: "
                "write every number the same way"
            )
        if found.mark is None and found.with_point != found.with_comma:
            as_decimal = self._mark is not None and self._mark in tidy(text)
            if not (as_decimal or self._grouped):
                return (
                    f"is {found.with_point:g} with {option('decimal', 'point')} and "
                    f"{found.with_comma:g} with {option('decimal', 'comma')}: give one of them"
                )
            self._settled = True
        if found.unit != (self._unit or "") and value != 0 and math.isfinite(value):
            earlier = f"are in {self._unit}" if self._unit else "have none"
            return f"differs in its unit from the values before it, which {earlier}: use one unit"
        return ""

    def _not_a_number(self, like_a_time: bool, has_zero_bytes: bool = False) -> str:
        option = self._request.option
        if has_zero_bytes:
            return "holds zero bytes, as where a file is damaged or turns to UTF-16: save it again"
        if like_a_time:
            return (
                "is not a number: write a duration as h:mm:ss, or give two columns of times "
                f"with {option('start')} and {option('end')}"
            )
        return "is not a number: correct it, or write NA to skip it"

    def _note_unit(self, unit: str | None) -> None:
        if unit:
            meaning = "durations, read in seconds" if unit == "h:m:s" else f"in {unit}"
            self._remarks.note(f"unit {self._name}", f"The values of {self._name} are {meaning}.")


def without_missing(cells: pa.Array) -> pa.Array:
    """Trimmed text, with nulls for the usual spellings of a missing cell."""
    from pyarrow import compute

    cells = compute.ascii_trim_whitespace(cells.cast(pa.string()))
    missing = compute.is_in(cells, value_set=arrow.from_texts(MISSING))
    return compute.if_else(missing, pa.nulls(len(cells), pa.string()), cells)


def _plain_text(cells: pa.Array, mark: str | None) -> Floats | None:
    """The numbers, if every cell is only digits and this decimal mark."""
    from pyarrow import compute

    if mark != ".":
        doubtful = compute.match_substring_regex(cells, r"\." if mark else "[.,]")
        if compute.any(doubtful).as_py():
            return None
        cells = compute.replace_substring(cells, ",", ".")
    try:
        cells.slice(0, 1).cast(pa.float64())  # a cast that fails is slow, so try one cell first
        return arrow.to_floats(cells)
    except pa.ArrowInvalid:
        return None
