"""``desq power``: run the design that a small Python file defines."""

import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from desq import options as parse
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
_FLAGS: dict[str, Callable[[str, str], object]] = {
    "levels": lambda text, name: parse.shares(text, name)[::-1],
    **dict.fromkeys(("reps", "workers"), parse.whole),
    **dict.fromkeys(("precision", "confidence"), parse.share),
    "seed": lambda text, name: parse.whole(text, name, 0),
    "scheduler": parse.text,
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter
    parser.add_argument("file", metavar="FILE", type=Path, help="the design, a Python file")
    run = parser.add_argument_group("simulation", "These replace the file's own values.")
    add = run.add_argument
    add("--levels", metavar="A,A,...", help="the levels to test at (default: 0.05)")
    add("--reps", metavar="COUNT", help="replications, such as 1e6")
    add(
        "--precision",
        metavar="SHARE",
        help="run until each power is known to within this share of itself, such as 1%%",
    )
    add("--confidence", metavar="LEVEL", help="the confidence of each interval (default: 0.95)")
    add("--seed", help="repeat a run (default: a new seed, which is shown)")
    add("--workers", metavar="COUNT", help="processes (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    options.add_output_options(parser, has_results=False)


def execute(args: Namespace) -> int:
    flags = {
        name: _FLAGS[name](text, f"--{name}") for name, text in options.given(args, _FLAGS).items()
    }
    options.check_outputs(args, inputs=[args.file])

    from desq.power.design import run_design
    from desq.report.power import power_page

    with redirect_stdout(sys.stderr) if options.uses_stdout(args) else nullcontext():
        result = run_design(args.file, flags)
    options.deliver(args, result, lambda: power_page(result, args.file.name, flags))
    return 0
