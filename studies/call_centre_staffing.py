"""How many agents a call centre needs, and how far Erlang's C formula is from the answer."""

from pathlib import Path

from desq import Decision, run_study
from studies._publish import markdown_table, publish
from studies.staffing_accuracy import erlang_servers

MEAN_CALL, LONGEST_WAIT = 4, 2


def _agents(decision: Decision) -> str:
    return f"{decision.value}" if decision.certain else f"{decision.value} (in doubt)"


def main() -> None:
    patient = run_study(Path(__file__).with_suffix(".toml"))
    by_rate: dict[float, list[Decision]] = {}
    for decision in patient.decisions:
        by_rate.setdefault(decision.given["arrival_rate"], []).append(decision)
    impatient = run_study(
        "call_centre",
        [
            {
                "arrival_rate": rate,
                "servers": range(3 * int(rate), 6 * int(rate)),
                "until": 6000 / rate,
            }
            for rate in by_rate
        ],
        parameters={"mean_call": MEAN_CALL, "mean_patience": 3},
        target="mean(abandoned_share) <= 5%",
        metrics=["abandoned_share"],
        limit=32,
    )
    rows = [
        [
            rate,
            erlang_servers(rate * MEAN_CALL, 0.95, LONGEST_WAIT / MEAN_CALL),
            *map(_agents, [*decisions, hanging_up]),
        ]
        for (rate, decisions), hanging_up in zip(by_rate.items(), impatient.decisions, strict=True)
    ]
    header = [
        "Calls a minute",
        "Erlang C",
        "Lognormal, cv 0.5",
        "Lognormal, cv 2",
        "At most 5% hang up",
    ]
    publish("background/studies.md", "staffing", markdown_table(header, rows))


if __name__ == "__main__":
    main()
