"""The pictures of the README and of the pages on plots: ``python -m studies.pictures``."""

import runpy

import numpy as np
from matplotlib.figure import Figure

from desq import plot, watch
from desq.monitors.max_transform import MaxTransformMonitor
from desq.monitors.monitor import Monitor
from desq.reference import MM1
from desq.usercode.loader import bundled_models
from studies._publish import DOCS

_SEED = 0
_CUSTOMERS = 1_000_000
_QUEUE = MM1(arrival_rate=9, service_rate=10)


def tail() -> Figure:
    waits = Monitor()
    waits.extend(_QUEUE.sample(_CUSTOMERS, rng=_SEED))
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    ax = plot.tail(waits, 0.999, label="desq's estimate", ax=figure.add_subplot())
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    xs = np.linspace(0, ax.get_xlim()[1])
    exact = [_QUEUE.fraction_above(x) for x in xs]
    ax.plot(xs, exact, color="#d55e00", linewidth=1.2, zorder=1.5, label="exact")
    answer = waits.quantile(0.99)
    ax.plot([answer.low, answer.high], [0.01] * 2, "|-", color="black", markersize=8)
    ax.annotate(
        f"0.99 quantile: {answer:.2f}\nexact: {_QUEUE.quantile(0.99):.2f}",
        (answer.low, 0.01),
        xytext=(-12, -4),
        textcoords="offset points",
        ha="right",
        va="top",
    )
    ax.set_title("A million waits in an M/M/1 queue at load 0.9", loc="left", fontweight="bold")
    ax.set(xlabel="wait", ylabel="share who wait longer")
    ax.legend(frameon=False)
    return figure


def run() -> Figure:
    waits = Monitor()
    waits.extend(_QUEUE.sample(_CUSTOMERS // 5, rng=_SEED, jobs=200))
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    plot.timeline(waits, ax=figure.add_subplot(121))
    plot.narrowing(waits, 0.9, ax=figure.add_subplot(122))
    return figure


def max_transform() -> Figure:
    monitor = MaxTransformMonitor(0.99, 2 * _CUSTOMERS)
    monitor.extend(_QUEUE.sample(2 * _CUSTOMERS, rng=_SEED))
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    plot.periodogram(monitor, ax=figure.add_subplot(121))
    plot.group_quantiles(monitor, ax=figure.add_subplot(122))
    return figure


def hospital() -> Figure:
    with watch() as watched:
        runpy.run_path(str(bundled_models()["hospital"]), run_name="__main__")
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    plot.profile(watched.report(), "doctor.wait", ax=figure.add_subplot())
    return figure


def main() -> None:
    for draw in (hospital, tail, run, max_transform):
        path = DOCS / "images" / f"{draw.__name__}.png"
        draw().savefig(path, dpi=110, metadata={"Software": None})
        print(f"Wrote {path.relative_to(DOCS.parent)}")


if __name__ == "__main__":
    main()
