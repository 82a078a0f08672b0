"""A call centre's roster beside Erlang C's, and rosters against an exact answer."""

import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import poisson

from desq import plot, run_study
from desq.stats.erlang import erlang_staff
from desq.util.arrays import Floats, Ints
from studies._publish import DOCS, markdown_table, publish

PAGE = "background/studies.md"
STEP, LENGTH, FINER = 0.1, 24, 50


def _periods(edges: Floats, **columns: Any) -> list[dict[str, float]]:
    table = {"from": edges[:-1], "to": edges[1:], **columns}
    return [{name: float(x[n]) for name, x in table.items()} for n in range(len(edges) - 1)]


def call_centre() -> None:
    """Twelve hours in minutes, with a peak in the morning and a lower one in the afternoon."""
    edges, n = np.arange(0.0, 721, 30), np.arange(24)
    shape = np.exp(-(((n - 6) / 4) ** 2)) + 0.7 * np.exp(-(((n - 15) / 5) ** 2)) + 0.1
    calls = (5000 * shape / shape.sum()).round()
    day = {"arrival_rate": _periods(edges, calls=calls), "service": "lognormal(mean=4, cv=1)"}
    erlang = np.array([erlang_staff(4 * each / 30, 0.5 / 4, 0.8) for each in calls])
    rows = []
    for callers, more in (("wait for ever", {}), ("hang up after 3 minutes", {"patience": 3})):
        start = time.perf_counter()
        found = run_study(
            "queue",
            parameters=day | more,
            roster="servers",
            every=30,
            target="within(wait, 0.5) >= 0.8",
        )
        seconds = time.perf_counter() - start
        own = np.array([step["capacity"] for step in found.decisions[0].roster or ()])
        for name, staff in ((f"desq's, in {seconds:.0f} s", own), ("Erlang C's", erlang)):
            roster = {"servers": _periods(edges, capacity=staff)}
            check = run_study(
                "queue",
                parameters=day | more | roster,
                every=30,
                within=0.5,
                replications=500,
                seed=1,
            )
            levels = [
                check.estimate("wait", within=0.5, labels={"from": t}).value for t in edges[:-1]
            ]
            rows.append([callers, name, staff.sum() / 2, f"{min(levels):.0%} to {max(levels):.0%}"])
    header = ["Callers", "Roster", "Agent-hours", "Answered in time, by half-hour"]
    publish(PAGE, "staffing", markdown_table(header, rows))
    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    plot.roster(found, ax=figure.add_subplot())
    figure.savefig(DOCS / "images" / "roster.png", dpi=110, metadata={"Software": None})


def _delays(rates: Floats, staff: Ints) -> Floats:
    """The exact share who must wait in each step: the number present is Poisson."""
    present, means = 0.0, []
    for rate in rates:
        means.append(rate + (present - rate) * np.exp(-STEP * (np.arange(FINER) + 0.5) / FINER))
        present = rate + (present - rate) * np.exp(-STEP)
    return poisson.sf(staff[:, None] - 1, means).mean(axis=1)


def exact_case() -> None:
    edges = np.linspace(0, LENGTH, round(LENGTH / STEP) + 1).round(9)
    rates = 100 + 20 * np.sin(edges[:-1] + STEP / 2)
    by_staff = np.array([_delays(rates, np.full(len(rates), staff)) for staff in range(200)])
    rows = []
    for delay in (0.1, 0.5, 0.9):
        study = run_study(
            "queue",
            parameters={"arrival_rate": _periods(edges, rate=rates), "patience": 1},
            roster="servers",
            every=STEP,
            target=f"within(wait, 0) >= {1 - delay:g}",
        )
        own = np.array([step["capacity"] for step in study.decisions[0].roster or ()])
        right = (by_staff <= delay).argmax(axis=0).sum()
        erlang = np.array([erlang_staff(rate, 0, 1 - delay) for rate in rates])
        cells = [
            f"{staff.sum() / right - 1:+.1%}; {_delays(rates, staff).max():.3f}"
            for staff in (own, erlang)
        ]
        rows.append([delay, f"{right * STEP:,.1f}", *cells])
    header = [
        "Most who may wait",
        "Right staff time",
        "desq: excess; worst step",
        "Erlang C: the same",
    ]
    publish(PAGE, "rosters", markdown_table(header, rows))


if __name__ == "__main__":
    call_centre()
    exact_case()
