"""Finding one resource's capacity for each step, so that the targets hold in every step.

A run with ample staff shows the offered load, which gives a first roster. Each round then
simulates the roster and moves every step by its distance from the target, on a scale on which a
server more is worth about the same everywhere. The last roster is confirmed on fresh seeds.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from desq.estimate import Estimate, Verdict
from desq.probes.capacity import Roster
from desq.results.frame import Horizon
from desq.results.pooled import MEAN, Statistic
from desq.results.results import step_labels
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.stats.erlang import erlang_staff
from desq.stats.student import t_value
from desq.study.decision import Decision, estimate_of
from desq.study.model import Tally
from desq.study.replications import Replicator, check_names
from desq.study.scenario import Scenario
from desq.study.target import Target
from desq.study.traces import tallies_in
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError
from desq.util.text import counted

_AMPLE = 100_000
_PILOT, _ROUGH, _SHOWN = 10, 24, 40  # replications
_FRESH = 1_000_000  # the numbers of the replications that confirm begin at multiples of this
_MARGIN = 1.8  # standard errors by which a step should pass
_SLOPE = 1.4  # of the score, for one more server in each square root of the load
_LARGE, _WORTH_A_TRY = 40, 0.6  # in servers
_MOST_ROUNDS, _MOST_CONFIRMATIONS = 6, 4


@dataclass(frozen=True)
class Steps:
    """Each target's figure in each step: arrays with a row for each target."""

    values: Floats
    errors: Floats
    counts: Floats
    runs: int


@dataclass(frozen=True)
class RosterFindings:
    resource: str
    staff: Ints
    erlang: Ints | None  # Erlang C's, for each step by itself
    figures: list[list[Estimate]]  # by target and step
    titles: list[str]


def share_and_bound(target: Target) -> tuple[bool, float, bool]:
    """As it is tallied: whether it is a share, its bound, and whether higher is better."""
    if target.statistic.p:
        return True, target.statistic.p, target.is_ceiling
    return target.statistic.threshold is not None, target.bound, not target.is_ceiling


