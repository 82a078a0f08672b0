"""``desq analyze``: report on the output files of any simulator."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from pathlib import Path

from desq.cli import options
from desq.methods import METHOD_NAMES
from desq.readers.request import DATE_ORDERS, Condition, Request
from desq.util.errors import unknown
from desq.util.text import listed

_EPILOG = """\
Here --warmup NUMBER is a count of values, in each group and replication.

examples:
  desq analyze waits.csv --column wait
  desq analyze log.csv --start arrived --end served --where resource=nurse
  desq analyze log.csv --column wait --by priority --replication run
  desq analyze results/*.vec --column queueingTime --pool
"""
_REQUEST = (
    *("column", "start", "end", "replication"),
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
        default="auto",
        metavar="NAME",
        help=f"how quantiles are estimated: {', '.join(METHOD_NAMES)} (default: auto)",
    )
    _add_spelling(parser)
    options.add_output_options(parser)


def _add_selection(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to read").add_argument
    add("--column", metavar="NAME", help="the column or vector, if several hold numbers")
    add("--start", metavar="NAME", help="with --end: analyse the time between two columns")
    add("--end", metavar="NAME", help="numbers or timestamps, like --start")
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


def _add_spelling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how the file is written", "Each is detected if not given.")
    add = group.add_argument
    add("--header", type=_header, metavar="LINE|none", help="the line of the column names")
    add("--separator", metavar="SIGN", help="what is between cells: a sign, tab, space or none")
    add("--decimal", metavar="point|comma", help="the decimal mark")
    add("--encoding", metavar="NAME", help="such as cp1251 or gbk")
    add("--dates", metavar="|".join(DATE_ORDERS), help="how to read 01/02/2024")


def _header(text: str) -> int | str:
    if text.lower() == "none":
        return "none"
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} will not do: give none, or a line counted from 1")
    return int(text)


def execute(args: Namespace) -> int:
    if args.method not in METHOD_NAMES:
        raise unknown("method", args.method, METHOD_NAMES)
    request = Request(
        **{name: getattr(args, name) for name in _REQUEST},
        where=tuple(map(Condition.parse, args.where)),
        by=tuple(args.by),
        from_shell=True,
    )
    options.check_outputs(args, inputs=args.files)

    from desq.readers.analysis import Analysis
    from desq.report.summary import summarize

    analysis = Analysis(request, method=args.method, warmup=args.warmup, pooled=args.pool)
    series, notes = analysis.report_on(args.files)
    report = summarize(series, quantiles=args.quantiles, confidence=args.confidence, notes=notes)
    title = listed(["standard input" if file == "-" else Path(file).name for file in args.files])
    shown = (*_REQUEST, "where", "by", "pool", "method")
    used = {name: getattr(args, name) for name in shown if getattr(args, name)}
    used["warmup"] = args.warmup
    options.deliver(args, report, lambda: report._page(title, options=used))
    return 0
