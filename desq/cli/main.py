"""The ``desq`` command.

Each subcommand is a module with ``add_arguments(parser)`` and ``execute(args) -> int``.
Those modules import nothing heavy at the top, so that ``--help`` answers at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from desq import __version__
from desq.util.errors import InputError
from desq.util.text import printable

_COMMANDS = {
    "run": "run a SimPy script, unmodified, and report on its queues",
    "analyze": "report on the output files of any simulator",
    "study": "run a grid of scenarios, or find the capacity that meets a target",
    "power": "estimate the level and power of a test by simulation",
}
_BAD_INPUT = 2
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')} (see '{self.prog} --help').")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words)
    except InputError as error:
        print("desq:", *map(printable, str(error).splitlines()), file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("desq: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as in "desq ... | head"; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(words: list[str]) -> int:
    parser = _Parser(
        prog="desq",
        description="Quantiles with intervals that hold, for simulation output.",
        epilog="Try: desq run mm1",
    )
    parser.add_argument("--version", action="version", version=f"desq {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"desq {name}: {summary}.")
        if words[:1] == [name]:
            module = import_module(f"desq.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute, command_line=["desq", *words])
    args = parser.parse_args(words)
    if not hasattr(args, "execute"):
        parser.print_help()
        return 0
    return args.execute(args)
