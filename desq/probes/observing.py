"""One script, run under a watcher from start to end."""

import gc
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from desq.monitors.series import Series, Warmup
from desq.probes.pacing import showing_progress
from desq.probes.replications import pooled
from desq.probes.script import run_script
from desq.probes.sheet import start_numba
from desq.probes.steering import Goal, Steering
from desq.probes.watching import Watcher


class Observation(NamedTuple):
    series: list[Series]
    notes: list[str]
    status: int


def observe(
    path: Path, arguments: Sequence[str], *, warmup: Warmup, goal: Goal | None, pool: bool
) -> Observation:
    start_numba()  # its imports must not meet modules that lie beside the script
    gc.freeze()  # the model's garbage collections need not walk through Numba
    watcher = Watcher(warmup=warmup)
    steering = Steering(watcher, goal) if goal else None
    with (
        watcher,
        steering.in_charge() if steering else nullcontext(),
        showing_progress(path.name, watcher, lambda: steering.detail if steering else ""),
    ):
        outcome = run_script(path, arguments)
    series = watcher._series()
    notes = watcher._notes(series)
    if outcome.ending and series:
        notes.insert(0, f"The script {outcome.ending}: this is what was recorded until then.")
    if steering and series:
        notes += steering.notes(series)
    runs = len({each.run for each in series})
    if pool and runs > 1:
        notes.append(f"The {runs:,} environments are pooled as replications of one scenario.")
        series = pooled(series)
    elif pool and runs:
        notes.append("There is nothing to pool: the script ran one environment.")
    elif runs > 1:
        notes.append(f"If the {runs:,} environments are replications of one scenario, add --pool.")
    return Observation(series, notes, outcome.status)
