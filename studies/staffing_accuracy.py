"""How often a study's target finds the number of servers that Erlang's C formula gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import count
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from desq import run_study
from desq.parallel import executor
from desq.reference import MMc
from studies._publish import markdown_table, publish


@dataclass(frozen=True)
class Setting:
    name: str
    runs: int
    model: str = "queue"
    customers: int | None = None
    limit: int | None = None
    is_near_tie: bool = False


SETTINGS = (
    Setting("Compiled queue, all defaults", 39),
    Setting("Compiled queue, 20,000 customers a replication", 78, customers=20_000),
    Setting("SimPy model, 5,000 customers, limit 64", 13, "mmc", customers=5000, limit=64),
    Setting("Near ties, 20,000 customers, limit 64", 26, "queue", 20_000, 64, is_near_tie=True),
)


class Trial(NamedTuple):
    is_right: bool
    is_certain: bool
    is_safe: bool  # what it called safe does meet the target
    replications: int


def erlang_servers(offered: float, p: float, bound: float) -> int:
    stable = count(math.floor(offered) + 1)
    return next(servers for servers in stable if MMc(offered, 1, servers).quantile(p) <= bound)


def trial(setting: Setting, seed: int) -> Trial:
    rng = np.random.default_rng([SETTINGS.index(setting), seed])
    offered, bound = np.exp(rng.uniform(np.log([1, 0.05]), np.log([50, 2]))).tolist()
    percent = int(rng.choice([80, 90, 95, 99]))
    right = erlang_servers(offered, percent / 100, bound)
    if setting.is_near_tie and (reached := MMc(offered, 1, right).quantile(percent / 100)):
        bound = reached * rng.uniform(0.98, 1.02)
        right = erlang_servers(offered, percent / 100, bound)
    study = run_study(
        setting.model,
        _grid(setting, offered),
        target=f"p{percent}(wait) <= {bound}",
        metrics=["wait"],
        limit=setting.limit,
        seed=seed,
        workers=1,
    )
    decision = study.decisions[0]
    is_safe = decision.safe is None or decision.safe >= right
    return Trial(decision.value == right, decision.certain, is_safe, study.to_dict()["work"]["ran"])


def _grid(setting: Setting, offered: float) -> Mapping[str, Any]:
    if setting.customers is None:
        return {"arrival_rate": offered}
    if setting.model == "queue":
        return {"arrival_rate": offered, "customers": setting.customers}
    servers = range(1, math.ceil(offered + 4 * math.sqrt(offered) + 5))
    return {"arrival_rate": offered, "until": setting.customers / offered, "servers": servers}


def _row(setting: Setting, trials: list[Trial]) -> list[object]:
    right = sum(each.is_right for each in trials)
    return [
        setting.name,
        len(trials),
        f"{right} ({right / len(trials):.0%})",
        sum(not each.is_certain for each in trials),
        sum(each.is_certain and not each.is_right for each in trials),
        sum(not each.is_safe for each in trials),
        f"{median(each.replications for each in trials):.0f}",
    ]


def main() -> None:
    rows = []
    with executor() as pool:
        for setting in SETTINGS:
            trials = [each for _, each in pool.map(partial(trial, setting), range(setting.runs))]
            rows.append(_row(setting, trials))
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Setting", "Runs", "Right", "In doubt", "Certain but wrong", "Safe but not"]
    table = markdown_table([*header, "Median replications"], rows)
    publish("background/studies.md", "accuracy", table)


if __name__ == "__main__":
    main()
