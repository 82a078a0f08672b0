"""Users' text made safe to show, and small pieces of English."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from typing import Any, TextIO

_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_CONTROLS = {"Cc", "Cs", "Zl", "Zp"}


def printable(text: str, encoding: str = "utf-8") -> str:
    r"""``text`` with whatever would steer a terminal, or ``encoding`` lacks, spelled out.

    >>> print(printable("\x1b[2Jcafé", "ascii"))
    \x1b[2Jcaf\xe9
    """
    if not text.isprintable():
        text = "".join(ascii(sign)[1:-1] if _steers(sign) else sign for sign in text)
    return text if text.isascii() else text.encode(encoding, "backslashreplace").decode(encoding)


def _steers(sign: str) -> bool:
    return sign in _REORDERING or unicodedata.category(sign) in _CONTROLS


def encoding_of(stream: TextIO) -> str:
    return getattr(stream, "encoding", None) or "utf-8"


def shortened(text: str, width: int) -> str:
    """Both ends of a long name are kept, since either may be what tells it from the next.

    >>> shortened("hospital.emergency.nurses[12]", 20)
    'hospital...urses[12]'
    """
    if len(text) <= width:
        return text
    head = (width - 3) // 2
    return f"{text[:head]}...{text[head + 3 - width :]}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "run"), counted(1200, "run")
    ('1 run', '1,200 runs')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str], most: int = 4) -> str:
    """
    >>> listed(["a", "b", "c"]), listed(list("abcdef"), most=3)
    ('a, b and c', 'a, b and 4 more')
    """
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def label_value(value: Any) -> Any:
    """A user's value as a number, a truth value, text or ``None``: fit for a table and for JSON."""
    if isinstance(value, Enum):
        return value.name
    if type(value).__module__ == "numpy" and not getattr(value, "ndim", 1):
        value = value.item()
    if isinstance(value, bool | int | float | str | None):
        return value if value == value else None
    return shortened(" ".join(re.sub(r" at 0x\w+", "", str(value)).split()), 60)


def for_spreadsheet(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
