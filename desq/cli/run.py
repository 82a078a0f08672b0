"""``desq run``: run a SimPy script, unmodified, and report on its customers and queues."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from contextlib import nullcontext, redirect_stdout
from typing import TYPE_CHECKING

from desq import options as parse
from desq.cli import options
from desq.options import Options
from desq.usercode.loader import bundled_models, find_script
from desq.util.errors import InputError

if TYPE_CHECKING:
    from desq.probes.run_length import Goal

_EPILOG = """\
Here --warmup NUMBER is simulated time, from the start of each environment.

examples:
  desq run hospital --within 240 --by patient.urgent
  desq run clinic.py --every 60 --html clinic.html -- --doctors 3
  desq run mm1 --quantiles 0.9,0.99 --precision 5%
"""
_LENGTH = ("precision", "absolute", "limit")


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "desq run SCRIPT [options] [-- its own arguments]"
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "script",
        metavar="SCRIPT",
        help=f"a .py or .ipynb file, or one of {', '.join(bundled_models())}",
    )
    add(
        "--by",
        action="append",
        metavar="NAME",
        help="split journeys by a variable, such as patient.urgent",
    )
    add(
        "--pool",
        action="store_true",
        help="take all environments as one scenario, even if they differ",
    )
    add("--log", metavar="FILE", help="write every visit and journey, as CSV or Parquet")
    options.add_analysis_options(parser)
    add = parser.add_argument_group(
        "run length", "These replace the script's own 'until'."
    ).add_argument
    add(
        "--precision",
        metavar="SHARE",
        help="run until each quantile of each wait is known to within this share, such as 5%%",
    )
    add("--absolute", metavar="WIDTH", help="or to within this much simulated time")
    add("--limit", metavar="COUNT", help="give up after this many waits at one resource")
    options.add_output_options(parser)
    options.pass_on_arguments(parser)


def execute(args: Namespace) -> int:
    path = find_script(args.script)
    given = options.given(args, (*options.ANALYSIS, "by", "pool", *_LENGTH))
    chosen = Options.parse(given, "--")
    chosen.require_no_units()
    if args.log == "-":
        raise InputError("--log cannot go to standard output: name a .csv or .parquet file.")
    options.check_outputs(args, inputs=[path])
    goal = _goal(args, chosen)

    from desq.usercode.run import run_watched

    with redirect_stdout(sys.stderr) if options.uses_stdout(args) else nullcontext():
        results, status = run_watched(path, args.arguments, chosen, goal, args.log)
        print()  # the script may have left a line unfinished
    options.deliver_results(args, results, path.name, given)
    return status


def _goal(args: Namespace, chosen: Options) -> Goal | None:
    if args.precision is None and args.absolute is None:
        if args.limit is not None:
            raise InputError("--limit bounds a run to a precision: add --precision or --absolute.")
        return None
    precision = args.precision and parse.share(args.precision, "--precision")
    absolute = args.absolute and parse.positive(args.absolute, "--absolute")

    from desq.monitors.stopping_rule import DEFAULT_LIMIT
    from desq.probes.run_length import Goal

    limit = parse.whole(args.limit or DEFAULT_LIMIT, "--limit")
    return Goal(chosen.quantiles, precision, absolute, chosen.confidence, limit)
