"""Independent replications as one thing."""

from collections.abc import Iterable

import numpy as np

from desq.monitors.base import Questions, RunMonitor
from desq.monitors.series import Warmup
from desq.monitors.verdicts import Basis
from desq.stats.batches import Replications
from desq.stats.steadiness import Pattern, are_copies, common_warmup, diagnose_together
from desq.util.errors import InputError


class Pool(Questions):
    """Answers a monitor's questions from all replications together. Made by ``pool``."""

    def __init__(self, monitors: list[RunMonitor]) -> None:
        self._monitors = monitors
        self.name = monitors[0].name

    def __len__(self) -> int:
        return sum(map(len, self._monitors))

    def __repr__(self) -> str:
        return f"<Pool of {len(self._monitors):,} replications with {len(self):,} observations>"

    def _basis(self, warmup: Warmup) -> Basis:
        first = self._monitors[0]
        cut = first._given_cut(warmup)
        runs = [monitor._sample(cut) for monitor in self._monitors]
        found = common_warmup(runs) if warmup == "auto" else 0
        if found:
            cut = found if first._is_level else int(np.ceil(found))
            runs = [monitor._sample(cut) for monitor in self._monitors]
        pattern = Pattern.STEADY if warmup is None else diagnose_together(runs)
        if are_copies(runs):
            pattern = Pattern.REPEATED
        return Basis(Replications(runs), pattern, cut, found > 0, first._is_level, self._is_steered)


def pool(monitors: Iterable[RunMonitor | Pool]) -> Pool:
    """Treat the monitors as independent replications of one scenario.

    Quantiles are those of all observations together, and the error comes from the differences
    between replications. Ask with ``warmup=None`` if each replication is a whole day.
    """
    if not isinstance(monitors, Iterable):
        raise InputError("pool takes a list of monitors, one for each replication.")
    members: list[RunMonitor] = []
    for member in monitors:
        if not isinstance(member, RunMonitor | Pool):
            raise InputError(
                f"Cannot pool a {type(member).__name__}: pass Monitors or LevelMonitors."
            )
        members += member._monitors if isinstance(member, Pool) else [member]
    if not members:
        raise InputError("There is nothing to pool: pass one monitor for each replication.")
    if len({member._is_level for member in members}) > 1:
        raise InputError("Cannot pool a Monitor with a LevelMonitor: pool each kind on its own.")
    if len(set(map(id, members))) < len(members):
        raise InputError("The same monitor is there twice: give each replication its own.")
    return Pool(members)
