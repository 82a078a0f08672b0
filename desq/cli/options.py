"""The flags that the commands share, and the delivery of a result to the places they name."""

from __future__ import annotations

import os
import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from desq.util.errors import InputError

if TYPE_CHECKING:
    from desq.report.page import Page
    from desq.results.results import Results
    from desq.util.files import StrPath
    from desq.util.table import Tabular

_STDOUT = "-"
_FORMATS = {
    "json": "write every number as JSON",
    "results": "write the rows of the results, as CSV or Parquet",
    "csv": "write one row for each estimate of each series",
    "html": "write a self-contained page with plots",
}
ANALYSIS = ("quantiles", "within", "every", "period", "warmup", "confidence")
_WRITTEN_ELSEWHERE = ("log", "roster_file")
_WIDTHS = (60, 120)


def add_analysis_options(parser: ArgumentParser) -> None:
    """They stay text here, and ``desq.options`` parses them."""
    add = parser.add_argument_group("analysis").add_argument
    add("--quantiles", metavar="P,P,...", help="the quantiles to estimate (default: 0.5,0.9,0.99)")
    add("--within", metavar="T,...", help="also give the share of waits and stays of at most T")
    add("--every", metavar="T", help="also give each figure by time of arrival, in steps of T")
    add("--period", metavar="auto|none|T", help="the length of a cycle (default: auto)")
    add(
        "--warmup",
        metavar="auto|none|NUMBER",
        help="how much of the start to leave out (default: auto)",
    )
    add("--confidence", metavar="LEVEL", help="the confidence of each interval (default: 0.95)")


def add_output_options(parser: ArgumentParser, *, has_results: bool = True) -> None:
    group = parser.add_argument_group("output", f"FILE may be {_STDOUT} for standard output.")
    for name, purpose in _FORMATS.items():
        if name != "results" or has_results:
            group.add_argument(f"--{name}", metavar="FILE", help=purpose)


def given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the flags that were typed."""
    values = {name: getattr(args, name) for name in names}
    return {name: x for name, x in values.items() if x is not None and x is not False and x != []}


def pass_on_arguments(parser: ArgumentParser) -> None:
    """Split at "--" by hand: argparse loses a list of positionals that follows an option."""
    parse = parser.parse_known_args

    def split(words: list[str], namespace: Any = None) -> tuple[Namespace, list[str]]:
        cut = words.index("--") if "--" in words else len(words)
        args, strays = parse(words[:cut], namespace)
        if strays:
            parser.error(f"Unknown argument {strays[0]!r}: put the script's own after '--'")
        args.arguments = words[cut + 1 :]
        return args, []

    parser.parse_known_args = split  # type: ignore[method-assign, assignment]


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


def deliver_results(
    args: Namespace, results: Results, title: str, used: Mapping[str, object]
) -> None:
    def page() -> Page:
        from desq.report.results_page import page_of

        return page_of(results, title, used)

    deliver(args, results, page)


def deliver(args: Namespace, result: Tabular, page: Callable[[], Page]) -> None:
    """Print the tables and write the files asked for. One that fails costs none of the others."""
    from desq.report.formats import to_csv, to_json, to_table

    makers: dict[str, Callable[[], str | bytes]] = {
        "json": lambda: to_json(result.to_dict()),
        "results": lambda: to_table(result, args.results),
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
            if name in makers:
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
    return {
        name: path
        for name in (*_FORMATS, *_WRITTEN_ELSEWHERE)
        if (path := getattr(args, name, None)) is not None
    }


def _show(result: Tabular, stream: TextIO) -> None:
    from desq.util.table import text_of
    from desq.util.text import encoding_of

    columns = shutil.get_terminal_size().columns if stream.isatty() else 80
    text = text_of(result, min(max(columns, _WIDTHS[0]), _WIDTHS[1]), encoding_of(stream))
    print(text, file=stream, flush=True)


def _write(path: str, content: str | bytes) -> None:
    from desq.util.files import write_atomically

    data = content.encode() if isinstance(content, str) else content
    if path != _STDOUT:
        write_atomically(path, data)
    elif hasattr(sys.stdout, "buffer"):  # files are UTF-8, whatever the terminal is
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        sys.stdout.write(data.decode())
