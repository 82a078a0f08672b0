"""The page for a power run, a null distribution or a sample size."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from desq import plot
from desq.estimate import Estimate, percent, rounded
from desq.power.design import DesignResult
from desq.power.nulls import NullDistribution, null_facts
from desq.power.result import PowerResult, PowerRow, power_facts
from desq.power.sample_size import SampleSize, size_facts
from desq.report.advice import findings
from desq.report.page import Page, Picture
from desq.util.table import tables_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HEADLINES = 4
_MOST_PICTURES = 8
_KINDS = " Raw power trusts the test's p-value; adjusted power holds its size to the level."

_Parts = tuple[list[str], list[tuple[str, Estimate]], list[Picture], int]


def power_page(result: DesignResult, title: str, options: Mapping[str, object]) -> Page:
    if isinstance(result, PowerResult):
        headlines, labelled, pictures, seed = _of_power(result)
    elif isinstance(result, NullDistribution):
        headlines, labelled, pictures, seed = _of_null(result)
    else:
        headlines, labelled, pictures, seed = _of_size(result)
    return Page(
        title,
        headlines[:_MOST_HEADLINES],
        findings(labelled),
        [size_facts(result).curve_table] if isinstance(result, SampleSize) else tables_in(result),
        pictures[:_MOST_PICTURES],
        {**options, "seed": seed},
    )


def _of_power(result: PowerResult) -> _Parts:
    facts = power_facts(result)
    rows, level = facts.rows(), facts.levels[0]
    first = [row for row in rows if row.level == level]
    leading = ["power", "size", "critical_value"]
    if "raw_power" in {row.quantity for row in first}:  # a p-value is only as good as its size
        leading = ["size", "raw_power", "power"]
    headlines = [
        f"At level {level:g}, the {_label(row, facts.tails)} is {_spoken(row.estimate)}."
        for quantity in leading
        for row in first
        if row.quantity == quantity
    ]
    kinds = _KINDS if {"power", "raw_power"} <= {row.quantity for row in rows} else ""
    pictures = [
        Picture(
            f"Power at level {each:g}, which is the dotted line.{kinds}",
            partial(_draw_power, result, each),
        )
        for each in facts.levels
        if facts.alternatives
    ]
    labelled = [(f"{_label(row, facts.tails)} at {row.level:g}", row.estimate) for row in rows]
    return headlines, labelled, pictures, facts.seed


def _of_null(result: NullDistribution) -> _Parts:
    facts = null_facts(result)
    names = facts.names
    headlines = [
        f"Under the null, the 0.95 quantile of {name} is {_spoken(result.quantile(0.95, name))}."
        for name in names
    ]
    labelled = [
        (f"{quantity} of {name}" if p is None else f"{p:g} quantile of {name}", estimate)
        for name in names
        for quantity, p, estimate in facts.estimates(name)
    ]
    pictures = [
        Picture(
            f"{name}: the dashes mark its 0.025 and 0.975 quantiles.",
            partial(_draw_null, result, name),
        )
        for name in names
    ]
    return headlines, labelled, pictures, facts.seed


def _of_size(result: SampleSize) -> _Parts:
    picture = Picture(
        "The dotted line is the power wanted. Short runs, far from it, have wider bands.",
        lambda ax: plot.power_curve(result, ax=ax),
    )
    facts = size_facts(result)
    labelled = [(f"smallest {facts.over}", result.estimate)]
    return [facts.headline, *facts.notes], labelled, [picture], facts.seed


def _draw_power(result: PowerResult, level: float, ax: Axes) -> None:
    plot.power_curve(result, level=level, ax=ax)


def _draw_null(result: NullDistribution, name: str, ax: Axes) -> None:
    plot.null_histogram(result, name=name, ax=ax)


def _label(row: PowerRow, tails: Mapping[str, str]) -> str:
    words = [row.title(tails[row.test])]
    if len(tails) > 1:
        words.append(f"of {row.subject}")
    if row.alternative is not None:
        words.append(f"against the alternative {row.against}")
    return " ".join(words)


def _spoken(estimate: Estimate) -> str:
    value, low, high = rounded(estimate)
    return (
        value
        if low == high
        else f"{value} ({low} to {high}, at {percent(estimate.confidence)} confidence)"
    )
