"""The flags that the commands share, and the delivery of a result to the places they name."""

from __future__ import annotations

import math
import os
import shutil
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from desq.util.errors import InputError

if TYPE_CHECKING:
    from desq.monitors.series import Warmup
    from desq.report.page import Page
    from desq.util.files import StrPath
    from desq.util.table import Tabular

_STDOUT = "-"
_FORMATS = {
    "json": "write every number as JSON",
    "csv": "write one row for each estimate",
    "html": "write a self-contained page with plots",
}
_WIDTHS = (60, 120)


def add_analysis_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("analysis")
    group.add_argument(
        "--quantiles",
        type=shares,
        default=(0.5, 0.9, 0.99),
        metavar="P,P,...",
        help="the quantiles to estimate (default: 0.5,0.9,0.99)",
    )
    group.add_argument(
        "--confidence",
        type=share,
        default=0.95,
        metavar="LEVEL",
        help="the confidence of each interval (default: 0.95)",
    )
    group.add_argument(
        "--warmup",
        type=_warmup,
        default="auto",
        metavar="auto|none|NUMBER",
        help="how much of the start to leave out (default: auto)",
    )


def add_output_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output", f"FILE may be {_STDOUT} for standard output.")
    for name, purpose in _FORMATS.items():
        group.add_argument(f"--{name}", metavar="FILE", help=purpose)


def share(text: str) -> float:
    """A number between 0 and 1, written plainly or as a percentage.

    >>> share("0.05"), share("99.9%")
    (0.05, 0.999)
    """
    word = text.strip()
    try:
        value = float(Decimal(word[:-1]) / 100 if word.endswith("%") else word)
    except (ArithmeticError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not a number: write it like 0.05 or 5%") from None
    if 0 < value < 1:
        return value
    remedy = "write it like 0.05 or 5%"
    if 1 < value < 100 and not word.endswith("%"):
        remedy = f"write {value / 100:g} or {value:g}%"
    raise ArgumentTypeError(f"{word} does not lie between 0 and 1: {remedy}")


def shares(text: str) -> tuple[float, ...]:
    """
    >>> shares("0.99, 50%, 0.5")
    (0.5, 0.99)
    """
    return tuple(sorted({share(word) for word in text.strip(", ").split(",")}))


def _warmup(text: str) -> Warmup:
    word = text.strip().lower()
    if word in ("auto", "none"):
        return "auto" if word == "auto" else None
    try:
        amount = float(word)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise ArgumentTypeError(f"{text!r} will not do: give auto, none or a number of at least 0")
    return int(amount) if amount.is_integer() else amount


def check_outputs(args: Namespace, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other.

    The paths in ``args`` become absolute, since a model may change the working folder.
    """
    taken = {os.path.realpath(path): "an input" for path in inputs}
    for name, given in _targets(args).items():
        place = given if given == _STDOUT else os.path.realpath(given)
        if place in taken and place != os.devnull:
            shown = "standard output" if given == _STDOUT else given
            raise InputError(f"--{name} names {shown}, which is {taken[place]}: choose another.")
        taken[place] = f"taken by --{name}"
        if given != _STDOUT:
            if obstacle := _obstacle(given):
                raise InputError(f"Cannot write --{name} {given}: {obstacle}.")
            setattr(args, name, str(Path(given).absolute()))


def _obstacle(given: str) -> str:
    path = Path(given)
    try:
        if path.is_dir() or given.endswith(("/", os.sep)):
            return "that is a folder, so add a file name"
        if path.is_char_device() or path.is_fifo():
            return ""
        folder = path.resolve().parent
        if not folder.is_dir():
            return f"there is no folder {path.parent}, so make it or choose another"
        writable = os.access(folder, os.W_OK) and (not path.exists() or os.access(path, os.W_OK))
    except OSError as error:
        return f"{str(error.strerror).lower()}, so choose another path"
    return "" if writable else "it is read-only, so choose another path"


def deliver(args: Namespace, result: Tabular, page: Callable[[], Page]) -> None:
    """Print the tables and write the files asked for. One that fails costs none of the others."""
    from desq.report.formats import to_csv, to_json

    makers: dict[str, Callable[[], str]] = {
        "json": lambda: to_json(result.to_dict()),
        "csv": lambda: to_csv(result.to_records()),
        "html": lambda: page().render(getattr(args, "command_line", ())),
    }
    targets = _targets(args)
    failures: list[Exception] = []
    try:
        _show(result, sys.stderr if uses_stdout(args) else sys.stdout)
    except Exception as error:
        failures.append(error)
    for name, path in targets.items():
        try:
            _write(path, makers[name]())
        except Exception as error:
            failures.append(error)
    for failure in failures:
        if not isinstance(failure, InputError):
            raise failure
    if failures:
        raise InputError(" ".join(map(str, failures)))


def uses_stdout(args: Namespace) -> bool:
    """Whether a file goes to standard output, so that nothing else should."""
    return any(path in (_STDOUT, "/dev/stdout") for path in _targets(args).values())


def _targets(args: Namespace) -> dict[str, str]:
    return {name: path for name in _FORMATS if (path := getattr(args, name, None)) is not None}


def _show(result: Tabular, stream: TextIO) -> None:
    from desq.util.text import encoding_of

    columns = shutil.get_terminal_size().columns if stream.isatty() else 80
    text = result._text(min(max(columns, _WIDTHS[0]), _WIDTHS[1]), encoding_of(stream))
    print(text, file=stream, flush=True)


def _write(path: str, content: str) -> None:
    from desq.util.files import write_atomically

    if path != _STDOUT:
        write_atomically(path, content.encode())
    elif hasattr(sys.stdout, "buffer"):  # files are UTF-8, whatever the terminal is
        sys.stdout.flush()
        sys.stdout.buffer.write(content.encode())
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(content)
