"""Options, parsed and checked once for the command line, a study file and Python alike.

Each parser takes the text that was typed or a Python value, and the option's name for its message.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any, Literal, Self, TypeVar

from desq.util import checks
from desq.util.errors import InputError

T = TypeVar("T")
Warmup = Literal["auto"] | float | None
Period = Literal["auto"] | float | None

SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_WITH_UNIT = re.compile(rf"(?P<number>.*[\d.])\s*(?P<unit>{'|'.join(SECONDS)})")


class Seconds(float):
    """A time that was given with a unit, such as ``30min``. Only timestamps can take one."""


def number(given: object, name: str) -> float:
    if not isinstance(given, str):
        return checks.number(given, name)
    word = given.strip()
    try:
        value = float(Decimal(word[:-1]) / 100 if word.endswith("%") else word)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {given!r}.")
    return value


def share(given: object, name: str) -> float:
    """
    >>> share("0.05", "precision"), share("99.9%", "confidence")
    (0.05, 0.999)
    """
    return checks.probability(number(given, name), name)


def positive(given: object, name: str) -> float:
    return checks.positive(number(given, name), name)


def whole(given: object, name: str, minimum: int = 1) -> int:
    if isinstance(given, str):
        word = given.strip().replace(",", "")
        with suppress(InputError):
            given = int(word) if word.isdecimal() else number(word, name)
    return checks.count(given, name, minimum)


def time(given: object, name: str) -> float:
    """A time of at least 0.

    >>> time("30min", "every"), time("240", "within")
    (1800.0, 240)
    """
    if isinstance(given, str) and (parts := _WITH_UNIT.fullmatch(given.strip().lower())):
        return Seconds(time(parts["number"], name) * SECONDS[parts["unit"]])
    if hasattr(given, "total_seconds"):
        return Seconds(time(given.total_seconds(), name))
    if isinstance(given, Seconds):
        return given
    if (value := number(given, name)) < 0:
        raise InputError(f"{name} must be a time of at least 0, not {given!r}.")
    return int(value) if value.is_integer() else value


def step(given: object, name: str) -> float:
    """A time greater than 0."""
    checks.positive(value := time(given, name), name)
    return value


def text(given: object, name: str) -> str:
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{name} must be a name, not {given!r}.")
    return given.strip()


def switch(given: object, name: str) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"{name} must be true or false, not {given!r}.")
    return given


def several(parse: Callable[[object, str], T], given: Any, name: str) -> tuple[T, ...]:
    """One value, a list of them, or text with commas between them. Repeats count once."""
    if isinstance(given, str):
        given = given.strip(", ").split(",")
    listed = given if isinstance(given, Iterable) else [given]
    return tuple(dict.fromkeys(parse(each, name) for each in listed))


def shares(given: object, name: str) -> tuple[float, ...]:
    """
    >>> shares("0.99, 50%, 0.5", "quantiles")
    (0.5, 0.99)
    """
    is_blank = isinstance(given, str) and not given.strip(", ")
    found = [] if is_blank else sorted(several(share, given, name))
    if not found:
        raise InputError(f"{name} is empty: give at least one, such as 0.99.")
    return tuple(found)


def _found_or(parse: Callable[[object, str], float]) -> Callable[[object, str], Warmup]:
    def parse_or_word(given: object, name: str) -> Warmup:
        word = given.strip().lower() if isinstance(given, str) else given
        if word is None or (isinstance(word, str) and word in ("auto", "none")):
            return "auto" if word == "auto" else None
        try:
            return parse(given, name)
        except InputError:
            least = "of at least 0" if parse is time else "greater than 0"
            raise InputError(
                f"{name} must be 'auto', 'none' or a number {least}, not {given!r}."
            ) from None

    return parse_or_word


warmup, period = _found_or(time), _found_or(step)


@dataclass(frozen=True)
class Options:
    """What to estimate, whatever the source."""

    quantiles: tuple[float, ...] = (0.5, 0.9, 0.99)
    confidence: float = 0.95
    warmup: Warmup = "auto"
    within: tuple[float, ...] = ()
    by: tuple[str, ...] = ()
    period: Period = "auto"
    every: float | None = None
    pool: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any], prefix: str = "") -> Self:
        """From those keys of ``given`` that are fields. ``prefix`` is ``"--"`` for flags.

        >>> Options.parse({"within": "240,60", "warmup": "none", "every": None}).within
        (60, 240)
        """
        names = [field.name for field in fields(cls) if field.name in given]
        return cls(
            **{
                name: _PARSERS[name](given[name], prefix + name)
                for name in names
                if given[name] is not None or name in ("warmup", "period")
            }
        )

    def require_no_units(self) -> None:
        """For a source whose times are plain numbers."""
        for name in ("warmup", "within", "period", "every"):
            value = getattr(self, name)
            if any(isinstance(each, Seconds) for each in (value if name == "within" else [value])):
                raise InputError(
                    f"These times have no known unit: give {name} as a plain number in their own."
                )


_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "quantiles": shares,
    "confidence": share,
    "warmup": warmup,
    "within": lambda given, name: tuple(sorted(several(time, given, name))),
    "by": lambda given, name: several(text, [given] if isinstance(given, str) else given, name),
    "period": period,
    "every": step,
    "pool": switch,
}
