"""``desq analyze``: report on the output files of any simulator."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from pathlib import Path

from desq.cli import options
from desq.methods import METHOD_NAMES
from desq.readers.request import DATE_ORDERS
from desq.util.text import listed

_EPILOG = """\
Here --warmup NUMBER is a count of values, in each group and replication. With
timestamps, a time takes a unit: 20s, 30min, 1d. The logs of desq, Ciw, simmer
and vidigi need no flags.

examples:
  desq analyze waits.csv --column wait
  desq analyze calls.csv --start came --end answered --within 20s --every 1h
  desq analyze log.csv --column wait --by priority --replication run
  desq analyze real.csv --start came --end seen --against visits.parquet
  desq analyze results/*.vec --column queueingTime --pool
"""
_FLAGS = (
    *("column", "start", "end", "time", "level", "entity", "event", "where", "by", "replication"),
    *("pool", "against", "series", "unit", "method", *options.ANALYSIS),
    *("sheet", "header", "separator", "decimal", "encoding", "dates"),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "desq analyze FILE... [options]"
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument(
        "files",
        nargs="*",
        default=["-"],
        metavar="FILE",
        help="CSV or other text, Excel, Parquet, .npy, OMNeT++ .vec or a saved monitor; "
        "- is standard input",
    )
    _add_selection(parser)
    options.add_analysis_options(parser)
    parser.add_argument(
        "--method",
        metavar="NAME",
        help=f"how quantiles are estimated: {', '.join(METHOD_NAMES)} (default: auto)",
    )
    _add_comparison(parser)
    _add_spelling(parser)
    options.add_output_options(parser)


def _add_selection(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to read").add_argument
    add(
        "--column",
        metavar="NAME",
        help="the column or vector, or a sum such as 'end - start - service'",
    )
    add("--start", metavar="NAME", help="with --end: analyse the time between two columns")
    add("--end", metavar="NAME", help="numbers or timestamps, like --start")
    add(
        "--time",
        action="append",
        metavar="NAME",
        help="when each row happened; DATE+TIME for two columns",
    )
    add(
        "--level",
        action="store_true",
        help="each value holds until the next row: weight it by time",
    )
    add("--entity", metavar="NAME", help="in a log with a row for each event, who each is about")
    add("--event", metavar="NAME", help="and which event it is; --start and --end then name events")
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="keep rows such as resource=nurse or 'arrival>500'; may be repeated",
    )
    add(
        "--by",
        action="append",
        default=[],
        metavar="NAME",
        help="report on each label of this column; may be repeated",
    )
    add("--replication", metavar="NAME", help="pool the replications that this column numbers")
    add("--pool", action="store_true", help="take the files as replications of one scenario")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several hold data")


def _add_comparison(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("comparing with a model").add_argument
    add("--against", metavar="FILE", help="a model's log, such as 'desq run --log' writes")
    add(
        "--series", metavar="NAME", help="which of its series these values are, such as doctor.wait"
    )
    add("--unit", metavar="s|min|h|d", help="its unit of time, if the data has timestamps")


def _add_spelling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how the file is written", "Each is detected if not given.")
    add = group.add_argument
    add("--header", type=_header, metavar="LINE|none", help="the line of the column names")
    add("--separator", metavar="SIGN", help="what is between cells: a sign, tab, space or none")
    add("--decimal", metavar="point|comma", help="the decimal mark")
    add("--encoding", metavar="NAME", help="such as cp1251 or gbk")
    add(
        "--dates",
        metavar="|".join([*DATE_ORDERS, "none"]),
        help="how to read 01/02/2024; none takes no number for a date",
    )


def _header(text: str) -> int | str:
    if text.lower() == "none":
        return "none"
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} will not do: give none, or a line counted from 1")
    return int(text)


def execute(args: Namespace) -> int:
    given = options.given(args, _FLAGS)
    options.check_outputs(args, inputs=[*args.files, *filter(None, [args.against])])

    from desq.readers.analyze import analyze_with

    results = analyze_with(args.files, given, from_shell=True)
    title = listed(["standard input" if file == "-" else Path(file).name for file in args.files])
    options.deliver_results(args, results, title, given)
    return 0
