"""Columns that name things: the rows to keep, and the groups that they fall into."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from desq.readers import arrow
from desq.readers.request import DATE_ORDERS, Condition, Request
from desq.readers.table import BadCell, CellKind, Column, Remarks
from desq.readers.values.cells import is_missing, key, kind_of, numeral, spelling, tidy
from desq.readers.values.numbers import Numbers
from desq.readers.values.times import Times
from desq.util.arrays import Ints
from desq.util.errors import InputError

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EXAMPLES = 12


def distinct_labels(cells: pa.Array) -> tuple[list[str], Ints]:
    texts, codes = arrow.distinct(cells if arrow.is_text(cells) else cells.cast(pa.string()))
    return [text or "" for text in texts], codes


class Labels:
    """Numbers the labels of a column as they appear. Spellings of one label share a number."""

    def __init__(self, column: Column, remarks: Remarks) -> None:
        self.name = column.name
        self.shown: list[str] = []
        self._numbers: dict[str, int] = {}
        self._remarks = remarks

    def read(self, cells: pa.Array, most: int) -> Ints:
        """Each row's number. Numbering stops once there are more than ``most`` labels."""
        texts, codes = distinct_labels(cells)
        numbers = np.zeros(len(texts), np.int64)
        for code, text in enumerate(texts):
            numbers[code] = self._number(spelling(text))
            if len(self.shown) > most:
                break
        return numbers[codes]

    def _number(self, label: str) -> int:
        number = self._numbers.setdefault(key(label), len(self.shown))
        if number == len(self.shown):
            self.shown.append(label)
        elif label != self.shown[number]:
            self._remarks.doubt(*_same(self.name, self.shown[number], label))
        return number


class Match:
    """Keeps the rows that have one of some labels, or those that have none of them."""

    def __init__(self, column: Column, conditions: Sequence[Condition], remarks: Remarks) -> None:
        self._name, self._remarks = column.name, remarks
        self._inverted = conditions[0].operator == "!="
        self._wanted = {_identity(each.value): each for each in conditions}
        self._skeletons = {skeleton(each.value): each for each in conditions}
        self._unmatched = dict(self._wanted)
        self._seen: dict[str, None] = {}
        self._spellings: dict[str, str] = {}

    def keeps(self, cells: pa.Array) -> arrow.Flags:
        texts, codes = distinct_labels(cells)
        if len(self._seen) <= _EXAMPLES:
            self._seen.update(dict.fromkeys(map(tidy, texts[: _EXAMPLES + 1])))
        return np.array([self._matches(text) != self._inverted for text in texts], bool)[codes]

    def finish(self) -> None:
        """Object to a label that no row has, which is most likely mistyped."""
        for condition in self._unmatched.values():
            seen = ", ".join(map(repr, list(self._seen)[:_EXAMPLES]))
            more = " and others" if len(self._seen) > _EXAMPLES else ""
            text = f"No row has {condition.value!r} in {self._name}, which holds {seen}{more}"
            if len(self._unmatched) == len(self._wanted) and not self._inverted:
                raise InputError(f"{text}: choose one of those.")
            self._remarks.doubt(f"unmatched {condition}", f"{text}.")

    def _matches(self, text: str) -> bool:
        identity = _identity(text)
        if identity in self._wanted:
            self._unmatched.pop(identity, None)
            if identity and isinstance(identity, str):
                first = self._spellings.setdefault(identity, tidy(text))
                if first != tidy(text):
                    self._remarks.note(*_same(self._name, first, tidy(text)))
            return True
        if isinstance(identity, str) and (near := self._skeletons.get(skeleton(text))):
            self._remarks.doubt(
                f"near {near}", f"{tidy(text)!r} in {self._name} is not taken as {near.value!r}."
            )
        return False


class Threshold:
    """Keeps the rows whose number or date lies on one side of a bound."""

    def __init__(self, column: Column, condition: Condition, request: Request, remarks: Remarks):
        self._compare, self._condition, self._request = (
            _ORDERINGS[condition.operator],
            condition,
            request,
        )
        self._reader: Times | Numbers
        if column.kind is CellKind.TIME or kind_of(condition.value) is CellKind.TIME:
            self._reader = Times([column], request, remarks)
            own = Times([Column("", CellKind.TIME)], request, Remarks())
            try:
                self._bounds = own.read(arrow.from_texts([condition.value]))
            except BadCell:
                raise InputError(
                    f"Cannot filter by {condition}: give a date, such as 2024-01-31."
                ) from None
            return
        bound = numeral(condition.value)
        if bound is None or bound.with_point is None:
            raise InputError(f"Cannot filter by {condition}: give a number, such as 12.5.")
        self._reader, self._bounds = (
            Numbers(column, request, remarks),
            np.array([[bound.with_point]]),
        )

    def keeps(self, cells: pa.Array) -> arrow.Flags:
        kept = self._compare(np.atleast_2d(self._reader.read(cells)), self._bounds)
        if isinstance(self._reader, Times):
            if not self._reader.are_stamps and cells.null_count < len(cells):
                raise InputError(
                    f"Cannot filter by {self._condition}: that column holds numbers, so give one."
                )
            kept = kept[self._reader.orders]
            if (kept != kept[0]).any():
                choices = " or ".join(self._request.option("dates", each) for each in DATE_ORDERS)
                raise InputError(
                    f"For {self._condition}, the dates may have the day or the month first: give "
                    f"{choices}."
                )
        return kept[0]


def _same(column: str, first: str, second: str) -> tuple[str, str]:
    return f"spellings {column}", f"{first!r} and {second!r} in {column} are taken as the same."


def _identity(label: str) -> object:
    """Equal for 0.5 and 0.50, for any two ways to say missing, and for spellings of a name."""
    if is_missing(label) and key(label) not in ("none", "missing"):  # these are also real labels
        return ""
    if re.fullmatch(r"-?\d{1,15}([.,]\d*)?(e[+-]?\d+)?", key(label), re.ASCII):
        return float(key(label).replace(",", "."))
    return key(label)


def skeleton(label: str) -> str:
    """Equal for labels that nearly match."""
    return re.sub(r"[\W_]", "", key(label)) or label
