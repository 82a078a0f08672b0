"""Days, cycles and unfinished customers, read from a log with no option but its columns.

Times are in minutes. The truths come from a far longer run of the same queue.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import desq
from desq.study.queue.kernels import idle_servers, serve
from desq.util.arrays import Floats
from studies._publish import markdown_table, publish
from studies.coverage.tally import PAGE, Outcome, Score, repeat, share

_DAY, _SHIFT, _HOUR = 1440, 480, 60
_QUESTIONS = ("mean", "p50", "p90", "p99", "busiest hour", "quiet hour")

Service = Callable[[np.random.Generator, int], Floats]


def _gamma(rng: np.random.Generator, n: int) -> Floats:
    return rng.gamma(2, 0.5, n)


def _pareto(rng: np.random.Generator, n: int) -> Floats:
    return 0.6 * (1 + rng.pareto(2.5, n))


def _with_breakdowns(rng: np.random.Generator, n: int) -> Floats:
    return 0.95 * rng.exponential(size=n) + (rng.random(n) < 0.001) * rng.exponential(50, n)


@dataclass(frozen=True)
class Setting:
    name: str
    days: int
    load: float
    swing: float = 0.6  # of the arrival rate about its mean
    is_cycle: bool = True  # or else each day starts empty, and lasts a shift
    volume: float = 0  # the days' coefficient of variation
    is_cut_off: bool = False  # those still waiting at closing time have no end
    servers: int = 5
    work: float = 20
    service: Service = _gamma

    def log(self, rng: np.random.Generator, days: int) -> dict[str, Floats]:
        length = _DAY if self.is_cycle else _SHIFT
        top = self.load * self.servers / self.work * (1 + self.swing)
        volumes = np.maximum(1 + self.volume * rng.standard_normal(days), 0.1)
        day = np.repeat(np.arange(days), rng.poisson(top * length * volumes))
        hour = rng.random(len(day))
        kept = rng.random(len(day)) * (1 + self.swing) < 1 - self.swing * np.cos(2 * np.pi * hour)
        day, came = day[kept], np.sort((day * (1 if self.is_cycle else 50) + hour)[kept] * length)
        waits, services = np.empty(len(came)), self.work * self.service(rng, len(came))
        serve(np.diff(came, prepend=0), services, idle_servers(self.servers), waits)
        came = came if self.is_cycle else came % length
        return {"day": day, "came": came, "seen": came + waits}


SETTINGS = (
    Setting("Cycle that clears each night, 30 days", 30, 0.7),
    Setting("Cycle that clears each night, 45 days", 45, 0.7),
    Setting("Cycle at load 0.9, 60 days", 60, 0.9),
    Setting("10 like days", 10, 0.75, is_cycle=False),
    Setting("30 like days", 30, 0.75, is_cycle=False),
    Setting("30 days at a level rate", 30, 0.85, swing=0, is_cycle=False),
    Setting("30 days cut off at load 1", 30, 1, swing=0, is_cycle=False, is_cut_off=True),
    Setting("30 days cut off at load 1.2", 30, 1.2, swing=0, is_cycle=False, is_cut_off=True),
    Setting("10 days whose volume varies by 20%", 10, 0.75, is_cycle=False, volume=0.2),
    Setting("30 days whose volume varies by 20%", 30, 0.75, is_cycle=False, volume=0.2),
    Setting("10 such days, 40 servers", 10, 0.6, is_cycle=False, volume=0.2, servers=40),
    Setting("30 such days, 40 servers", 30, 0.6, is_cycle=False, volume=0.2, servers=40),
    Setting(
        "Rare breakdowns, 20,000 waits", 20, 0.7, 0, servers=1, work=1, service=_with_breakdowns
    ),
    Setting("Pareto 2.5 service, 20,000 waits", 20, 0.7, 0, servers=1, work=1, service=_pareto),
    Setting("Pareto 2.5 service, 200,000 waits", 200, 0.7, 0, servers=1, work=1, service=_pareto),
)


def main(runs: int) -> None:
    rows = []
    for setting in SETTINGS:
        scores = repeat(setting.name, runs, partial(_ask, setting, _truths(setting)))
        rows.append([setting.name, *(_cell(scores.get(each)) for each in _QUESTIONS)])
        print(*rows[-1], sep=" | ", flush=True)
    alarms = repeat("alarms", runs, _alarms)
    worst = max(score.ok for name, score in alarms.items() if name.startswith("overload"))
    found = max(score.ok for name, score in alarms.items() if name.startswith("false"))
    publish(
        PAGE,
        "days",
        f"Coverage / says `ok` / says `ok` and misses, in percent of {runs:,} runs:\n\n"
        f"{markdown_table(['Setting', *_QUESTIONS], rows)}\n\nA cycle at load 1.03 says `ok` in "
        f"{share(worst)} of runs. A cycle is found where there is none in at most {share(found)}, "
        "with exact times or with times rounded to whole units.",
    )


def _cell(score: Score | None) -> str:
    shares = (score.coverage, score.ok, score.ok_and_miss) if score else ()
    return " / ".join(f"{100 * each:.0f}" for each in shares)


def _truths(setting: Setting) -> dict[str, tuple[dict[str, Any], float]]:
    """For each question, what to ask the results for and the right answer."""
    log = setting.log(np.random.default_rng(0), 40_000 // max(setting.servers // 10, 1))
    waits = log["seen"] - log["came"]
    truths: dict[str, tuple[dict[str, Any], float]] = {"mean": ({}, waits.mean())}
    if setting.service is _pareto:  # by Pollaczek and Khinchine: no run is long enough
        return {"mean": ({}, setting.load * 1.8 / (2 * (1 - setting.load)))}
    for p in (0.5, 0.9, 0.99):
        truths[f"p{100 * p:.0f}"] = {"p": p}, np.quantile(waits, p)
    if setting.swing:
        hours = (log["came"] % _DAY // _HOUR).astype(int)
        means = np.bincount(hours, waits) / np.bincount(hours)
        quiet = np.where(means > 0, means, np.inf).argmin()
        for name, hour in (("busiest hour", means.argmax()), ("quiet hour", quiet)):
            truths[name] = {"labels": {"from": int(hour) * _HOUR}}, means[hour]
    return truths


def _ask(
    setting: Setting, truths: dict[str, tuple[dict[str, Any], float]], rng: np.random.Generator
) -> Iterator[tuple[str, Outcome]]:
    log = setting.log(rng, setting.days)
    if setting.is_cut_off:
        log["seen"] = np.where(log["seen"] < _SHIFT, log["seen"], np.nan)
    results = desq.analyze(
        log,
        start="came",
        end="seen",
        replication=None if setting.is_cycle else "day",
        every=_HOUR if setting.swing else None,
    )
    for name, (question, truth) in truths.items():
        yield name, ([results.estimate("value", **question)], [truth])


def _alarms(rng: np.random.Generator) -> Iterator[tuple[str, Outcome]]:
    """``ok`` stands for the false alarm."""
    for days in (14, 45):
        log = Setting("", days, 1.03).log(rng, days)
        results = desq.analyze(log, start="came", end="seen")
        for p in (None, 0.5, 0.9):
            yield f"overload {days} {p}", ([results.estimate("value", p)], [np.nan])
    for work in (20, 2):
        log = Setting("", 7, 0.7, swing=0, work=work).log(rng, 7)
        for name, times in (("exact", log), ("rounded", {k: x.round() for k, x in log.items()})):
            row = desq.analyze(times, start="came", end="seen").to_dict()["results"][0]
            verdict = desq.Verdict("ok" if row["horizon"] == "cycle" else "too_short")
            yield f"false {name} {work}", ([desq.Estimate(0, 0, 0, 0.95, 1, "", verdict)], [0])
