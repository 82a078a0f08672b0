"""Finding the columns that the user means."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import CellKind, FileTable
from desq.readers.values.cells import key
from desq.util.errors import InputError
from desq.util.text import shortened

_MOST_LISTED, _MOST_WATCHED = 40, 6
_TIME = re.compile(r"t|now|clock|(?:sim(?:ulation)?[ _.]?)?time(?:stamp)?")
_LABEL = re.compile(
    r"(?:.*[ _.])?(?:priority|class|type|kind|scenario|node|station|group|category)"
)
_INDEX = re.compile(r"|unnamed: \d+|\.\.\.1")  # what pandas and R call row numbers
_REPLICATION = re.compile(
    r"(?:(?:sim|simulation|model|random)[ _.]?)?(?:run|rep|repl|replication|replicate|repetition"
    r"|iteration|trial|seed)s?(?:[ _.]?(?:id|no|nr|num|number|index|idx|#))?"
)


def listing(names: Sequence[str], given: str | None = None) -> str:
    """The choices, with those nearest to a mistyped name first."""
    nearest = get_close_matches(given, names, n=3) if given else []
    ordered = [*nearest, *(name for name in names if name not in nearest)]
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(shortened(name, 60)) for name in ordered[:_MOST_LISTED]) + more


class Chooser:
    def __init__(self, table: FileTable, source: Source, request: Request) -> None:
        self._table, self._source, self._request = table, source, request
        self._columns = table.columns
        self.names = [each.name or str(number) for number, each in enumerate(table.columns, 1)]

    def find(self, name: str, option: str) -> int:
        """The column of that name, in any letter case, or at that position counted from 1."""
        for spelling in (str, key, _letters):
            found = [
                position
                for position, column in enumerate(self._columns)
                if column.name and spelling(column.name) == spelling(name) != ""
            ]
            if len(found) > 1:
                positions = " or ".join(str(position + 1) for position in found)
                raise InputError(
                    f"{self._source.name} has {len(found)} columns named {name!r}: give "
                    f"{self._request.option(option)} the position of one, {positions}."
                )
            if found:
                return found[0]
        number = re.fullmatch(r"(?:column )?(\d{1,9})", key(name))
        if number and 1 <= int(number[1]) <= len(self._columns):
            return int(number[1]) - 1
        has_names = any(column.name for column in self._columns)
        problem = f"has no column {name!r}" + ("" if has_names else " and no header")
        raise self._choose_among(range(len(self.names)), problem, option, name)

    def has(self, name: str) -> bool:
        return any(column.name and key(column.name) == key(name) for column in self._columns)

    def terms(self, text: str, option: str) -> list[tuple[int, int]]:
        """The signs and columns of a sum such as ``end - start``. It is parsed, and never run."""
        if self.has(text) or not re.search(r"\S\s*[-+]\s*\S", text):
            return [(1, self.find(text, option))]
        for pattern in (r"\s+([-+])\s+", r"\s*([-+])\s*"):  # a name may have a hyphen of its own
            first, *rest = (part.strip("`'\" ") for part in re.split(pattern, text))
            if rest and (all(map(self.has, [first, *rest[1::2]])) or "*" in pattern):
                names, signs = [first, *rest[1::2]], [1, *(int(f"{sign}1") for sign in rest[::2])]
                if any(map(self.has, names)):
                    return [
                        (sign, self._term(name, option))
                        for sign, name in zip(signs, names, strict=True)
                    ]
        return [(1, self.find(text, option))]

    def _term(self, name: str, option: str) -> int:
        if name.isdecimal() and not self.has(name):
            raise InputError(
                f"{self._request.option(option)} adds and subtracts columns, and {name} names "
                "none: leave it out."
            )
        return self.find(name, option)

    def moment(self, text: str, option: str) -> list[int]:
        """One column, or a date's and a time's, as in ``date+time``."""
        parts = [text] if self.has(text) else re.split(r"\s*[+,]\s*", text)
        parts = (
            text.split()
            if len(parts) == 1 and not self.has(text) and all(map(self.has, text.split()))
            else parts
        )
        return [self.find(name, option) for name in (parts if len(parts) == 2 else [text])]

    def likely_time(self, taken: Collection[int]) -> str | None:
        timed = (
            n
            for at, n in enumerate(self.names)
            if at not in taken
            and (_TIME.fullmatch(key(n)) or self._columns[at].kind is CellKind.TIME)
        )
        return next(timed, None)

    def likely_labels(self, taken: Collection[int]) -> list[int]:
        return [
            at
            for at, column in enumerate(self._columns)
            if at not in taken and column.name and self.names.count(column.name) == 1
            if column.kind is CellKind.TEXT
            or (column.kind is CellKind.NUMBER and _LABEL.fullmatch(key(column.name)))
        ][:_MOST_WATCHED]

    def only_numbers(self, taken: Collection[int]) -> int:
        """The one column of numbers, leaving aside row numbers and columns in other use."""
        free = [position for position in range(len(self.names)) if position not in taken]
        if len(free) == 1:
            return free[0]
        numeric = [position for position in free if self._columns[position].kind is CellKind.NUMBER]
        if self._has_index() and len(numeric) > 1:
            numeric = [position for position in numeric if position != 0]
        if any(self._columns[position].name for position in numeric):
            numeric = [position for position in numeric if self._columns[position].name]
        unknown = [
            position for position in free if self._columns[position].kind is CellKind.UNKNOWN
        ]
        if len(numeric or unknown) == 1:
            return (numeric or unknown)[0]
        if numeric:
            raise self._choose_among(sorted(numeric + unknown), "has several columns of numbers")
        if all(column.kind is CellKind.EMPTY for column in self._columns):
            raise InputError(f"{self._source.name} has no rows of data: check that the run ended.")
        if sum(column.kind is CellKind.TIME for column in self._columns) > 1:
            start, end = self._request.option("start"), self._request.option("end")
            problem = f"has times but no numbers: give {start} and {end}"
            raise InputError(f"{self._source.name} {problem} two of {listing(self.names)}.")
        raise self._choose_among(range(len(self.names)), "has no column of numbers")

    def likely_replication(self, taken: Collection[int]) -> int | None:
        for position, name in enumerate(self.names):
            if position not in taken and _REPLICATION.fullmatch(key(name)):
                return position
        return None

    def _has_index(self) -> bool:
        is_headed = any(column.name for column in self._columns)
        return is_headed and _INDEX.fullmatch(key(self._columns[0].name)) is not None

    def _choose_among(
        self, positions: Sequence[int], problem: str, option: str = "column", given: str = ""
    ) -> InputError:
        choices = listing([self.names[position] for position in positions], given)
        advice = [self._table.advice, self._source.remarks.notes.get("encoding", "")]
        if given and "title" in self._source.remarks.notes:
            advice.append(
                f"If the header is on another line, give {self._request.option('header')}."
            )
        text = (
            f"{self._source.name} {problem}: give {self._request.option(option)} one of {choices}."
        )
        return InputError(" ".join(filter(None, [text, *advice])))


def _letters(name: str) -> str:
    """So that wait_time finds "Wait Time"."""
    return re.sub(r"[ _.-]", "", key(name)) if not name[:1].isdigit() else ""
