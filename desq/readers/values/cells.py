"""One cell of text: tidied, compared, and told to be a number, a time, missing or just text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from desq.readers.table import CellKind

MISSING = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "-nan", "NaT", "NULL", "None", "missing", "\\N")
_MISSING = {word.casefold() for word in MISSING} | {"-nan(ind)", "n.a."}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x1a\ufeff\u200b\u200e\u200f]")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}

_CURRENCY = "[$€£¥₹]"
UNIT = (
    rf"(?:{_CURRENCY}|%|[pnuµμm]?s|m?secs?|(?:milli|micro|nano)?seconds?|mins?|minutes?|h|hrs?"
    r"|hours?|d|days?|weeks?|[kMG]?B|bytes|bits|[kMG]?bps|[ckm]?m|k?g|EUR|USD|GBP|CHF)\.?"
)
_WITH_UNIT = re.compile(rf"([+-]?)({_CURRENCY})? ?(.*?\d[.)]?) ?({UNIT})?", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NUMPY_REPR = re.compile(r"np\.(?:float|int)\d+\((.*)\)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
SPAN = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TIME = re.compile(
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{1,4}([-/])\d\d?\1\d{1,4}|\d\d?\.\d\d?\.\d{2,4}|\d{4}\.\d\d?\.\d\d?"
    r"|\d{1,4}[-/ ][a-z]{3,9}[-/ ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4})"
    r"(?:(?:T|,? )\d\d?:\d\d[\d:.,]* ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[+-][\d:]+)?)?"
    r"|\d\d?:\d\d(?::\d\d)? ?(?:[ap]m)?",
    re.IGNORECASE,
)
_LONGEST_VALUE = 400


class WrittenNumber(NamedTuple):
    """A number as written. Its value with each decimal mark is None where that cannot be meant."""

    with_point: float | None
    with_comma: float | None
    unit: str = ""
    grouped: bool = False  # whether it could have marks between its thousands

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        if self.with_comma is None:
            return "."
        return "," if self.with_point is None else None

    def value(self, mark: str | None) -> float | None:
        return self.with_comma if mark == "," else self.with_point


def tidy(cell: str) -> str:
    """Without stray spaces and invisible signs, and with one spelling of each accent and digit."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).translate(_FULL_WIDTH)
    return " ".join(cell.split())


def spelling(cell: str) -> str:
    """Tidy, and without the NULs that pad a cell of fixed width."""
    return tidy(cell.replace("\0", ""))


def key(cell: str) -> str:
    """What names are compared by.

    >>> key(" Wait  Time") == key("wait time"), key("3.0") == key("3")
    (True, True)
    """
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", spelling(cell).casefold())


def is_missing(cell: str) -> bool:
    return tidy(cell).casefold() in _MISSING


def numeral(cell: str) -> WrittenNumber | None:
    """
    >>> numeral("1.234,5 min")
    WrittenNumber(with_point=None, with_comma=1234.5, unit='min', grouped=True)
    >>> numeral("1,234")[:2]
    (1234.0, 1.234)
    """
    text = tidy(cell).replace("−", "-")
    if _PLAIN.fullmatch(text) and not _GROUPED[","].fullmatch(text):
        return WrittenNumber(float(text), None if "." in text else float(text))
    if wrapped := _NUMPY_REPR.fullmatch(text):
        text = wrapped[1]
    if _INFINITE.fullmatch(text):
        return WrittenNumber(float(text), float(text))
    if span := SPAN.fullmatch(text):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in span.groups("0"))
        total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        return WrittenNumber(total, total, "h:m:s")
    parts = _WITH_UNIT.fullmatch(text) if len(text) < _LONGEST_VALUE else None
    if not parts:
        return None
    digits, unit = parts[1] + parts[3], (parts[2] or "") + (parts[4] or "")
    with_point, with_comma = _value(digits, "."), _value(digits, ",")
    if with_point is None and with_comma is None:
        return None
    grouped = any(pattern.fullmatch(digits) for pattern in _GROUPED.values())
    return WrittenNumber(with_point, with_comma, unit, grouped)


def _value(digits: str, mark: str) -> float | None:
    if grouping := _GROUPED[mark].fullmatch(digits):
        digits = digits.replace(grouping[1], "")
    elif mark == "," and "." in digits:
        return None
    digits = digits.replace(mark, ".")
    return float(digits) if _PLAIN.fullmatch(digits) else None


def kind_of(cell: str) -> CellKind:
    return _kind_of(cell) if len(cell) < _LONGEST_VALUE else CellKind.TEXT


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> CellKind:
    if _PLAIN.fullmatch(cell):
        return CellKind.NUMBER
    if is_missing(cell):
        return CellKind.EMPTY
    if numeral(cell):
        return CellKind.NUMBER
    return CellKind.TIME if _TIME.fullmatch(tidy(cell)) else CellKind.TEXT


def usual_kind(cells: Iterable[str]) -> CellKind:
    """What most of the cells that are not missing hold."""
    found = Counter(map(kind_of, cells))
    kind = max((CellKind.NUMBER, CellKind.TIME, CellKind.TEXT), key=lambda kind: found[kind])
    return kind if found[kind] else CellKind.EMPTY
