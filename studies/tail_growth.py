"""How the 0.99 quantile of the wait at one server grows with load and with service variability."""

from matplotlib.figure import Figure

from desq import plot, run_study
from desq.reference import MM1
from studies._publish import DOCS, markdown_table, publish

LOADS, CVS = (0.5, 0.6, 0.7, 0.8, 0.9), (0, 1, 2)


def main() -> None:
    study = run_study(
        "queue",
        {"load": LOADS, "cv": CVS},
        parameters={"service": "gamma(mean=1, cv=cv)"},
        quantiles=[0.99],
        precision=0.05,
    )
    rows = [
        [
            load,
            *(f"{study.estimate('wait', 0.99, load=load, cv=cv):.2f}" for cv in CVS),
            f"{MM1(load, 1).quantile(0.99):.2f}",
        ]
        for load in LOADS
    ]
    header = ["Load", *(f"cv {cv}" for cv in CVS), "Exact, cv 1"]
    publish("background/studies.md", "tail", markdown_table(header, rows))
    figure = Figure(figsize=(5.5, 3.4), layout="constrained")
    plot.study(study, "wait", 0.99, x="load", ax=figure.add_subplot())
    figure.savefig(DOCS / "images" / "study-tail.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
