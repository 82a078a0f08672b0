"""``desq study``: a grid of scenarios, or the staff that meets a target."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from desq.cli import options
from desq.util.errors import InputError

_EPILOG = """\
examples:
  desq study clinic.py --list
  desq study clinic.py --set g.doctors=4..6 --baseline g.doctors=5
  desq study hospital --set doctors=3..8 --set nurses=1..4 --cost doctors=90 --cost nurses=40 \\
      --target "within(time_in_system, 240) >= 0.95"
  desq study hospital --roster doctor --every 120 --target "p90(doctor.wait) <= 60"
  desq study --arrival-rate 9 --service "lognormal(mean=4, cv=1.2)" --target "p95(wait) <= 2"

VALUES is one value, several with commas between them, or a range such as 2..5.
"""
_QUEUE = {
    "servers": "how many, or a roster's file (default: 1; with --target, as many as it takes)",
    "arrival_rate": "arrivals in one unit of time, or a file with the columns from, to and rate",
    "load": "the servers' utilization, in place of an arrival rate",
    "arrivals": "the times between arrivals, written as for --service (default: exponential)",
    "service": "such as 'gamma(mean=3, cv=0.5)', or a file of times (default: exponential)",
    "service_rate": "one over the mean service time",
    "patience": "how long a customer will wait: a mean, or written as for --service",
    "customers": "the length of a steady replication (default: a million or more)",
}
_OPTIONS = (
    *("replications", "precision", "absolute", "limit", "target", "minimize", "until", "metrics"),
    *("seed", "scheduler", "by", "roster", "reseed", "timeout", "inputs", "arguments"),
    *options.ANALYSIS,
)
_OUTER_COMMA = re.compile(r",(?![^()\[\]]*[)\]])")
_ROSTER_FILE = "roster.csv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "desq study [STUDY] [options] [-- a script's own arguments]"
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument(
        "model",
        nargs="?",
        metavar="STUDY",
        help="FILE.py, FILE.py:FUNCTION or a bundled model; a .toml file, whose options the flags "
        "replace; or a store to report on (default: the compiled queue)",
    )
    _add_scenarios(parser)
    _add_goals(parser)
    queue = parser.add_argument_group("the compiled queue")
    for name, purpose in _QUEUE.items():
        queue.add_argument(
            f"--{name.replace('_', '-')}", type=_values, metavar="VALUES", help=purpose
        )
    options.add_analysis_options(parser)
    _add_running(parser)
    options.add_output_options(parser)
    options.pass_on_arguments(parser)


_PAIRS: dict[str, Any] = {"action": "append", "default": []}


def _add_scenarios(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios").add_argument
    add("--list", action="store_true", help="show what can be set, with the present values")
    add(
        "--set",
        type=_setting,
        metavar="NAME=VALUES",
        help="the values of a parameter; repeat for more",
        **_PAIRS,
    )
    add(
        "--baseline",
        type=_setting,
        metavar="NAME=VALUE",
        help="show differences from this scenario",
        **_PAIRS,
    )
    add("--until", metavar="TIME", help="when each replication ends")
    add(
        "--metrics",
        metavar="NAME,...",
        help=(
            "such as sojourn or desk.wait (default: journeys, waits, utilization and returned "
            "values)"
        ),
    )
    add(
        "--by",
        action="append",
        metavar="NAME",
        help="split journeys by a variable, such as patient.urgent",
    )


def _add_goals(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("how much to run, and what to find").add_argument
    add("--replications", metavar="COUNT", help="of each scenario (default: 10)")
    add("--precision", metavar="SHARE", help="run until this tight, as in 5%%")
    add("--absolute", metavar="WIDTH", help="or until the half-width is this small")
    add(
        "--target",
        action="append",
        help="find the least that meets, say, 'p95(wait) <= 2'; repeat for more",
    )
    add("--minimize", metavar="NAME", help="which parameter is the capacity")
    add(
        "--cost",
        type=_setting,
        metavar="NAME=PRICE",
        help="find the cheapest mix; repeat for each parameter",
        **_PAIRS,
    )
    add("--roster", metavar="NAME", help="find this resource's capacity for each step of --every")
    add(
        "--roster-file",
        metavar="FILE",
        help=f"where to write it (default: {_ROSTER_FILE}, or a new name if that exists)",
    )
    add("--limit", metavar="COUNT", help="the most replications of one scenario")


def _add_running(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--seed", help="all random numbers come from it (default: 0)")
    add("--reseed", action="store_true", help="vary the seeds that the model fixes")
    add("--timeout", metavar="SECONDS", help="give up on a replication that takes longer")
    add("--workers", metavar="COUNT", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--store", metavar="FILE", help="keep replications here (default: beside a .toml file)")
    add("--no-store", dest="store", action="store_const", const=False, help="keep nothing")
    add(
        "--inputs",
        action="append",
        metavar="PATH",
        help="a file or folder whose change makes the store stale",
    )


def _value(word: str) -> object:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    if word.startswith("[") and word.endswith("]"):
        return tuple(_value(each.strip()) for each in word[1:-1].split(","))
    return {"true": True, "false": False}.get(word.lower(), word)


def _values(text: str) -> object:
    """
    >>> _values("2, 2.5"), _values("gamma(3, cv=2)"), _values("[1, 3]")
    ([2, 2.5], 'gamma(3, cv=2)', [(1, 3)])
    """
    values = [_value(word.strip()) for word in _OUTER_COMMA.split(text)]
    return values if len(values) > 1 or isinstance(values[0], tuple) else values[0]


def _setting(text: str) -> tuple[str, object]:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values):
        raise ArgumentTypeError(f"{text!r} will not do: write it like servers=2,3")
    return name.strip(), _values(values)


def execute(args: Namespace) -> int:
    queue = options.given(args, _QUEUE)
    grid = queue | dict(args.set)
    if args.model is None and not (grid or args.list):
        raise InputError(
            "Say what to study: a model, a .toml file, or a queue such as --arrival-rate 4 "
            "--servers 5..7 (see 'desq study --help')."
        )
    given = options.given(args, _OPTIONS)
    given |= {name: dict(pairs) for name in ("baseline", "cost") if (pairs := getattr(args, name))}
    given |= {"store": args.store} if args.store is not None else {}
    given |= {"workers": _value(args.workers)} if args.workers else {}
    named = [args.model, args.store, *grid.values()]
    options.check_outputs(args, inputs=[Path(name) for name in named if isinstance(name, str)])
    _fix_the_order_of_sets(args)

    from desq.study.study import run_study

    if args.list:
        _list(args.model or "queue", given | {"grid": grid} if grid else given)
        return 0
    results = run_study(args.model or "queue", grid or None, **given)
    if args.roster_file and not any(each.roster for each in results.decisions):
        options.deliver_results(args, results, "", {})
        raise InputError("There is no roster for --roster-file: add --roster.")
    try:
        options.deliver_results(args, results, "", {})
    finally:
        _write_rosters(results.decisions, args.roster_file)
    return 0


def _fix_the_order_of_sets(args: Namespace) -> None:
    """Python orders a set of text differently in each process, unless it has a hash seed."""
    if args.is_program and args.model and "PYTHONHASHSEED" not in os.environ and os.name == "posix":
        os.execve(
            sys.executable,
            [sys.executable, *sys.orig_argv[1:]],
            {**os.environ, "PYTHONHASHSEED": "0"},
        )


def _list(model: str, given: dict[str, Any]) -> None:
    from desq.study.study import settable
    from desq.util.table import Table
    from desq.util.text import encoding_of, listed

    names, problem = settable(model, given)
    rows = [(name, value) for name, value in names.items() if value]
    others = [name for name, value in names.items() if not value]
    notes = [f"These take their values as the model runs: {listed(others, most=40)}."] * bool(
        others
    )
    notes += ["Set one with --set NAME=VALUES. A name's last part will do, if no other has it."]
    notes += [f"Its resources are not listed, since the model did not run: {problem}"] * bool(
        problem
    )
    print(Table(["name", "value"], rows, notes=notes).text(encoding=encoding_of(sys.stdout)))


def _write_rosters(decisions: Any, given: str | None) -> None:
    from desq.study.roster_file import as_csv
    from desq.util.files import write_atomically

    rosters = [each for each in decisions if each.roster]
    for number, decision in enumerate(rosters, 1):
        content, path = as_csv(decision.roster).encode(), Path(given or _ROSTER_FILE)
        stem, tries = path.stem + f"-{number}" * (len(rosters) > 1), 1
        path = path.with_stem(stem)
        while (
            not given and path.exists() and path.read_bytes() != content
        ):  # it may be the user's own
            path, tries = path.with_stem(f"{stem}-{tries + 1}"), tries + 1
        write_atomically(path, content)
        print(
            f"The roster is in {path}. To try it, or one of your own: --set "
            f"{decision.parameter}.capacity={path}",
            file=sys.stderr,
        )
