"""Repeating an experiment, and scoring its estimates."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from desq import Estimate

PAGE = "coverage.md"

Key = TypeVar("Key", bound=Hashable)
Outcome = tuple[Sequence[Estimate], Sequence[float]]  # intervals that must all hold, and the truths


@dataclass(frozen=True)
class Score:
    coverage: float  # an infinite bound is a miss
    ok: float
    ok_and_miss: float
    not_stationary: float
    width: float  # the mean half-width over 1.96 standard deviations of the estimate
    n: float

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Score":
        held = np.array([all(map(holds, *outcome)) for outcome in outcomes])
        ok = np.array([all(each.verdict == "ok" for each in found) for found, _ in outcomes])
        first = [found[0] for found, _ in outcomes]
        spread = 1.96 * np.std([estimate.value for estimate in first], ddof=1)
        half_width = np.mean([estimate.half_width for estimate in first])
        return cls(
            held.mean(),
            ok.mean(),
            (ok & ~held).mean(),
            float(np.mean([estimate.verdict == "not_stationary" for estimate in first])),
            float(half_width / spread) if spread else np.nan,
            float(np.median([estimate.n + estimate.warmup for estimate in first])),
        )


def holds(estimate: Estimate, truth: float) -> bool:
    return bool(np.isfinite(estimate.half_width) and estimate.low <= truth <= estimate.high)


def repeat(
    name: str, runs: int, experiment: Callable[[np.random.Generator], Iterable[tuple[Key, Outcome]]]
) -> dict[Key, Score]:
    """Score each key's outcomes over ``runs`` independent streams, seeded by ``name``."""

    def once(run: int) -> list[tuple[Key, Outcome]]:
        return list(experiment(np.random.default_rng([zlib.crc32(name.encode()), run])))

    outcomes = defaultdict(list)
    for found in Parallel(n_jobs=-1, return_as="generator")(map(delayed(once), range(runs))):
        for key, outcome in found:
            outcomes[key].append(outcome)
    return {key: Score.of(found) for key, found in outcomes.items()}


def share(value: float) -> str:
    return f"{value:.1%}"


def span(values: Iterable[float], show: Callable[[float], str] = share) -> str:
    ordered = sorted(values)
    low, high = show(ordered[0]), show(ordered[-1])
    return low if low == high else f"{low} to {high}"
