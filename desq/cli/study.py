"""``desq study``: a grid of scenarios, or the capacity that meets a target."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any

from desq.cli import options
from desq.util.errors import InputError

_EPILOG = """\
examples:
  desq study staffing.toml --html staffing.html
  desq study --arrival-rate 9 --service "lognormal(mean=4, cv=1.2)" --target "p95(wait) <= 2"
  desq study --load 0.8,0.9 --service times.csv --quantiles 0.999 --precision 5%
  desq study bank.py:simulate --set tellers=2..5 --replications 20 --baseline tellers=2

VALUES is one value, several with commas between them, or a range such as 2..5.
"""
_QUEUE = {
    "servers": "how many (default: 1; with --target, as many as it takes)",
    "arrival_rate": "arrivals in one unit of time",
    "load": "the servers' utilization, in place of an arrival rate",
    "arrivals": "the times between arrivals, written as for --service (default: exponential)",
    "service": "such as 'gamma(mean=3, cv=0.5)', or a file of times (default: exponential)",
    "service_rate": "one over the mean service time",
    "customers": "the length of a replication (default: a million or more)",
}
_OPTIONS = (
    *("replications", "precision", "absolute", "limit", "target", "minimize", "until", "metrics"),
    *("seed", "store", "workers", "scheduler", "quantiles", "confidence"),
)
_UNSET = object()
_OUTER_COMMA = re.compile(r",(?![^()]*\))")


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument(
        "model",
        nargs="?",
        metavar="STUDY",
        help="a .toml file, whose options the flags replace; or FILE.py, FILE.py:FUNCTION or a "
        "bundled model (default: the compiled queue)",
    )
    _add_scenarios(parser)
    _add_effort(parser)
    queue = parser.add_argument_group("the compiled G/G/c queue")
    for name, purpose in _QUEUE.items():
        flag = f"--{name.replace('_', '-')}"
        queue.add_argument(flag, type=_values, metavar="VALUES", help=purpose)
    options.add_analysis_options(parser)
    parser.set_defaults(quantiles=None, confidence=None, warmup=_UNSET)
    _add_running(parser)
    options.add_output_options(parser)


def _add_scenarios(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("scenarios").add_argument
    repeated: dict[str, Any] = {"type": _setting, "action": "append", "default": []}
    add(
        "--set",
        metavar="NAME=VALUES",
        help="the values of a parameter; repeat for more",
        **repeated,
    )
    add("--baseline", metavar="NAME=VALUE", help="show differences from this scenario", **repeated)
    add("--until", type=_number, metavar="TIME", help="when each replication ends")
    add(
        "--metrics",
        type=lambda text: [word.strip() for word in text.split(",")],
        metavar="NAME,...",
        help="such as sojourn or desk.wait (default: waits, utilization and returned values)",
    )


def _add_effort(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("how much to run").add_argument
    add("--replications", type=_number, metavar="COUNT", help="of each scenario (default: 10)")
    add("--precision", type=options.share, metavar="SHARE", help="run until this tight, as in 5%%")
    add("--absolute", type=_number, metavar="WIDTH", help="or until the half-width is this small")
    add("--target", help="find the smallest capacity that meets, say, 'p95(wait) <= 2'")
    add("--minimize", metavar="NAME", help="which parameter is the capacity")
    add("--limit", type=_number, metavar="COUNT", help="the most replications of one scenario")


def _add_running(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--seed", type=_number, help="all random numbers come from it (default: 0)")
    add("--workers", type=_number, metavar="COUNT", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--store", metavar="FILE", help="keep replications here (default: beside a .toml file)")
    add("--no-store", dest="store", action="store_const", const=False, help="keep nothing")


def _value(word: str) -> object:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word.lower(), word)


def _number(text: str) -> object:
    if isinstance(value := _value(text), str | bool):
        raise ArgumentTypeError(f"{text!r} is not a number")
    return value


def _values(text: str) -> object:
    """
    >>> _values("2, 2.5"), _values("gamma(3, cv=2)")
    ([2, 2.5], 'gamma(3, cv=2)')
    """
    values = [_value(word.strip()) for word in _OUTER_COMMA.split(text)]
    return values if len(values) > 1 else values[0]


def _setting(text: str) -> tuple[str, object]:
    name, equals, values = text.partition("=")
    if not (name.strip() and equals and values):
        raise ArgumentTypeError(f"{text!r} will not do: write it like servers=2,3")
    return name.strip(), _values(values)


def execute(args: Namespace) -> int:
    queue = {name: value for name in _QUEUE if (value := getattr(args, name)) is not None}
    grid = queue | dict(args.set)
    if args.model is None and not grid:
        raise InputError(
            "Say what to study: a .toml file, a model, or a queue such as --arrival-rate 4 "
            "--servers 5..7 (see 'desq study --help')."
        )
    given: dict[str, Any] = {name: getattr(args, name) for name in _OPTIONS} | {
        "baseline": dict(args.baseline) or None
    }
    if args.warmup is not _UNSET:
        given["warmup"] = args.warmup
    named = [args.model, args.store, queue.get("service"), queue.get("arrivals")]
    options.check_outputs(args, inputs=[Path(name) for name in named if isinstance(name, str)])

    from desq.report.study import run_study

    result = run_study(args.model or "queue", grid or None, **given)
    options.deliver(args, result, result._page)
    return 0
