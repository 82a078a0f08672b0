"""Finding the cheapest mix of several capacities that meets the targets.

A mix that misses a target rules out all that have less of everything, so most are never run. That
rests on more never hurting, which is checked as the search goes: where it fails for a parameter,
nothing is ruled out along it. Every mix has the same seeds.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desq.results.scenarios import as_text, in_words
from desq.study import decision
from desq.study.decision import Call, Decision
from desq.study.grid import only
from desq.study.plan import Plan
from desq.study.replications import Replicator
from desq.study.scenario import Scenario
from desq.study.search import Judge
from desq.util.text import counted, listed

_FIRST, _MOST = 5, 80  # replications of one mix, in a large grid
_LARGE = 500  # from here on, the search spends one replication for each mix in the grid
_FEW = 60  # cheaper mixes, which are then all run
_AUDITS = 8
_CHEAPEST_FIRST = 30

Flags = NDArray[np.bool_]


class Mix:
    """The candidates that differ only in the parameters that have a price."""

    def __init__(self, scenarios: Sequence[Scenario], plan: Plan, given: Mapping[str, Any]) -> None:
        self._plan, self.given, self.prices = plan, given, plan.costs or {}
        self.candidates = sorted(scenarios, key=self.cost_of)
        self.calls = {each: Call.MISSES for each in scenarios if each.setup.overload is not None}
        values = np.array(
            [[each.parameters[name] for name in self.prices] for each in self.candidates]
        )
        self._levels = np.array(
            [np.unique(column, return_inverse=True)[1] for column in values.T]
        ).T
        self._costs = np.array([self.cost_of(each) for each in self.candidates])
        self._at = {tuple(levels): place for place, levels in enumerate(self._levels.tolist())}
        self._helps = np.ones((len(plan.targets), len(self.prices)), bool)
        self._run = np.array([each in self.calls for each in self.candidates])
        is_bounded = len(scenarios) >= _LARGE and not (plan.given_limit or plan.replications)
        self._budget = len(scenarios) if is_bounded else math.inf

    def cost_of(self, scenario: Scenario) -> float:
        cost = round(
            sum(price * scenario.parameters[name] for name, price in self.prices.items()), 9
        )
        return int(cost) if cost % 1 == 0 else cost

    def search(self, replicator: Replicator) -> None:
        self._judge = Judge(replicator, _FIRST, _MOST if self._budget < math.inf else None)
        if self._plan.replications:
            self._look(range(len(self.candidates)))
            return
        self._find_floors()
        self._explore()
        for places in (self._neighbours, self._audits):
            self._look(places())
            self._explore()
        while self._can_spend(0) and (doubtful := self._unsettled()):
            self._deepen(doubtful[0])
            self._explore()

    def _find_floors(self) -> None:
        """The least of each parameter that does not miss, with the most of all the others."""
        top = self._levels[np.argmax(self._levels.sum(axis=1))]
        edges = [
            np.flatnonzero(np.delete(self._levels == top, axis, 1).all(axis=1))
            for axis in range(len(top))
        ]
        lines = [
            line[np.argsort(self._levels[line, axis])].tolist() for axis, line in enumerate(edges)
        ]
        while any(lines):
            middles = [line[(len(line) - 1) // 2] if line else None for line in lines]
            self._look([place for place in middles if place is not None])
            for axis, place in enumerate(middles):
                if place is not None:
                    at = lines[axis].index(place)
                    misses = self.calls.get(self.candidates[place]) is Call.MISSES
                    lines[axis] = lines[axis][at + 1 :] if misses else lines[axis][:at]

    def _explore(self) -> None:
        """Until no mix is left that could be cheaper than the best so far."""
        looked = 0
        while self._can_spend(_FIRST):
            hopeful = [
                p
                for p in self._unsettled()
                if decision.looks_good(self.candidates[p], self._plan.targets)
            ]
            left = np.flatnonzero(self._open())
            if (
                hopeful
                and (not len(left) or hopeful[0] < left[0])
                and self._can_spend(self._budget / 4)
            ):
                self._deepen(hopeful[0])
            elif len(left):
                looked += 1
                self._look([left[0] if looked <= _CHEAPEST_FIRST else self._most_telling(left)])
            else:
                return

    def _most_telling(self, left: NDArray[np.intp]) -> int:
        """Whose miss would rule out the most, or whose success would: the smaller of the two."""
        tried = left[np.linspace(0, len(left) - 1, min(len(left), 200)).astype(int)]
        below = (self._levels[left][None] <= self._levels[tried][:, None]).all(axis=2).sum(axis=1)
        dearer = len(left) - np.searchsorted(left, tried)
        return int(tried[np.argmax(np.minimum(4 * below, dearer + 3 * below))])

    def _neighbours(self) -> list[int]:
        """Of the best mix: one less of a parameter, alone or with the least of another."""
        best = self._best()
        if best is None:
            return []
        found = []
        for axis, step in enumerate(np.eye(len(self.prices), dtype=int)):
            found.append(self._levels[best] - step)
            for other in range(len(step)):
                if other != axis:
                    found.append(self._levels[best] - step - np.eye(len(step), dtype=int)[other])
        places = (self._at.get(tuple(levels.tolist())) for levels in found)
        return self._affordable([place for place in places if place is not None])

    def _audits(self) -> list[int]:
        """Mixes that were ruled out unseen: all of a few, or some at random of many."""
        unseen = np.flatnonzero(~self._run & self._are_cheaper())
        if len(unseen) > _FEW or self._budget < math.inf:
            weights = np.arange(1.0, len(unseen) + 1) ** 2  # the dearer, the likelier to meet
            count = min(_AUDITS, len(unseen))
            unseen = (
                np.random.default_rng(0).choice(unseen, count, False, weights / weights.sum())
                if count
                else unseen
            )
        return self._affordable(unseen.tolist())

    def _affordable(self, places: list[int]) -> list[int]:
        new = [place for place in dict.fromkeys(places) if not self._run[place]]
        return [place for n, place in enumerate(new, 1) if self._can_spend(n * _FIRST)]

    def _look(self, places: Any) -> None:
        new = [place for place in dict.fromkeys(places) if not self._run[place]]
        if new:
            self.calls |= self._judge.look([self.candidates[place] for place in new])
            self._run[new] = True
            self._check_directions(new)

    def _deepen(self, place: int) -> None:
        scenario = self.candidates[place]
        if self._can_spend(scenario.tried):
            self.calls |= self._judge.look([scenario])
            self._check_directions([place])
        else:
            self.calls[scenario] = Call.IN_DOUBT

    def _can_spend(self, more: float) -> bool:
        if self._budget == math.inf:
            return True
        # Where more hurts, less can be ruled out, and finding the answer comes before the budget.
        budget = self._budget * (1 if self._helps.all() else 10)
        return (
            sum(self.candidates[place].tried for place in np.flatnonzero(self._run)) + more
            <= budget
        )

    def _check_directions(self, places: Sequence[int]) -> None:
        """Look for a mix that does plainly worse than one with less of everything."""
        run = np.flatnonzero(self._run)
        for place in places:
            gaps = self._levels[run] - self._levels[place]
            is_ordered = ((gaps >= 0).all(axis=1) | (gaps <= 0).all(axis=1)) & gaps.any(axis=1)
            for other, gap in sorted(
                zip(run[is_ordered], gaps[is_ordered], strict=True),
                key=lambda x: np.count_nonzero(x[1]),
            ):
                less, more = (place, other) if gap.sum() > 0 else (other, place)
                for helps, target in zip(self._helps, self._plan.targets, strict=True):
                    if helps[gap != 0].all() and _is_worse(
                        self.candidates[more], self.candidates[less], target
                    ):
                        helps[gap != 0] = False

    def _ruled_out(self) -> Flags:
        out = np.zeros(len(self.candidates), bool)
        for place in np.flatnonzero(self._run):
            scenario, gaps = self.candidates[place], self._levels - self._levels[place]
            if self.calls.get(scenario) is Call.MISSES:
                for helps, target in zip(self._helps, self._plan.targets, strict=True):
                    if decision.call_on(scenario, target) is Call.MISSES:
                        out |= np.where(helps, gaps <= 0, gaps == 0).all(axis=1)
        return out

    def _best(self) -> int | None:
        meeting = (
            place
            for place, each in enumerate(self.candidates)
            if self.calls.get(each) is Call.MEETS
        )
        return next(meeting, None)

    def _are_cheaper(self) -> Flags:
        best = self._best()
        return self._costs < (math.inf if best is None else self._costs[best])

    def _open(self) -> Flags:
        return ~self._run & self._are_cheaper() & ~self._ruled_out()

    def _unsettled(self) -> list[int]:
        begun = np.flatnonzero(self._run & self._are_cheaper() & ~self._ruled_out())
        return [place for place in begun.tolist() if self.candidates[place] not in self.calls]

    def settle(self) -> None:
        """Fix what the search found, before the final estimates replace those that it used."""
        is_out, cheaper = self._ruled_out(), self._are_cheaper()
        for place in np.flatnonzero(self._run):
            self.calls.setdefault(
                self.candidates[place], Call.MISSES if is_out[place] else Call.IN_DOUBT
            )
        is_missed = np.array([self.calls.get(each) is Call.MISSES for each in self.candidates])
        self._missed = [self.candidates[place] for place in np.flatnonzero(cheaper & is_missed)]
        self._doubtful = [
            self.candidates[place] for place in np.flatnonzero(cheaper & ~is_missed & ~is_out)
        ]
        self._inferred = int((cheaper & is_out & ~is_missed).sum())

    def conclude(self, plan: Plan) -> Decision:
        place, doubtful = self._best(), self._doubtful
        safe = None if place is None else self.candidates[place]
        best = next((each for each in doubtful if decision.looks_good(each, plan.targets)), safe)
        if best is None:
            advice = self._none(plan, doubtful)
        elif not doubtful:
            advice = (
                f"{self._named(best)} is the cheapest mix that meets {plan.target_text}. It "
                f"{decision.what_it_gives(best, plan.targets)}. {self._evidence()}"
            )
        else:
            unsure = best if best in doubtful else doubtful[0]
            remedy = decision.remedy(unsure, plan) if unsure.tried else "To run them, raise limit."
            sure = (
                f"The cheapest that is safe is {self._named(safe)}"
                if safe
                else "None is known to be safe"
            )
            advice = (
                f"The best guess at the cheapest mix that meets {plan.target_text} is "
                f"{self._named(best)}. It "
                f"{decision.what_it_gives(best, plan.targets)}. {sure}, and "
                f"{counted(len(doubtful), 'cheaper one')} could not be told from the target: "
                f"{listed([self._named(each) for each in doubtful], most=3)}. "
                f"{remedy} {self._evidence()}"
            )
        cost = self.cost_of(best) if best else None
        return Decision(
            *("cost", self.given, cost, self.cost_of(safe) if safe else None),
            certain=not doubtful,
            estimate=decision.estimate_of(best, plan),
            advice=advice.strip(),
            choice=only(best.parameters, self.prices) if best else None,
            cost=cost,
            missed=[only(each.parameters, self.prices) for each in self._missed],
            in_doubt=[only(each.parameters, self.prices) for each in doubtful],
        )

    def _none(self, plan: Plan, doubtful: Sequence[Scenario]) -> str:
        def shortfall(scenario: Scenario) -> float:
            readings = [(t, scenario.reading(t)) for t in plan.targets]
            gaps = [
                (r[1].value - t.bound) * (1 if t.is_ceiling else -1) / (abs(t.bound) or 1)
                if r
                else math.inf
                for t, r in readings
            ]
            return math.inf if scenario.is_overloaded else max(np.nan_to_num(gaps, nan=math.inf))

        nearest = min(
            (each for each in reversed(self.candidates) if each in self.calls), key=shortfall
        )
        opening = "No mix was shown to meet" if doubtful else "No mix meets"
        return (
            f"{opening} {plan.target_text}. The best found is {self._named(nearest)}, which "
            f"{decision.what_it_gives(nearest, plan.targets)}: try higher values, or ease the "
            "target."
        )

    def _evidence(self) -> str:
        if not self._missed and not self._inferred:
            return "" if self._doubtful else "No cheaper one was among the candidates."
        words = f"Of the cheaper ones, {len(self._missed):,} were run and missed"
        words += f", and {self._inferred:,} have less of everything than one that missed" * bool(
            self._inferred
        )
        hurting = [
            name for name, helps in zip(self.prices, self._helps.T, strict=True) if not helps.all()
        ]
        return (
            f"{words}."
            + f" More can hurt for {listed(hurting)}, so nothing was ruled out by that."
            * bool(hurting)
        )

    def _named(self, scenario: Scenario) -> str:
        return (
            f"{in_words(only(scenario.label, self.prices))} (cost "
            f"{as_text(self.cost_of(scenario))})"
        )


def _is_worse(more: Scenario, less: Scenario, target: Any) -> bool:
    theirs, ours = less.reading(target), more.reading(target)
    if less.is_overloaded or not theirs:
        return False
    if (
        decision.call_on(more, target) is Call.MISSES
        and decision.call_on(less, target) is Call.MEETS
    ):
        return True
    if more.is_overloaded or not ours:
        return False
    best, worst = target.best_and_worst(ours[1])[0], target.best_and_worst(theirs[1])[1]
    return bool(best > worst if target.is_ceiling else best < worst)
