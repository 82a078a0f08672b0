"""Independent replications as one thing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from desq.monitors import base
from desq.monitors.base import Questions, RunMonitor
from desq.monitors.verdicts import Basis
from desq.options import Warmup
from desq.stats.batches import Replications
from desq.stats.steadiness import Pattern, are_copies, common_warmup, diagnose_together, worst
from desq.util.errors import InputError


class Pool(Questions):
    """Answers a monitor's questions from all replications together. Made by ``pool``.

    Examples
    --------
    >>> import desq
    >>> desq.pool([desq.Monitor(), desq.Monitor()])
    <Pool of 2 replications with 0 observations>
    """

    def __init__(self, monitors: list[RunMonitor]) -> None:
        self._monitors = monitors
        self.name = monitors[0].name

    def __len__(self) -> int:
        return sum(map(len, self._monitors))

    def __repr__(self) -> str:
        return f"<Pool of {len(self._monitors):,} replications with {len(self):,} observations>"

    def _basis(self, warmup: Warmup) -> Basis:
        monitors = self._monitors
        basis = pooled_basis(monitors, [warmup] * len(monitors), must_settle=warmup is not None)
        return replace(basis, was_stopped=basis.was_stopped or self._was_stopped)


def members_of(source: RunMonitor | Pool) -> list[RunMonitor]:
    return source._monitors if isinstance(source, Pool) else [source]


def pooled_basis(
    monitors: Sequence[RunMonitor], warmups: Sequence[Warmup], *, must_settle: bool
) -> Basis:
    """Each replication is cut by its own warm-up, and "auto" finds one for them all."""
    is_level = base.is_level(monitors[0])
    cuts = list(map(base.given_cut, monitors, warmups))
    runs = list(map(base.sample_of, monitors, cuts))
    cut = max(cuts)
    found = common_warmup(runs) if must_settle and "auto" in warmups else 0
    if found:
        cut = found if is_level else math.ceil(found)
        runs = [base.sample_of(monitor, cut) for monitor in monitors]
    facts = list(map(base.facts_of, monitors))
    pattern = Pattern.STEADY
    if must_settle or facts[0].is_sorted:
        pattern = worst(diagnose_together(runs), base.known_pattern(facts))
    if are_copies(runs):
        pattern = Pattern.REPEATED
    limits = min(each.low for each in facts), max(each.high for each in facts)
    was_stopped = any(map(base.was_stopped, monitors))
    is_heavy = 2 * sum(each.has_heavy_jumps for each in facts) > len(facts)
    batches = Replications(runs)
    return Basis(batches, pattern, cut, found > 0, is_level, was_stopped, limits, is_heavy)


def pool(monitors: Iterable[RunMonitor | Pool]) -> Pool:
    """Treat the monitors as independent replications of one scenario.

    Quantiles are those of all observations together, and the error comes from the differences
    between replications. Ask with ``warmup=None`` if each replication is a whole day.
    Two replications give an interval, and ``ok`` needs five.

    Parameters
    ----------
    monitors : list of Monitor, or of LevelMonitor
        They may differ in length, and what they record later counts too.

    Examples
    --------
    >>> import desq
    >>> def day(seed, rate=7):
    ...     waits = desq.Monitor()
    ...     waits.extend(desq.reference.MM1(rate, 10).sample(2000, rng=seed))
    ...     return waits
    >>> pool(map(day, range(10))).quantile(0.9, warmup=None).n
    20000
    """
    if not isinstance(monitors, Iterable):
        raise InputError("pool takes a list of monitors, one for each replication.")
    members: list[RunMonitor] = []
    for member in monitors:
        if not isinstance(member, RunMonitor | Pool):
            raise InputError(
                f"Cannot pool a {type(member).__name__}: pass Monitors or LevelMonitors."
            )
        members += members_of(member)
    if not members:
        raise InputError("There is nothing to pool: pass one monitor for each replication.")
    if len(set(map(base.is_level, members))) > 1:
        raise InputError("Cannot pool a Monitor with a LevelMonitor: pool each kind on its own.")
    if len(set(map(id, members))) < len(members):
        raise InputError("The same monitor is there twice: give each replication its own.")
    return Pool(members)
