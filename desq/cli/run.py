"""``desq run``: run a SimPy script, unmodified, and report on its queues."""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desq.cli import options
from desq.usercode.bundled import bundled_models
from desq.util import checks
from desq.util.errors import InputError, unknown

if TYPE_CHECKING:
    from desq.probes.run_length import Goal

_EPILOG = """\
Here --warmup NUMBER is simulated time, from the start of each environment.

examples:
  desq run mm1
  desq run mm1 --quantiles 0.9,0.99 --precision 5% --html report.html
  desq run clinic.py --pool --warmup none -- --doctors 3
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "desq run SCRIPT [options] [-- its own arguments]"
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument(
        "script", metavar="SCRIPT", help=f"a Python file, or one of {', '.join(bundled_models())}"
    )
    options.add_analysis_options(parser)
    parser.add_argument(
        "--pool",
        action="store_true",
        help="take the script's environments as replications of one scenario",
    )
    length = parser.add_argument_group("run length", "These replace the script's own 'until'.")
    length.add_argument(
        "--precision",
        type=options.share,
        metavar="SHARE",
        help="run until each quantile of each wait is known to within this share, such as 5%%",
    )
    length.add_argument(
        "--absolute",
        type=_positive,
        metavar="WIDTH",
        help="or to within this much simulated time",
    )
    length.add_argument(
        "--limit",
        type=_positive,
        metavar="COUNT",
        help="give up after this many waits at one resource",
    )
    options.add_output_options(parser)
    _pass_on_arguments(parser)


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"{text!r} will not do: give a number greater than 0")
    return value


def _pass_on_arguments(parser: ArgumentParser) -> None:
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


def execute(args: Namespace) -> int:
    path = _find(args.script)
    options.check_outputs(args, inputs=[path])
    goal = _goal(args)

    from desq.report.summary import summarize
    from desq.usercode.run import observe

    with redirect_stdout(sys.stderr) if options.uses_stdout(args) else nullcontext():
        found = observe(path, args.arguments, warmup=args.warmup, goal=goal, pool=args.pool)
        print()  # the script may have left a line unfinished
    report = summarize(
        found.series, quantiles=args.quantiles, confidence=args.confidence, notes=found.notes
    )
    shown = ("quantiles", "confidence", "warmup", "pool", "precision", "absolute", "limit")
    used = {name: getattr(args, name) for name in shown if name == "warmup" or getattr(args, name)}
    options.deliver(args, report, lambda: report._page(path.name, options=used))
    return found.status


def _find(script: str) -> Path:
    path, models = Path(script), bundled_models()
    if script in models and not path.is_file():
        return models[script]
    if path.is_dir():
        raise InputError(f"{script} is a folder: name the Python file in it that runs the model.")
    if path.suffix == ".ipynb":
        raise InputError(f"{script} is a notebook: use desq.watch() inside it.")
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no file {script}: check the path.")
    beside = [f"{script}.py"] if Path(f"{script}.py").is_file() else []
    raise unknown("model", script, [*beside, *models])


def _goal(args: Namespace) -> Goal | None:
    if args.precision is None and args.absolute is None:
        if args.limit is not None:
            raise InputError("--limit bounds a run to a precision: add --precision or --absolute.")
        return None

    from desq.monitors.stopping_rule import DEFAULT_LIMIT
    from desq.probes.run_length import Goal

    limit = checks.count(args.limit or DEFAULT_LIMIT, "--limit")
    return Goal(args.quantiles, args.precision, args.absolute, args.confidence, limit)
