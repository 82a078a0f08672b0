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
    "run": "run a SimPy script, unmodified, and report on its customers and queues",
    "analyze": "report on the output files of any simulator",
    "study": "compare scenarios, or find the staff that meets a target",
    "power": "estimate the level and power of a test by simulation",
}
# A flag may be cut short. A short form of one of these keeps its meaning as flags are added.
_FIRST_FLAGS = {
    "run": "quantiles confidence warmup pool precision absolute limit",
    "analyze": "column start end where by replication pool sheet quantiles confidence warmup "
    "method header separator decimal encoding dates",
    "study": "set baseline until metrics replications precision absolute target minimize limit "
    "servers arrival-rate load arrivals service service-rate customers quantiles confidence "
    "warmup seed workers scheduler store no-store",
}
_BAD_INPUT = 2
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')} (see '{self.prog} --help').")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words, is_program=argv is None)
    except InputError as error:
        print("desq:", *map(printable, str(error).splitlines()), file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt as interrupt:
        print("desq: interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as in "desq ... | head"; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(words: list[str], is_program: bool) -> int:
    parser = _Parser(
        prog="desq",
        description="Quantiles with intervals that hold, for simulation output.",
        epilog="Try: desq run hospital",
    )
    parser.add_argument("--version", action="version", version=f"desq {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"desq {name}: {summary}.")
        if words[:1] == [name]:
            module = import_module(f"desq.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(
                execute=module.execute, command_line=["desq", *words], is_program=is_program
            )
    args = parser.parse_args(_spelled_out(words))
    if not hasattr(args, "execute"):
        parser.print_help()
        return 0
    return args.execute(args)


def _spelled_out(words: list[str]) -> list[str]:
    """
    >>> _spelled_out(["run", "--w=5", "--wi", "9", "--", "--w"])
    ['run', '--warmup=5', '--wi', '9', '--', '--w']
    """
    if not words or words[0] not in _FIRST_FLAGS:
        return words
    flags = [f"--{name}" for name in f"{_FIRST_FLAGS[words[0]]} json csv html help".split()]
    spelled = list(words)
    for place, word in enumerate(words[: words.index("--") if "--" in words else None]):
        start, equals, value = word.partition("=")
        fitting = [flag for flag in flags if flag.startswith(start)]
        if start.startswith("--") and len(fitting) == 1:
            spelled[place] = fitting[0] + equals + value
    return spelled
