"""Getting replications, from the store or from the workers, and getting estimates from them.

What is run never depends on the order in which results arrive, or on what was stored before.
That is why a study gives the same numbers on any executor and after any interruption.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from desq.estimate import Estimate, Verdict
from desq.metrics import METRICS
from desq.monitors.stopping_rule import is_precise, widening
from desq.parallel import Executor
from desq.results.frame import Frame, Horizon
from desq.results.horizon import evident_frame, settles
from desq.results.results import answering, title_of
from desq.results.scenarios import in_words
from desq.results.summary import ScenarioSummary
from desq.study.estimates import Question, answer, runs_by_scenario, summaries_of
from desq.study.grid import only, varying
from desq.study.job import Job
from desq.study.model import Model, Recording
from desq.study.outcome import ABOUT, Outcome, Trace, about
from desq.study.plan import Plan
from desq.study.scenario import Scenario
from desq.study.store import Store, Version
from desq.usercode.fingerprint import Fingerprint
from desq.usercode.inputs import unchanged
from desq.usercode.seeds import replication_seed
from desq.util.errors import InputError, unknown
from desq.util.progress import Bar
from desq.util.text import listed

# Raise this when desq comes to seed or record differently: stored replications are then stale.
RECORDING = 2
_MOST_JUDGED = 40  # replications of each of a few scenarios, to decide on the horizon
_DIED = "The worker process died each time that it ran this: it crashed, or ran out of memory.\n"


class Replicator:
    def __init__(
        self, model: Model, plan: Plan, store: Store, pool: Executor, job: Job, bar: Bar
    ) -> None:
        self.model, self.plan, self.store = model, plan, store
        self.ran = self.reused = 0
        self.frame: Frame | None = None
        self.recording = replace(plan.recording, varies_seeds=plan.reseed)
        self.varied_lines: list[str] = []  # whose seeds were varied unasked
        self._pool, self._job, self._bar = pool, job, bar
        self._knows_seeds = plan.reseed or not model.is_users
        self._versions: dict[str, Version] = {}
        self._trouble: dict[str, set[Scenario]] = {"overloaded": set(), "failing": set()}

    def stale(self) -> int:
        others = self.store.versions().keys() - set(self._versions.values())
        return sum(map(self.store.count, others))

    def extend(self, wanted: Mapping[Scenario, int]) -> None:
        """Bring each scenario up to so many replications."""
        scenarios = [each for each in wanted if each.setup.overload is None]
        if not self._knows_seeds and scenarios and wanted[scenarios[0]] > 1:
            self._try_seeds(scenarios[0])
        missing = [
            (place, replication)
            for place, scenario in enumerate(scenarios)
            for replication in self._missing(scenario, wanted[scenario])
        ]
        if not missing:
            return
        self._job.setups = [(each.setup.arguments, self._recording_of(each)) for each in scenarios]
        tasks = [(place, replication_seed(self.plan.seed, number)) for place, number in missing]
        total, pending = self.ran + len(missing), dict(enumerate(tasks))
        self._bar.update(self.ran, total, self._detail())
        try:
            for index, outcome in self._pool.map(
                self._job, tasks, lambda task: Outcome(task[1], traceback=_DIED)
            ):
                del pending[index]
                self._accept(scenarios[missing[index][0]], missing[index][1], outcome)
                self._bar.update(self.ran, total, self._detail())
        except KeyboardInterrupt as interrupt:
            names = varying([each.label for each in scenarios])
            running = [
                f"seed {seed}"
                + (f" with {in_words(only(scenarios[place].label, names))}" if names else "")
                for place, seed in list(pending.values())[: self._pool.workers]
            ]
            interrupt.add_note(f"Still running: {listed(running, most=8)}.")
            raise

    def runs_in_one(self, scenario: Scenario) -> int:
        """How many environments a replication runs. A script often replicates itself."""
        if not self.model.is_users or self.plan.replications == 1:
            return 1
        self.extend({scenario: 2})
        return max((each.get("runs", 1) for each in scenario.abouts.values()), default=1)

    def read(self, scenarios: Iterable[Scenario], confidence: float | None = None) -> None:
        """Estimate all that the study reports, or at another ``confidence`` only the targets."""
        asked = [each for each in scenarios if each.digests]
        if not asked:
            return
        self.frame = self.frame or self._frame_of(asked)
        questions = (self._question(each, each.replications, confidence) for each in asked)
        for index, summaries in self._answers(questions):
            scenario = asked[index]
            scenario.summaries = summaries
            unsettled = {title_of(each) for each in scenario.series if not each.has_settled}
            scenario.restless = Counter({name: scenario.restless[name] + 1 for name in unsettled})
            if scenario.is_overloaded:
                self._trouble["overloaded"].add(scenario)

    def glance(self, scenario: Scenario, words: Sequence[str]) -> ScenarioSummary:
        """The means of some series and of the targets', each worked out only if it is used."""
        self.frame = self.frame or self._frame_of([scenario])
        question = replace(self._question(scenario, scenario.replications, None), metrics=words)
        scenario.summaries = summaries_of(
            replace(question, options=replace(question.options, quantiles=()))
        )
        return scenario.summaries[0]

    def require_a_success(self, scenarios: Sequence[Scenario]) -> None:
        failed = [each for each in scenarios if each.failures]
        if failed and not any(each.digests for each in scenarios):
            first = failed[0].failures[min(failed[0].failures)]
            error = InputError(f"Every replication failed, so correct the model: {first.summary()}")
            error.add_note(first.traceback or "")
            raise error

    def compare(self, scenarios: Iterable[Scenario]) -> None:
        """Each scenario minus its baseline, with intervals that hold all at once."""
        pairs = [
            (scenario, baseline)
            for scenario in scenarios
            if (baseline := scenario.baseline) and scenario.summaries and baseline.summaries
            if not (scenario.is_overloaded or baseline.is_overloaded)
        ]
        # A study that names no metrics compares the resources and the times in system.
        words = self.plan.metrics or [
            n for n, m in METRICS.items() if m.tells_steadiness or n == "level"
        ]
        compared = [
            s for each, _ in pairs for s in each.series if any(answering([s], w) for w in words)
        ]
        overall = self.plan.options.confidence
        family = max(sum(len(each.estimates) for each in compared), 1)
        options = replace(
            self.plan.options, confidence=1 - (1 - overall) / family, every=None
        )  # Bonferroni

        def question(scenario: Scenario, baseline: Scenario) -> Question:
            shared = sorted(set(scenario.replications) & set(baseline.replications))  # so they pair
            theirs = self.traces(baseline, shared or baseline.replications)
            ours = self._question(scenario, shared or scenario.replications, None)
            return replace(ours, options=options, metrics=words, baseline=theirs)

        for index, differences in self._answers(question(*pair) for pair in pairs):
            for summary, found in zip(pairs[index][0].summaries, differences, strict=False):
                for each in found.series:  # their confidence is that all of them hold
                    each.estimates = {
                        s: replace(e, confidence=overall) for s, e in each.estimates.items()
                    }
                summary.differences, summary.baseline = (
                    found.series,
                    in_words(self.plan.baseline or {}),
                )

    def traces(
        self, scenario: Scenario, numbers: Iterable[int], metrics: Sequence[str] = ()
    ) -> list[list[Trace]]:
        assert scenario.stored_as
        return [self.store.traces(scenario.stored_as, number, metrics) for number in numbers]

    def _question(
        self, scenario: Scenario, numbers: Sequence[int], confidence: float | None
    ) -> Question:
        plan = self.plan
        assert self.frame
        options = plan.options
        if confidence is not None:
            needs_steps = any(
                "from" in target.labels or "to" in target.labels for target in plan.targets
            )
            options = replace(
                options, confidence=confidence, every=options.every if needs_steps else None
            )
        return Question(
            self.traces(scenario, numbers),
            self.frame,
            options,
            plan.metrics,
            plan.targets,
            is_final=confidence is None,
            failed=len(scenario.failures),
            was_stopped=bool(plan.precision or plan.absolute),
        )

    def _answers(self, questions: Iterable[Question]) -> Iterator[tuple[int, Any]]:
        for answered in self._pool.map(answer, questions):
            self._bar.update(self.ran, detail="estimating")
            yield answered

    def _frame_of(self, scenarios: Sequence[Scenario]) -> Frame:
        spread = dict.fromkeys([scenarios[-1], scenarios[len(scenarios) // 2], scenarios[0]])
        samples = [self.traces(each, each.replications[:_MOST_JUDGED]) for each in spread]
        return frame_of_study(samples, self.plan, is_whole=self.plan.replications is not None)

    def _try_seeds(self, scenario: Scenario) -> None:
        """Two replications show whether the model fixes all its seeds. If so, they are varied."""
        self._knows_seeds = True
        self.extend({scenario: 2})
        if scenario.has_one_run and scenario.fixed_seeds:
            self.varied_lines = scenario.fixed_seeds
            self.store.describe(self._version(self._recording_of(scenario)), {})
            self.recording = replace(self.recording, varies_seeds=True)
            scenario.stored_as, scenario.tried, scenario.digests, scenario.abouts = None, 0, {}, {}

    def _recording_of(self, scenario: Scenario) -> Recording:
        return replace(
            scenario.recording or self.recording, varies_seeds=self.recording.varies_seeds
        )

    def _version(self, recording: Recording) -> Version:
        needs_times = recording.needs_times and not self.model.is_users
        fields = {"metrics": sorted(recording.metrics), "needs_times": needs_times}
        key = repr(vars(recording) | fields)
        if key not in self._versions:
            fingerprint = Fingerprint([RECORDING, self.model.fingerprint, key]).digest
            version = self._versions[key] = Version(fingerprint, str(self.plan.seed))
            told = {"model": self.model.name, "options": asdict(self.plan.options)}
            self.store.describe(version, told if recording == self.recording else {})
        return self._versions[key]

    def _missing(self, scenario: Scenario, wanted: int) -> Iterator[int]:
        if scenario.stored_as is None:
            version = self._version(self._recording_of(scenario))
            scenario.stored_as = self.store.scenario(
                version, scenario.setup.digest, json.dumps(scenario.label)
            )
        for replication in range(scenario.first + scenario.tried, scenario.first + wanted):
            stored = self.store.outcome(scenario.stored_as, replication)
            if stored and stored.traceback is None and unchanged(stored.files):
                scenario.accept(replication, about(stored.traces))
                self.reused += 1
            else:
                yield replication
        scenario.tried = max(scenario.tried, wanted)

    def _accept(self, scenario: Scenario, replication: int, outcome: Outcome) -> None:
        assert scenario.stored_as
        # The parameters are kept with the results too, where the checksum covers them.
        labelled = [
            t._replace(facts={**t.facts, "parameters": scenario.label}) if t.metric == ABOUT else t
            for t in outcome.traces
        ]
        self.store.add(scenario.stored_as, replication, replace(outcome, traces=labelled))
        self.ran += 1
        if outcome.traceback is None:
            scenario.accept(replication, about(outcome.traces))
        else:
            scenario.failures[replication] = outcome
            self._trouble["failing"].add(scenario)

    def _detail(self) -> str:
        return ", ".join(f"{len(cases)} {what}" for what, cases in self._trouble.items() if cases)


def frame_of_study(
    samples: Sequence[Sequence[Sequence[Trace]]], plan: Plan, *, is_whole: bool
) -> Frame:
    """From the replications of a few scenarios. ``is_whole`` says that no others will come."""
    groups = [
        [each.run for each in group] for sample in samples for group in runs_by_scenario(sample)
    ]
    frames = [evident_frame(runs, plan.options) for runs in groups]
    cycles = [frame for frame in frames if frame and frame.period]
    if cycles:
        frame = replace(cycles[0], skipped=max(each.skipped for each in cycles))
    elif (
        plan.options.warmup is None
        or plan.roster
        or (frames and all(frames))
        or (is_whole and all(len(runs) > 1 and not settles(runs) for runs in groups) and groups)
    ):
        is_short = not plan.roster and all(each and each.is_short for each in frames)
        frame = Frame(Horizon.WHOLE_RUN, is_short=is_short)
    else:
        frame = Frame()
    return replace(frame, is_plain=True)


def check_names(plan: Plan, scenarios: Sequence[Scenario], model: str) -> None:
    """A model's series are known only once it has run, and some may be rare."""
    every = [series for scenario in scenarios for series in scenario.series]
    abouts = [each for scenario in scenarios for each in scenario.abouts.values()]
    if not abouts:
        return
    known = list(dict.fromkeys(name for each in abouts for name in each.get("series", ())))
    if not known and not every:
        raise InputError(
            f"{model} made no SimPy resource and returned no numbers: if its file only defines "
            "functions, name the one to call, as in model.py:simulate."
        )
    if plan.options.by and not any(set(plan.options.by) <= each.labels.keys() for each in every):
        for problem in filter(None, (each.get("split_problem") for each in abouts)):
            raise InputError(problem)
    for word in [*(plan.metrics or ()), *(target.series for target in plan.targets)]:
        if not answering(every, word):
            metrics = [metric for metric in METRICS if metric not in (word, "value")]
            raise unknown(
                f"series of {model}", word, dict.fromkeys([*known, *map(title_of, every), *metrics])
            )
    for target in plan.targets:
        if not any(scenario.reading(target) for scenario in scenarios):
            parts = dict.fromkeys(
                f"[{in_words(each.labels)}]"
                for each in answering(every, target.series)
                if each.labels
            )
            raise unknown(f"part of {target.series}", in_words(target.labels), parts)


_FIRST = 10  # fewer would stop too often on a variance that is small by luck
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4
_MARGIN = 1.1


def run_to_precision(replicator: Replicator, scenarios: Sequence[Scenario]) -> None:
    wanted = dict.fromkeys(scenarios, min(_FIRST, replicator.plan.limit))
    while wanted:
        replicator.extend(wanted)
        replicator.read(wanted)
        going = (each for each in wanted if not each.is_hopeless)
        wanted = {each: more for each in going if (more := _next_count(each, replicator.plan))}


def _next_count(scenario: Scenario, plan: Plan) -> int | None:
    # Unless metrics are named, the resources govern, and journeys only where there are none.
    governing = [each for each in scenario.series if each.listed_as or plan.metrics]
    governing = governing or [each for each in scenario.series if each.metric == "time_in_system"]
    shortfalls = {
        f"the {statistic} of {title_of(series)}": _shortfall(estimate, plan)
        for series in governing
        if not scenario.needs_longer_runs(series)
        for statistic, estimate in series.estimates.items()
        if (statistic.at is not None or len(series.estimates) == 1) and estimate.n
    }
    worst = max(shortfalls, key=shortfalls.__getitem__, default=None)
    if worst is None or not shortfalls[worst]:
        return None
    if scenario.tried >= plan.limit:
        scenario.notes.append(
            f"The limit of {plan.limit:,} replications came before the precision for {worst}: "
            "raise limit, make each replication longer, or give absolute for a value near 0."
        )
        return None
    growth = min(max(_MARGIN * shortfalls[worst], _LEAST_GROWTH), _MOST_GROWTH)
    return min(math.ceil(scenario.tried * growth), plan.limit)


def _shortfall(estimate: Estimate, plan: Plan) -> float:
    """By what factor the replications seem to fall short, or 0 if they do not."""
    if is_precise(estimate, plan.precision, plan.absolute):
        return 0 if estimate.verdict is Verdict.OK else 2
    return widening(estimate, plan.precision, plan.absolute)
