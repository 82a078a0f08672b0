"""Rerun the tables, publish the comparison, and fail if too few rows agree."""

import csv
from collections.abc import Iterator
from pathlib import Path

from studies._publish import markdown_table, publish
from studies.heidelberger_lewis.comparing import Comparison, compare
from studies.heidelberger_lewis.rerun import Outcomes, Row, published, simulate

PAGE = Path(__file__).with_name("README.md")
REPLICATIONS, SEED = 1000, 1981

_REQUIRED = 0.95
_FAILURE = 0.73
_CRITERIA = {
    "mean": ("Table 2", "3 joint standard errors"),
    "standard deviation": ("Table 2", "15%"),
    "coverage": ("Tables 3 to 8", "3 joint standard errors"),
    "half-width": ("Tables 3 to 8", "15%"),
}
_NAMES = {
    "near.95": "NEAR(1), 0.95",
    "near.995": "NEAR(1), 0.995",
    "gnear.995": "GNEAR(1)",
    "mm1": "M/M/1",
    "mh2": "M/H2/1",
    "spectral2": "spectral, 2",
    "spectral3": "spectral, 3",
}
_ROW_HEADER = ["Table", "Process", "p", "N", "v", "Method"]


def report(rows: list[Row], outcomes: Outcomes) -> bool:
    """Publish everything, and say whether enough rows agree."""
    found = [each for row in rows for each in compare(row, outcomes[row.setting, row.method])]
    _write_every_row(found)
    by_figure = {name: [each for each in found if each.figure == name] for name in _CRITERIA}
    header = ["Figure", "From", "Agrees if within", "Rows that agree", f"At least {_REQUIRED:.0%}"]
    publish(PAGE, "summary", markdown_table(header, _summary(by_figure)))
    failures = [each for each in by_figure["coverage"] if each.paper <= _FAILURE]
    lines = ([*_label(each.row), f"{each.paper:.3f}", f"{each.ours:.3f}"] for each in failures)
    publish(PAGE, "failures", markdown_table([*_ROW_HEADER, "Paper", "desq"], lines))
    header = [*_ROW_HEADER, "Figure", "Paper", "desq", "Joint errors apart"]
    publish(PAGE, "misses", markdown_table(header, _misses(found)))
    return all(_agreement(by_figure[name]) >= _REQUIRED for name in ("coverage", "half-width"))


def _agreement(found: list[Comparison]) -> float:
    return sum(each.agrees for each in found) / len(found)


def _summary(by_figure: dict[str, list[Comparison]]) -> Iterator[list[str]]:
    for name, found in by_figure.items():
        share = _agreement(found)
        agreeing = f"{round(share * len(found))} of {len(found)} ({share:.1%})"
        yield [name.capitalize(), *_CRITERIA[name], agreeing, "yes" if share >= _REQUIRED else "no"]


def _misses(found: list[Comparison]) -> Iterator[list[str]]:
    for each in found:
        if not each.agrees:
            figures = f"{each.paper:.3f}", f"{each.ours:.3f}", f"{each.score:+.1f}"
            yield [*_label(each.row), each.figure, *figures]


def _label(row: Row) -> list[str]:
    process, p, n, v = row.setting
    method = _NAMES.get(row.method, row.method)
    return [str(row.table), _NAMES[process], f"{p:g}", f"{n:,}", str(v), method]


def _write_every_row(found: list[Comparison]) -> None:
    with PAGE.with_name("rerun.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        setting = ["table", "process", "p", "n", "v", "method"]
        writer.writerow([*setting, "figure", "paper", "desq", "joint_error", "agrees"])
        for each in found:
            row, numbers = each.row, (each.paper, each.ours, each.joint_error)
            figures = (f"{number:.4g}" for number in numbers)
            writer.writerow(
                [row.table, *row.setting, row.method, each.figure, *figures, int(each.agrees)]
            )


def main() -> None:
    rows = published("estimates.csv") + published("intervals.csv")
    if not report(rows, simulate(rows, REPLICATIONS, SEED)):
        raise SystemExit(f"Fewer than {_REQUIRED:.0%} of the rows agree with the paper.")


if __name__ == "__main__":
    main()
