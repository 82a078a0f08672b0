"""Runs that start in steady state: quantiles, means, shares and simultaneous intervals."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import desq
from studies._publish import DOCS, markdown_table, publish
from studies.coverage.processes import PROCESSES
from studies.coverage.tally import PAGE, Outcome, Score, repeat, share, span

Lengths = dict[int, list[float]]

_PUBLISHED = Path(__file__).parent.parent / "heidelberger_lewis" / "intervals.csv"
_PAPER_NAMES = {
    "near.95": "NEAR(1) 0.95",
    "near.995": "NEAR(1) 0.995",
    "gnear.995": "GNEAR(1) 0.995",
    "mm1": "M/M/1",
    "mh2": "M/H2/1",
}
_OTHERS: dict[str, Lengths] = {
    "M/M/1 at load 0.3": {2000: [0.5, 0.9, 0.999], 50_000: [0.75, 0.999]},
    "M/M/1 at load 0.95": {200_000: [0.5, 0.9, 0.99]},
    "M/M/20 at load 0.9": {50_000: [0.5, 0.9, 0.99]},
    "M/M/1, negated": {14_000: [0.1, 0.5], 138_000: [0.01]},
    "M/M/1, integers": {14_000: [0.5, 0.9], 224_000: [0.5, 0.99]},
    "Pareto 2.5, dependent": {10_000: [0.9, 0.999], 100_000: [0.01, 0.99, 0.999]},
    "AR(1) 0.99": {5000: [0.05, 0.5], 50_000: [0.01, 0.5]},
    "Normal, independent": {50: [0.5], 200: [0.5, 0.99], 100_000: [0.001, 0.5, 0.9]},
}
_TOGETHER = (0.5, 0.9, 0.99)
_QUESTIONS = ("quantile", "fraction_above", "mean", "simultaneous")


class Setting(NamedTuple):
    process: str
    question: str
    p: float | None
    n: int


def main(runs: int) -> None:
    with _PUBLISHED.open() as file:
        rows = [
            (row["table"], _PAPER_NAMES[row["process"]], float(row["p"]), int(row["n"]))
            for row in csv.DictReader(file)
        ]
    designs: dict[str, Lengths] = defaultdict(lambda: defaultdict(list))
    for process, p, n in dict.fromkeys(row[1:] for row in rows):
        designs[process][n].append(p)
    scores: dict[Setting, Score] = {}
    for process, lengths in (designs | _OTHERS).items():
        scores |= repeat(process, runs, partial(_ask_all, process, dict(lengths)))
    longest = {(process, p): n for table, process, p, n in sorted(rows) if table in "56"}
    _write_csv(scores)
    _plot(scores, runs)
    publish(PAGE, "steady", _summary(scores, runs))
    publish(PAGE, "longest", _longest(scores, longest))


def _ask_all(
    name: str, lengths: Lengths, rng: np.random.Generator
) -> Iterator[tuple[Setting, Outcome]]:
    """Shorter runs are the beginnings of the longest, so each setting's runs stay independent."""
    process, monitor = PROCESSES[name], desq.Monitor()
    values = process.sample(max(lengths), rng=rng)
    for n, ps in sorted(lengths.items()):
        monitor.extend(values[len(monitor) : n])
        for p, estimate in zip(ps, monitor.quantiles(ps), strict=True):
            x = process.quantile(p)
            yield Setting(name, "quantile", p, n), ([estimate], [x])
            outcome = [monitor.fraction_above(x)], [process.fraction_above(x)]
            yield Setting(name, "fraction_above", p, n), outcome
        yield Setting(name, "mean", None, n), ([monitor.mean()], [process.mean()])
        truths = [process.quantile(p) for p in _TOGETHER]
        together = monitor.quantiles(_TOGETHER, simultaneous=True)
        yield Setting(name, "simultaneous", None, n), (together, truths)


def _summary(scores: dict[Setting, Score], runs: int) -> str:
    rows = []
    for question in _QUESTIONS:
        for label, is_paper in (("the paper's", True), ("others", False)):
            chosen = [
                score
                for setting, score in scores.items()
                if setting.question == question and (setting.process not in _OTHERS) == is_paper
            ]
            worst = share(max(score.ok_and_miss for score in chosen))
            coverage = span(score.coverage for score in chosen)
            rows.append([f"`{question}`", f"{len(chosen)}, {label}", coverage, worst])
    header = [
        "Question",
        "Settings",
        f"Coverage, {runs:,} runs each",
        "Says `ok` and misses, at worst",
    ]
    return markdown_table(header, rows)


def _longest(scores: dict[Setting, Score], longest: dict[tuple[str, float], int]) -> str:
    rows = []
    for (process, p), n in longest.items():
        score = scores[Setting(process, "quantile", p, n)]
        rows.append(
            [process, p, f"{n:,}", share(score.coverage), share(score.ok), f"{score.width:.2f}"]
        )
    return markdown_table(["Process", "p", "N", "Coverage", "Says `ok`", "Width"], rows)


def _write_csv(scores: dict[Setting, Score]) -> None:
    columns = ("coverage", "ok", "ok_and_miss", "not_stationary", "width")
    with (DOCS / "coverage.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*Setting._fields, *columns])
        for setting, score in scores.items():
            writer.writerow([*setting, *(f"{asdict(score)[column]:.3f}" for column in columns)])


def _plot(scores: dict[Setting, Score], runs: int) -> None:
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    names = list(dict.fromkeys(setting.process for setting in scores))
    for offset, (question, marker) in enumerate(zip(_QUESTIONS, "o^sD", strict=True)):
        chosen = [pair for pair in scores.items() if pair[0].question == question]
        coverages = [100 * score.coverage for _, score in chosen]
        places = [names.index(setting.process) + 0.18 * (offset - 1.5) for setting, _ in chosen]
        axes.plot(coverages, places, marker, markersize=3.5, alpha=0.7, label=question)
    noise = 196 * (0.95 * 0.05 / runs) ** 0.5
    axes.axvspan(95 - noise, 95 + noise, color="0.92", zorder=0, label="95%, give or take chance")
    axes.axvline(90, color="0.5", linestyle=":")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Coverage of nominal 95% intervals (%)", xlim=(86, 100.4))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=8.5)
    figure.savefig(DOCS / "images" / "coverage.png", dpi=110)
