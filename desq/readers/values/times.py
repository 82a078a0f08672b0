"""Timestamps, and the durations between a column of starts and a column of ends."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.request import DATE_ORDERS, Request
from desq.readers.table import BadCell, Column, Kind, Remarks
from desq.readers.values.cells import is_missing, tidy
from desq.readers.values.numbers import TICKS, Numbers, without_missing
from desq.util.arrays import Floats

_DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049, as spreadsheets count them
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?P<between>[-/. ])"
    r"(?P<b>\d\d?|[a-z]{3,9}),?[-/. ](?P<c>\d{1,4})(?:t|,? |$))?"
    r"(?:(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?)?"
)
_NUMBER, _ZONED, _LOCAL, _CLOCK = (
    "a plain number",
    "a time with a zone",
    "a date without a time zone",
    "a time of day without a date",
)


class Moments(NamedTuple):
    """Two parts, since one float cannot hold a date to the nanosecond. NaN is missing."""

    coarse: Floats
    fine: Floats | float


class Durations:
    """End minus start: in seconds for timestamps, and in their own unit for numbers."""

    def __init__(self, start: Column, end: Column, request: Request, remarks: Remarks) -> None:
        self._request, self._remarks = request, remarks
        self._numbers = Numbers(start, request, remarks)
        self._are_times = Kind.TIME in (start.kind, end.kind)
        self._orders = [request.dates] if request.dates else list(DATE_ORDERS)
        self._form: str | None = None
        self._saw_either_order = False

    def read(self, starts: pa.Array, ends: pa.Array) -> Floats:
        durations, *others = self._in_each_order(starts, ends)
        for other in others:
            differ = np.abs(durations - other) > 0
            if differ.any():
                row = int(differ.argmax())
                choices = " or ".join(self._request.option("dates", each) for each in DATE_ORDERS)
                problem = f"may have the day or the month first: give {choices}"
                raise BadCell(row, ends[row].as_py(), problem, side=1)
        if (durations < 0).any():
            row = int((durations < 0).argmax())
            problem = f"is before its start, {arrow.text_at(starts, row)}: {self._remedy()}"
            raise BadCell(row, arrow.text_at(ends, row), problem, side=1)
        return durations

    def _remedy(self) -> str:
        if self._form == _CLOCK:
            return "add dates to times that pass midnight"
        if self._form == _LOCAL:
            return "check the order of the columns, or add time zones if the clocks went back"
        return f"check the columns, or leave out such rows with {self._request.option('where')}"

    def _in_each_order(self, starts: pa.Array, ends: pa.Array) -> list[Floats]:
        """The durations under each order of day and month that the dates so far allow."""
        readings: dict[str, Floats] = {}
        failures: list[BadCell] = []
        self._saw_either_order = False
        for order in self._orders:
            try:
                start, end = self._moments(0, starts, order), self._moments(1, ends, order)
                with np.errstate(invalid="ignore"):
                    readings[order] = (end.coarse - start.coarse) + (end.fine - start.fine)
            except BadCell as failure:
                failures.append(failure)
            if readings and not self._saw_either_order:
                return list(readings.values())
        if not readings:
            raise max(failures, key=lambda failure: (failure.side, failure.row))
        self._orders = list(readings)
        return list(readings.values())

    def _moments(self, side: int, cells: pa.Array, order: str) -> Moments:
        try:
            return self._read_moments(cells, order)
        except BadCell as failure:
            failure.side = side
            raise

    def _read_moments(self, cells: pa.Array, order: str) -> Moments:
        if pa.types.is_temporal(cells.type) and not pa.types.is_duration(cells.type):
            return self._typed(cells)
        if arrow.is_text(cells):
            cells = without_missing(cells)
        if not self._are_times or not arrow.is_text(cells):
            return self._counted(cells)
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                kind = pa.timestamp("ns", zone)
                cells.slice(0, 1).cast(kind)  # a cast that fails is slow, so try one cell first
                return self._typed(cells.cast(kind))
        texts, codes = arrow.distinct(cells)
        parts = np.full((len(texts), 2), np.nan)
        for code, text in enumerate(texts):
            if text is not None and not is_missing(text):
                try:
                    parts[code] = self._parse(text, order)
                except ValueError as error:
                    raise BadCell(arrow.first_row(codes, code), text, str(error)) from None
        return Moments(parts[codes, 0], parts[codes, 1])

    def _counted(self, cells: pa.Array) -> Moments:
        values = self._numbers.read(cells)
        present = values[~np.isnan(values)]
        if not len(present):
            return Moments(values, 0.0)
        if (
            self._form is None
            and _SERIAL_DAYS[0] < present.min() <= present.max() < _SERIAL_DAYS[1]
        ):
            self._remarks.doubt(
                "serial dates",
                "The times look like a spreadsheet's serial dates: if so, durations are in days.",
            )
        self._require_cells(_NUMBER, cells)
        if present.max() > 2**53:  # nanoseconds since 1970
            with suppress(pa.ArrowInvalid):
                coarse, fine = np.divmod(arrow.to_numpy(cells.cast(pa.int64()), np.int64), 2**20)
                return Moments(np.where(np.isnan(values), np.nan, coarse * 2.0**20), fine * 1.0)
        return Moments(values, 0.0)

    def _typed(self, cells: pa.Array) -> Moments:
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_time(cells.type):
            cells, form = cells.cast(pa.time64("ns")), _CLOCK
        else:
            form = _ZONED if cells.type.tz else _LOCAL
        self._require_cells(form, cells)
        per_second = TICKS[cells.type.unit]
        seconds, ticks = np.divmod(arrow.to_numpy(cells, np.int64), per_second)
        missing = arrow.to_flags(cells.is_null())
        return Moments(np.where(missing, np.nan, seconds), ticks / per_second)

    def _parse(self, text: str, order: str) -> tuple[int, float]:
        parts = _STAMP.fullmatch(tidy(text).lower())
        if not parts or not (parts["a"] or parts["hour"]):
            raise ValueError("is not a time: write it like 2024-01-31 08:30:00, or NA to skip it")
        seconds = _seconds_of_day(parts)
        if parts["a"]:
            seconds += _DAY * self._day(parts, order)
        zoned = parts["zone"] or parts["offset"]
        self._require(_CLOCK if not parts["a"] else _ZONED if zoned else _LOCAL)
        return seconds, float(f"0.{parts['fraction'] or 0}")

    def _day(self, parts: re.Match[str], order: str) -> int:
        a, b, c = parts["a"], parts["b"], parts["c"]
        reading = ""
        if a.isalpha():
            month, day, year = a, b, c
        elif len(a) == 4:
            year, month, day = a, b, c
        elif b.isalpha() or (parts["between"] == "." and not self._request.dates):
            day, month, year = a, b, c
        else:
            self._saw_either_order, reading = True, f" when read {order}"
            day, month, year = (a, b, c) if order == "day-first" else (b, a, c)
        try:
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            century = 2000 if len(year) <= 2 else 0
            return date(century + int(year), number, int(day)).toordinal() - _EPOCH
        except ValueError:
            raise ValueError(f"is no date{reading}: write it like 2024-01-31") from None

    def _require_cells(self, form: str, cells: pa.Array) -> None:
        if cells.null_count < len(cells):
            try:
                self._require(form)
            except ValueError as error:
                row = int(arrow.to_flags(cells.is_valid()).argmax())
                raise BadCell(row, arrow.text_at(cells, row), str(error)) from None

    def _require(self, form: str) -> None:
        if self._form is None:
            self._form = form
            if form != _NUMBER:
                caveat = " The times have no zone, so a change of the clocks is not allowed for."
                text = "Durations are in seconds." + (caveat if form == _LOCAL else "")
                self._remarks.note("durations", text)
        if form != self._form:
            raise ValueError(f"is {form}, but the first start is {self._form}: write them alike")


def _seconds_of_day(parts: re.Match[str]) -> int:
    """From midnight in UTC, where an offset is given."""
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if hour > 24 and parts["a"]:
        raise ValueError("is not a time: correct its hour")
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    if offset := (parts["offset"] or "").replace(":", ""):
        hour -= int(offset[:3])
        minute -= int(offset[0] + (offset[3:] or "0"))
    return (hour * 60 + minute) * 60 + second
