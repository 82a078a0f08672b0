"""Timestamps, and the durations between a column of starts and a column of ends."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.request import DATE_ORDERS, NO_DATES, Request
from desq.readers.table import BadCell, CellKind, Column, Remarks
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
_SERIAL_EPOCH = 25_569  # 1970-01-01
_SERIAL, _HHMM = "a serial date", "hours and minutes"
_NUMBER, _ZONED, _LOCAL, _CLOCK = (
    "a plain number",
    "a time with a zone",
    "a date without a time zone",
    "a time of day without a date",
)


class Stamps(NamedTuple):
    """Two parts, since one float cannot hold a date to the nanosecond. NaN is missing."""

    coarse: Floats
    fine: Floats | float


class Times:
    """Columns of moments: in seconds for timestamps, and in their own unit for numbers.

    While the dates allow both orders of day and month, every reading has a row for each.
    """

    def __init__(self, columns: Sequence[Column], request: Request, remarks: Remarks) -> None:
        self._request, self._remarks = request, remarks
        self._numbers = Numbers(columns[0], request, remarks)
        self._are_times = CellKind.TIME in [column.kind for column in columns]
        self._are_hhmm = (
            len(columns) > 1 and all(c.is_clock for c in columns) and request.dates != NO_DATES
        )
        self._orders = [request.dates] if request.dates in DATE_ORDERS else list(DATE_ORDERS)
        self._form: str | None = None
        self._saw_either_order = False
        self._offset: float | None = None  # from UTC, of the first time that has a zone
        self._midnight, self._last = 0.0, 0.0  # for times without a date

    @property
    def are_stamps(self) -> bool:
        return self._form not in (None, _NUMBER, _HHMM)

    @property
    def orders(self) -> list[int]:
        """The rows of a reading that the dates so far allow."""
        return [DATE_ORDERS.index(order) for order in self._orders]

    def read(self, cells: pa.Array) -> Floats:
        """Rows of times by the local clock."""
        return self._on_the_clock(
            {order: own[0] for order, own in self._in_each_order(cells).items()}
        )

    def _on_the_clock(self, readings: dict[str, Stamps]) -> Floats:
        rows = [readings.get(order) or next(iter(readings.values())) for order in DATE_ORDERS]
        times = np.array([each.coarse + each.fine for each in rows[: 1 + self._are_times]])
        times += self._offset or 0
        if self._form in (_CLOCK, _HHMM) and (known := ~np.isnan(times[0])).any():
            # A time far before the one above it is on the next day.
            length, clock = _DAY if self._form == _CLOCK else 1440, times[0, known]
            days = (
                self._midnight
                + length * (np.diff(clock, prepend=self._last) < -length / 4).cumsum()
            )
            self._midnight, self._last = days[-1], clock[-1]
            times[:, known] += days
        return times

    def _in_each_order(self, *columns: pa.Array) -> dict[str, list[Stamps]]:
        """The moments under each order of day and month that the dates so far allow."""
        readings: dict[str, list[Stamps]] = {}
        failures: list[BadCell] = []
        self._saw_either_order = False
        for order in self._orders:
            try:
                readings[order] = [
                    self._moments(side, cells, order) for side, cells in enumerate(columns)
                ]
            except BadCell as failure:
                failures.append(failure)
            if readings and not self._saw_either_order:
                return readings
        if not readings:
            raise max(failures, key=lambda failure: (failure.side, failure.row))
        self._orders = list(readings)
        return readings

    def _moments(self, side: int, cells: pa.Array, order: str) -> Stamps:
        try:
            return self._read_moments(cells, order)
        except BadCell as failure:
            failure.side = side
            raise

    def _read_moments(self, cells: pa.Array, order: str) -> Stamps:
        if pa.types.is_temporal(cells.type) and not pa.types.is_duration(cells.type):
            return self._typed(cells)
        if arrow.is_text(cells):
            cells = without_missing(cells)
        if not self._are_times or not arrow.is_text(cells):
            return self._counted(cells)
        if self._offset is None and cells.null_count < len(cells):
            first = _STAMP.fullmatch(tidy(cells.drop_null()[0].as_py()).lower())
            self._offset = _offset_of(first) if first else 0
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
        return Stamps(parts[codes, 0], parts[codes, 1])

    def _counted(self, cells: pa.Array) -> Stamps:
        values = self._numbers.read(cells)
        present = values[~np.isnan(values)]
        if not len(present):
            return Stamps(values, 0.0)
        if self._form == _SERIAL or (self._form is None and self._are_serial(present)):
            self._form = _SERIAL
            how = f"if they are plain numbers, give {self._request.option('dates', NO_DATES)}"
            self._remarks.doubt(
                "serial dates",
                "The times are read as a spreadsheet's serial dates, so durations are in "
                f"seconds: {how}.",
            )
            seconds = (values - _SERIAL_EPOCH) * _DAY
            return Stamps(
                np.where(np.abs(seconds - seconds.round()) < 0.005, seconds.round(), seconds), 0.0
            )
        if self._are_hhmm and self._form in (None, _HHMM):
            self._form = _HHMM
            how = f"if they are plain numbers, give {self._request.option('dates', NO_DATES)}"
            self._remarks.doubt(
                "hhmm",
                "Times such as 0855 are read as hours and minutes, so durations are in minutes: "
                f"{how}.",
            )
            if (wrong := (values % 100 >= 60) | (values > 2400)).any():
                raise BadCell(
                    int(wrong.argmax()),
                    f"{values[wrong.argmax()]:g}",
                    f"is no time of day like those above it: correct it, or {how}",
                )
            return Stamps(values // 100 * 60 + values % 100, 0.0)
        self._require_cells(_NUMBER, cells)
        if present.max() > 2**53:  # nanoseconds since 1970
            with suppress(pa.ArrowInvalid):
                coarse, fine = np.divmod(arrow.to_numpy(cells.cast(pa.int64()), np.int64), 2**20)
                return Stamps(np.where(np.isnan(values), np.nan, coarse * 2.0**20), fine * 1.0)
        return Stamps(values, 0.0)

    def _are_serial(self, days: Floats) -> bool:
        """A model's clock may be in their range too, but it does not keep to whole seconds."""
        if (
            self._request.dates == NO_DATES
            or not _SERIAL_DAYS[0] < days.min() <= days.max() < _SERIAL_DAYS[1]
        ):
            return False
        seconds = days % 1 * _DAY
        is_round = (np.abs(seconds - seconds.round()) < 0.005) | (
            np.abs((seconds + 30) % 60 - 30) < 0.5
        )
        is_decimal = len(days) > 20 and np.allclose(days, days.round(2), rtol=0, atol=1e-9)
        return bool(is_round.mean() > 0.9 and seconds.any() and not is_decimal)

    def _typed(self, cells: pa.Array) -> Stamps:
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_time(cells.type):
            cells, form = cells.cast(pa.time64("ns")), _CLOCK
        else:
            form = _ZONED if cells.type.tz else _LOCAL
            if cells.type.tz and self._offset is None and cells.null_count < len(cells):
                self._offset = cells.drop_null()[0].as_py().utcoffset().total_seconds()
        self._require_cells(form, cells)
        per_second = TICKS[cells.type.unit]
        seconds, ticks = np.divmod(arrow.to_numpy(cells, np.int64), per_second)
        missing = arrow.to_flags(cells.is_null())
        return Stamps(np.where(missing, np.nan, seconds), ticks / per_second)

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
            if form != _NUMBER and isinstance(self, Durations):
                caveat = " The times have no zone, so a change of the clocks is not allowed for."
                text = "Durations are in seconds." + (caveat if form == _LOCAL else "")
                self._remarks.note("durations", text)
        if form != self._form:
            raise ValueError(f"is {form}, but the first time is {self._form}: write them alike")


