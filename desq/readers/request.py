"""What the user wants from a file, and what they told us about how it is written."""

import codecs
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from desq.util.checks import count
from desq.util.errors import InputError, unknown

DATE_ORDERS = ("day-first", "month-first")
NO_SEPARATOR = NO_DATES = "none"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_CONDITION = re.compile(r"(.+?)(==|!=|<=|>=|=|<|>)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    column: str
    operator: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """
        >>> Condition.parse("arrival >= 500")
        Condition(column='arrival', operator='>=', value='500')
        """
        parts = _CONDITION.fullmatch(text.strip())
        if not parts:
            raise InputError(
                f"Cannot read the condition {text!r}: write it like resource=nurse or arrival>500."
            )
        column, operator, value = (part.strip().strip("'\"") for part in parts.groups())
        return cls(column, operator.replace("==", "="), value)

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"


Where = str | Iterable[str] | Mapping[str, object]


def conditions_of(where: Where | None) -> tuple[Condition, ...]:
    if isinstance(where, Mapping):
        return tuple(
            Condition(str(column), "=", str(label))
            for column, labels in where.items()
            for label in (labels if isinstance(labels, list | tuple | set | range) else [labels])
        )
    texts = [where] if isinstance(where, str) else where or ()
    return tuple(Condition.parse(str(text)) for text in texts)


@dataclass
class Request:
    column: str | None = None
    start: str | None = None
    end: str | None = None
    where: tuple[Condition, ...] = ()
    by: tuple[str, ...] = ()
    replication: str | None = None
    sheet: str | None = None
    header: int | str | None = None  # a line number, or "none"
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None
    time: str | None = None
    level: bool = False
    entity: str | None = None
    event: str | None = None
    from_shell: bool = False
    gives_hints: bool = False  # on options that the user may have meant

    def __post_init__(self) -> None:
        self._check_columns()
        if self.header not in (None, "none"):
            self.header = count(self.header, self.option("header"))
        if self.separator is not None:
            self.separator = _separator(self.separator)
        if self.decimal is not None:
            if self.decimal not in _MARKS:
                raise unknown("decimal mark", self.decimal, ["point", "comma"])
            self.decimal = _MARKS[self.decimal]
        if self.encoding is not None:
            self.encoding = _codec(self.encoding)
        if self.dates not in (None, NO_DATES, *DATE_ORDERS):
            raise unknown("order of dates", self.dates, [*DATE_ORDERS, NO_DATES])

    def option(self, name: str, value: object = None) -> str:
        """An option as this user would type it.

        >>> Request().option("sheet", "Runs"), Request(from_shell=True).option("sheet", "Runs")
        ("sheet='Runs'", '--sheet Runs')
        """
        if self.from_shell:
            quoted = repr(value) if re.search(r"[^\w=.,-]", str(value)) else value
            return f"--{name}" if value is None else f"--{name} {quoted}"
        return f"{name}=" if value is None else f"{name}={value!r}"

    @property
    def measured(self) -> list[str]:
        """The columns that hold the values."""
        names = (self.time, self.event) if self.event else (self.column, self.start, self.end)
        return [name for name in names if name is not None]

    @property
    def words(self) -> list[str]:
        """Text that the user expects in the file."""
        conditions = [word for each in self.where for word in (each.column, each.value)]
        return [*self.measured, *self.by, *conditions]

    def _check_columns(self) -> None:
        column, start, end = (self.option(name) for name in ("column", "start", "end"))
        for name in (self.column, self.start, self.end, self.time, self.entity, self.event):
            if not isinstance(name, str | None):
                raise InputError(
                    f"Got {name!r} for a column: give its name, or its position as text "
                    "('1' is the first)."
                )
        if (self.start is None) != (self.end is None):
            raise InputError(f"A duration needs two columns: give both {start} and {end}.")
        if self.column is not None and self.start is not None:
            raise InputError(f"Give either {column}, or {start} and {end}, but not both.")
        time, entity, event, level = map(self.option, ("time", "entity", "event", "level"))
        if (self.entity or self.event) and not (
            self.entity and self.event and self.time and self.start
        ):
            raise InputError(
                f"A log of events needs {entity}, {event} and {time} for its columns, and {start} "
                f"and {end} for two events."
            )
        if self.level and self.start is not None:
            raise InputError(f"A duration is no level: give {level} with {column}.")


def _separator(given: str) -> str:
    separator = _SEPARATORS.get(given, given)
    is_sign = (
        len(str(separator)) == 1 and str(separator).isascii() and separator not in tuple('"\r\n')
    )
    if not is_sign and separator != NO_SEPARATOR:
        raise InputError(
            f"Cannot split cells at {given!r}: give one ASCII character, tab, space or none."
        )
    return separator


def _codec(given: str) -> str:
    try:
        "".encode(given)  # refuses codecs that are not for text, such as hex
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"Unknown encoding {given!r}: give one such as utf-8, utf-16, cp1252 or gbk."
        ) from None
    return codecs.lookup(given).name
