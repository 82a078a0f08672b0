"""How often the cheapest mix is right, on lines of M/M/c stations, where Jackson gives it exactly.

The model passes each customer through compiled stations, so that a trial takes seconds.
"""

import itertools
import math
from statistics import median
from typing import NamedTuple

import numpy as np

from desq import run_study
from desq.parallel import executor
from desq.reference import MMc
from desq.study.queue.kernels import idle_servers, serve
from studies._publish import markdown_table, publish

SHAPES = ((3, 8), (4, 6), (4, 8))  # stations, and candidates at each
TRIALS, CUSTOMERS = 14, 10_000


class Trial(NamedTuple):
    is_right: bool
    is_certain: bool
    spent: float  # as a share of the full grid at 10 replications each


def line(rng: np.random.Generator, works: list[float], **servers: int) -> float:
    came = times = rng.exponential(size=CUSTOMERS).cumsum()
    for work, size in zip(works, servers.values(), strict=True):
        order, services, waits = np.argsort(times), rng.exponential(work, CUSTOMERS), 0 * times
        serve(np.diff(times[order], prepend=0), services[order], idle_servers(size), waits)
        times = times + services + waits[np.argsort(order)]
    return float((times - came)[CUSTOMERS // 10 : -CUSTOMERS // 10].mean())


def trial(task: tuple[int, int, int]) -> Trial:
    stations, sizes, seed = task
    rng = np.random.default_rng(task)
    works = (rng.integers(1, 6, stations) + rng.uniform(0.1, 0.7, stations)).tolist()
    prices = {f"station{n}": int(rng.integers(1, 10)) for n in range(stations)}
    ranges = [range(math.ceil(work), math.ceil(work) + sizes) for work in works]
    bound = sum(works) * rng.uniform(1.05, 1.4)

    def meets(mix: tuple[int, ...]) -> bool:
        waits = (MMc(1, 1 / work, size).mean() for work, size in zip(works, mix, strict=True))
        return sum(works) + sum(waits) <= bound

    def cost(mix: tuple[int, ...]) -> float:
        return float(np.dot(mix, list(prices.values())))

    best = next(filter(meets, sorted(itertools.product(*ranges), key=cost)))
    study = run_study(
        line,
        dict(zip(prices, ranges, strict=True)),
        parameters={"works": works},
        cost=prices,
        target=f"mean(output) <= {bound}",
        warmup=None,
        seed=seed,
        workers=1,
    )
    decision = study.decisions[0]
    choice = tuple((decision.choice or {}).values())
    is_right = bool(choice) and meets(choice) and cost(choice) == cost(best)
    return Trial(is_right, decision.certain, study.to_dict()["work"]["ran"] / 10 / sizes**stations)


def main() -> None:
    rows = []
    with executor() as pool:
        for stations, sizes in SHAPES:
            tasks = [(stations, sizes, seed) for seed in range(TRIALS)]
            trials = [each for _, each in pool.map(trial, tasks)]
            spent = [each.spent for each in trials]
            rows.append(
                [
                    f"{sizes**stations:,} at {stations} stations",
                    TRIALS,
                    sum(each.is_right for each in trials),
                    sum(not each.is_certain for each in trials),
                    sum(each.is_certain and not each.is_right for each in trials),
                    f"{median(spent):.1%}, at most {max(spent):.1%}",
                ]
            )
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Combinations", "Trials", "Right", "In doubt", "Certain but wrong", "Work"]
    publish("background/studies.md", "mixes", markdown_table(header, rows))


if __name__ == "__main__":
    main()