class RosterSearch:
    def __init__(
        self,
        replicator: Replicator,
        resource: str,
        make: Callable[[Any], Scenario],
        given: Mapping[str, Any],
    ) -> None:
        """``make`` gives the scenario with this value for the resource's capacity."""
        self._replicator, self._plan, self._make = replicator, replicator.plan, make
        self._resource, self.given = resource, given
        self._tried: dict[tuple[int, ...], Scenario] = {}
        self._failed = 0

    def search(self) -> Scenario:
        """Returns the roster's scenario, with all its usual figures."""
        self._pilot()
        staff = self._first_roster()
        for runs in (_ROUGH, _ROUGH, _ROUGH):
            staff = self._moved(staff, steps := self._evaluate(staff, runs), margin=0)
        self._runs = (self._plan.replications or 0) * self._runs_in_one or self._enough(steps)
        if self._runs > 8 * _ROUGH:
            staff = self._moved(staff, self._evaluate(staff, self._runs // 4), _MARGIN / 2)
        staff = self._refined(staff)
        for attempt in range(1, _MOST_CONFIRMATIONS + 1):
            self._staff, self._steps = staff, self._evaluate(staff, self._runs, attempt * _FRESH)
            is_short = self._passes(self._steps, 0) < 1
            is_short &= self._moved(staff, self._steps, 0) > staff
            if not (is_short & (self._passes(self._steps, -1) < 1)).any():
                break
            staff = staff + is_short
        self.scenario = self._make(self._roster(self._staff))
        self.scenario.first = attempt * _FRESH
        self._replicator.extend({self.scenario: self._replications(min(self._runs, _SHOWN))})
        return self.scenario

    def _pilot(self) -> None:
        replicator, plan = self._replicator, self._plan
        pilot = self._make(_AMPLE)
        kinds = plan.recording.metrics | {"utilization", "wait", "hold"}
        pilot.recording = replace(plan.recording, metrics=kinds)
        self._runs_in_one = replicator.runs_in_one(pilot)
        replicator.extend({pilot: self._replications(_PILOT)})
        replicator.require_a_success([pilot])
        summary = replicator.glance(
            pilot, [f"{self._resource}.{m}" for m in ("utilization", "hold")]
        )
        check_names(replace(plan, metrics=None), [pilot], replicator.model.name)
        for target in plan.targets:
            series = pilot.reading(target)
            if not series or not series[0].profile or target.labels.keys() & {"from", "to"}:
                raise InputError(
                    f"A roster needs a figure for each step, and {target.series} has no times: "
                    "aim at a wait or a journey."
                )
        assert replicator.frame
        self._edges = summary.edges
        self._tally = Tally(plan.targets, replicator.frame, tuple(self._edges.tolist()))
        busy, hold = (
            _series(summary, self._resource, metric) for metric in ("utilization", "hold")
        )
        self._load = np.nan_to_num([each[MEAN].value for each in busy.profile.values()]) * _AMPLE
        came = np.array([each[MEAN].n for each in hold.profile.values()], float)
        self._hold = hold.estimates[MEAN].value
        if not came.any():
            raise InputError(f"Nobody used {self._resource}, so it needs no roster: name another.")
        # The pilot's total work, shared out as the requests are, is what each step alone offers.
        widths = np.diff(self._edges)
        self._offered = came / came.sum() * (self._load @ widths) / widths
        self._least = ((self._load > 0.01) | (came > 0)).astype(np.int64)
        self._most = np.ceil(
            np.maximum(self._load, self._offered) * 1.5 + 5 * np.sqrt(self._load) + 4
        ).astype(np.int64)
        self._scale = np.sqrt(np.maximum(self._load, 0.5)) / _SLOPE

    def _replications(self, runs: int) -> int:
        """A script may run many environments each time."""
        return max(math.ceil(runs / self._runs_in_one), 2)

    def _erlang(self, loads: Floats) -> Ints | None:
        """For the first target, if it is on this resource's wait."""
        target = self._plan.targets[0]
        is_share, bound, is_floor = share_and_bound(target)
        if target.series not in ("wait", f"{self._resource}.wait") or is_floor != is_share:
            return None
        limit = target.bound if target.statistic.p else target.statistic.threshold
        if not is_share and bound <= 0:
            return None
        share, time = (bound, limit or 0) if is_share else (None, bound)
        return np.array([erlang_staff(load, time / self._hold, share) for load in loads])

    def _first_roster(self) -> Ints:
        staff = self._erlang(self._load)
        staff = (
            np.ceil(self._load + np.sqrt(self._load)).astype(np.int64) if staff is None else staff
        )
        return staff.clip(self._least, self._most)

    def _roster(self, staff: Ints) -> Roster:
        return Roster(tuple(self._edges.tolist()), tuple(staff.tolist()))

    def _evaluate(self, staff: Ints, runs: int, first: int = 0) -> Steps:
        key = (first, *staff.tolist())
        if key not in self._tried:
            scenario = self._tried[key] = self._make(self._roster(staff))
            scenario.recording, scenario.first = (
                replace(self._plan.recording, tally=self._tally),
                first,
            )
        scenario, replicator = self._tried[key], self._replicator
        replicator.extend({scenario: self._replications(runs)})
        replicator.require_a_success([scenario])
        self._failed = len(scenario.failures)
        totals = np.array(
            [
                t
                for each in replicator.traces(scenario, scenario.replications)
                for t in tallies_in(each)
            ]
        )
        sums, weights, count = totals[:, :, 0], totals[:, :, 1], len(totals)
        with np.errstate(invalid="ignore", divide="ignore"):
            values = sums.sum(axis=0) / weights.sum(axis=0)
            errors = np.sqrt(
                ((sums - values * weights) ** 2).sum(axis=0) * count / (count - 1)
            ) / weights.sum(axis=0)
        return Steps(values, np.nan_to_num(errors, nan=np.inf), weights.sum(axis=0), count)

    def _gaps(self, steps: Steps, margin: float) -> Floats:
        """How far each step is past each target, on a scale that is about linear in the staff."""
        gaps = []
        for target, values, errors, counts in zip(
            self._plan.targets, steps.values, steps.errors, steps.counts, strict=True
        ):
            is_share, bound, is_floor = share_and_bound(target)
            sign = 1 if is_floor else -1
            values = values - sign * margin * np.where(np.isfinite(errors), errors, 0)
            if is_share:
                edge = np.minimum(0.5 / (counts + 1), min(bound, 1 - bound) / 2)
                gap = ndtri(values.clip(edge, 1 - edge)) - ndtri(bound)
            else:
                floor = abs(bound) / 20 or 1e-9
                gap = np.log(np.maximum(values, floor) / max(bound, floor)) / 2
            gaps.append(np.where(counts > 0, sign * gap, np.inf))
        return np.array(gaps)

    def _passes(self, steps: Steps, margin: float) -> Floats:
        return (self._gaps(steps, margin).min(axis=0) >= 0).astype(float)

    def _moved(self, staff: Ints, steps: Steps, margin: float) -> Ints:
        gaps = self._gaps(steps, margin).min(axis=0)
        reach = np.maximum(np.floor(1.5 * self._scale), 1)
        # A step that nobody comes in keeps enough to finish those who are there.
        moved = np.where(
            np.isinf(gaps),
            np.ceil(self._load - 0.01),
            staff + np.ceil(-gaps * self._scale).clip(-reach, 2 * reach),
        )
        return moved.astype(np.int64).clip(self._least, self._most)

    def _enough(self, steps: Steps) -> int:
        """Replications for a step's error to be a small part of a server, or of a large staff."""
        with np.errstate(invalid="ignore"):
            errors = (self._gaps(steps, 0) - self._gaps(steps, 1)).max(axis=0) * self._scale
        wanted = np.maximum(0.003 * self._load, np.minimum(0.04 * np.sqrt(self._load + 1), 0.2))
        wanted *= 1 if self._replicator.model.is_users else 0.55  # the compiled queue is quick
        factors = ((errors / wanted) ** 2)[np.isfinite(errors) & (errors > 0)]
        runs = steps.runs * (float(np.quantile(factors, 0.6)) if len(factors) else 1)
        return int(min(max(math.ceil(runs / 10) * 10, _ROUGH), self._plan.limit))

    def _refined(self, staff: Ints) -> Ints:
        """With the full number of replications."""
        if np.median(self._load) <= _LARGE:
            return self._raised(self._lowered(self._raised(staff)))
        for _ in range(_MOST_ROUNDS):  # one server is too little here to be worth a round
            staff, before = self._moved(staff, self._evaluate(staff, self._runs), _MARGIN), staff
            if np.abs(staff - before).mean() < 1:
                break
        return staff

    def _raised(self, staff: Ints) -> Ints:
        """Until every step passes, or has all the staff that could help."""
        for _ in range(_MOST_ROUNDS):
            steps = self._evaluate(staff, self._runs)
            lacking = (self._moved(staff, steps, _MARGIN) - staff).clip(min=0)
            if not lacking.any():
                break
            staff = staff + (lacking + 1) // 2
        return staff

    def _lowered(self, staff: Ints) -> Ints:
        """Try one less in every other step. Take it back where that step or a neighbour fails."""

        def spare(staff: Ints) -> Floats:
            return self._gaps(self._evaluate(staff, self._runs), _MARGIN).min(axis=0) * self._scale

        room, is_open = spare(staff), np.ones(len(staff), bool)
        for round_ in range(_MOST_ROUNDS + 2):
            is_open &= (room > _WORTH_A_TRY) & np.isfinite(room) & (staff > self._least)
            tried = is_open & (np.arange(len(staff)) % 2 == round_ % 2)
            if tried.any():
                left = spare(staff - tried)
                fails = (left < 0) & (room >= 0)
                is_undone = tried & (fails | np.roll(fails, 1) | np.roll(fails, -1))
                staff, room = staff - (tried & ~is_undone), np.where(fails | is_undone, room, left)
                is_open &= ~is_undone
        return staff

    def findings(self) -> RosterFindings:
        steps, confidence = self._steps, self._plan.options.confidence
        t = t_value(max(steps.runs - 1, 1), confidence)
        figures, titles = [], []
        for target, *columns in zip(
            self._plan.targets, steps.values, steps.errors, steps.counts, strict=True
        ):
            is_share = share_and_bound(target)[0]
            figures.append(
                [
                    _figure(value, error, count, t, is_share, confidence, steps.runs)
                    for value, error, count in zip(*columns, strict=True)
                ]
            )
            titles.append(
                str(Statistic.of(within=target.bound) if target.statistic.p else target.statistic)
            )
        return RosterFindings(
            self._resource, self._staff, self._erlang(self._offered), figures, titles
        )

    def conclude(self) -> Decision:
        """Also puts the confirmed figures in the scenario's profile, in place of rougher ones."""
        plan, found, summary = self._plan, self.findings(), self.scenario.summaries[0]
        for target, figures in zip(plan.targets, found.figures, strict=True):
            if (reading := self.scenario.reading(target)) and not target.statistic.p:
                profile = reading[0].profile
                for step, figure in zip(profile, figures, strict=False):
                    profile[step][target.statistic] = figure  # type: ignore[index]
        widths, count = np.diff(self._edges), len(self._staff)
        total = float(f"{self._staff @ widths:.12g}")
        t = t_value(max(self._steps.runs - 1, 1), plan.options.confidence)
        missed, unsure = (
            int((self._passes(self._steps, -t) < 1).sum()),
            int((self._passes(self._steps, t) < 1).sum()),
        )
        size = (
            f"{self._staff.min()} to {self._staff.max()} on duty, {total / widths.sum():.3g} on "
            f"average, which is {total:,.10g} of staff time"
        )
        aim = f"meets {plan.target_text} in every step"
        opening = f"This roster for {self._resource} {aim}. It has {size}"
        if missed:
            opening = (
                f"No roster for {self._resource} was found that {aim}. The best has {size}, and "
                f"misses in {missed} of {count}: something else holds those up"
            )
        check = f"It was confirmed on {counted(self._steps.runs, 'fresh replication')}"
        if unsure > missed:
            check += (
                f", where {counted(unsure - missed, 'step is', 'steps are')} too near the target "
                "to tell"
            )
        if self._failed:
            check += f"; {self._failed:,} more failed, and they could overturn it"
        erlang = (
            ""
            if found.erlang is None
            else f" Erlang C, applied to each step alone, would take {found.erlang @ widths:,.10g}."
        )
        is_cycle = summary.frame.horizon is Horizon.CYCLE
        return Decision(
            *(self._resource, self.given, total, None if missed or self._failed else total),
            certain=not unsure and not self._failed,
            estimate=estimate_of(self.scenario, plan),
            advice=f"{opening}{' in each cycle' * (is_cycle and not missed)}. {check}.{erlang}",
            roster=[
                step_labels(summary, n) | {"capacity": int(x)} for n, x in enumerate(self._staff)
            ],
        )


def _series(summary: ScenarioSummary, name: str, metric: str) -> SeriesSummary:
    for each in summary.series:
        if (each.name, each.metric) == (name, metric) and not each.labels:
            return each
    raise InputError(f"{name} is a store or a container, and only a Resource takes a roster.")


def _figure(
    value: float, error: float, count: float, t: float, is_share: bool, confidence: float, runs: int
) -> Estimate:
    """From hundreds of runs a plain interval does, leaning toward the long side."""
    reach = t * error if count else math.inf
    if is_share:
        reach, room = max(reach, 1 / (count + 1)), min(value, 1 - value) or 1 / (count + 1)
        long = max(reach * (1 + min(reach / room, 1) / 2), 3 / runs * (error == 0))
        low, high = (value - long, value + reach) if value > 0.5 else (value - reach, value + long)
        low, high = max(low, 0), min(high, 1)
    else:
        low, high = max(value - reach, 0), value + reach * (1 + min(reach / (value or 1), 1))
    verdict = Verdict.OK if runs >= _PILOT and count >= 100 else Verdict.TOO_SHORT
    advice = "" if verdict is Verdict.OK else "Few came in this step: run more replications."
    return Estimate(value, low, high, confidence, round(count), "replications", verdict, advice)
