"""``desq power``: run the design that a small Python file defines."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from desq.cli import options

_EPILOG = """\
FILE defines, by their names, the arguments of desq.estimate_power:

  from scipy import stats

  def statistic(x):
      return stats.ttest_1samp(x, 0, axis=-1)

  def null(rng, size):
      return rng.normal(size=(size, 20))

  alternatives = {"shift": lambda rng, size: rng.normal(0.5, size=(size, 20))}
  tail = "pvalue"

With only statistic and null, it gives the null distribution. With alternative
and power, whose samplers take (rng, size, n), it finds the sample size.
"""
_FLAGS = ("levels", "reps", "precision", "confidence", "seed", "workers", "scheduler")


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument("file", metavar="FILE", type=Path, help="the design, a Python file")
    run = parser.add_argument_group("simulation", "These replace the file's own values.")
    run.add_argument(
        "--levels", type=_levels, metavar="A,A,...", help="the levels to test at (default: 0.05)"
    )
    run.add_argument("--reps", type=_whole, metavar="COUNT", help="replications, such as 1e6")
    run.add_argument(
        "--precision",
        type=options.share,
        metavar="SHARE",
        help="run until each power is known to within this share of itself, such as 1%%",
    )
    run.add_argument(
        "--confidence",
        type=options.share,
        metavar="LEVEL",
        help="the confidence of each interval (default: 0.95)",
    )
    run.add_argument("--seed", type=int, help="repeat a run (default: a new seed, which is shown)")
    run.add_argument("--workers", type=_whole, metavar="COUNT", help="processes (default: 1)")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    options.add_output_options(parser)


def _levels(text: str) -> tuple[float, ...]:
    return options.shares(text)[::-1]


def _whole(text: str) -> int:
    try:
        value = float(text.replace(",", ""))
    except ValueError:
        value = 0.0
    if value < 1 or not value.is_integer():
        raise ArgumentTypeError(f"{text!r} will not do: give a whole number of at least 1")
    return int(value)


def execute(args: Namespace) -> int:
    options.check_outputs(args, inputs=[args.file])

    from desq.power.design import run_design
    from desq.report.power import power_page

    flags = {name: value for name in _FLAGS if (value := getattr(args, name)) is not None}
    with redirect_stdout(sys.stderr) if options.uses_stdout(args) else nullcontext():
        result = run_design(args.file, flags)
    options.deliver(args, result, lambda: power_page(result, args.file.name, flags))
    return 0