def _seconds_of_day(parts: re.Match[str]) -> int:
    """From midnight in UTC, where an offset is given."""
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if hour > 24 and parts["a"]:
        raise ValueError("is not a time: correct its hour")
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    return (hour * 60 + minute) * 60 + second - _offset_of(parts)


def _offset_of(parts: re.Match[str]) -> int:
    offset = (parts["offset"] or "+00").replace(":", "")
    return 3600 * int(offset[:3]) + 60 * int(offset[0] + (offset[3:] or "0"))


class Durations(Times):
    """End minus start."""

    def between(
        self, starts: pa.Array, ends: pa.Array, *, wraps: bool = False
    ) -> tuple[Floats, Floats]:
        """And the starts. ``wraps`` is for ends that were given the date of their starts."""
        readings = self._in_each_order(starts, ends)
        with np.errstate(invalid="ignore"):
            durations, *others = (
                (b.coarse - a.coarse) + (b.fine - a.fine) for a, b in readings.values()
            )
        for other in others:
            if (differ := np.abs(durations - other) > 0).any():
                row = int(differ.argmax())
                choices = " or ".join(self._request.option("dates", each) for each in DATE_ORDERS)
                problem = f"may have the day or the month first: give {choices}"
                raise BadCell(row, ends[row].as_py(), problem, side=1)
        length = 1440 if self._form == _HHMM else _DAY
        if (wraps or self._form in (_CLOCK, _HHMM)) and (is_next := durations < -length / 2).any():
            self._remarks.doubt(
                "midnight",
                "An end that is over 12 hours before its start is taken to be on the next day.",
            )
            durations = durations + length * is_next
        if (durations < 0).any():
            row = int((durations < 0).argmax())
            problem = f"is before its start, {arrow.text_at(starts, row)}: {self._remedy()}"
            raise BadCell(row, arrow.text_at(ends, row), problem, side=1)
        return durations, self._on_the_clock({order: own[0] for order, own in readings.items()})

    @property
    def unit(self) -> str:
        return "s" if self.are_stamps else "min" if self._form == _HHMM else self._numbers.unit

    def _remedy(self) -> str:
        if self._form == _CLOCK:
            return "check the order of the columns, or add dates to times that are far apart"
        if self._form == _LOCAL:
            return "check the order of the columns, or add time zones if the clocks went back"
        return f"check the columns, or leave out such rows with {self._request.option('where')}"


def date_with_time(dates: pa.Array, times: pa.Array) -> pa.Array:
    """Two columns as one. A row that lacks either is missing."""
    from pyarrow import compute

    if not (arrow.is_text(dates) or pa.types.is_temporal(dates.type)):
        return arrow.from_numpy(arrow.to_floats(dates) + arrow.to_floats(times))  # serial days
    if pa.types.is_duration(times.type):
        return compute.add(dates.cast(pa.timestamp("ns")), times.cast(pa.duration("ns")))
    days = compute.replace_substring_regex(without_missing(dates), r"[ T]0?0:00(:00(\.0*)?)?$", "")
    clock = compute.replace_substring_regex(without_missing(times), r"^\d{4}-\d\d-\d\d[ T]", "")
    return compute.binary_join_element_wise(days, clock, " ")
