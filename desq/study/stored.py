"""The results that a store holds, with no model and no run."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from desq.study.estimates import Question, summaries_of
from desq.study.model import Setup
from desq.study.outcome import Trace, about, checksum
from desq.study.plan import Plan, make_plan
from desq.study.replications import check_names, frame_of_study
from desq.study.results import VERSION, Findings, StudyResults
from desq.study.scenario import Scenario, notes_on
from desq.study.store import Store
from desq.util.errors import InputError
from desq.util.files import StrPath
from desq.util.text import counted, listed

_TAKEN = {"quantiles", "confidence", "metrics", "within", "every", "period", "workers"}
_OLD_SEEDING = (
    "These results come from desq's old seeding, which gave the global generators of random and "
    "NumPy the same seed as the model's own. If the model drew from both, the two were one stream, "
    "and these figures may be far off: run the study again."
)


def stored_results(path: StrPath, given: Mapping[str, Any]) -> StudyResults:
    if refused := [name for name in given if name not in _TAKEN]:
        raise InputError(
            f"{path} is a store of finished replications, and {listed(refused)} would need the "
            "model: name the model, and give this file as its store."
        )
    scenarios: list[Scenario] = []
    with closing(Store(path, read_only=True)) as store:
        versions = {each: told for each, told in store.versions().items() if store.count(each)}
        for number, (version, told) in enumerate(versions.items()):
            found = [_scenario(store, *each) for each in store.scenarios(version)]
            found = [(scenario, traces) for scenario, traces in found if scenario.tried]
            stored = {name: x for name, x in (told or {}).get("options", {}).items() if x != []}
            is_day = told is None and _is_day([t for _, traces in found for t in traces])
            plan = make_plan({**stored, **({"warmup": None} if is_day else {}), **given})
            _estimate(found, plan)
            for scenario, _ in found:
                scenario.label |= {VERSION: number + 1} if len(versions) > 1 else {}
                scenario.notes[:0] = [*[_OLD_SEEDING] * (told is None), *notes_on(scenario, True)]
                scenarios.append(scenario)
    if not any(each.digests for each in scenarios):
        raise InputError(
            f"{path} holds no finished replication that is intact: run its study again."
        )
    name = (told or {}).get("model", Path(path).name)
    check_names(plan, scenarios, name)
    notes = [
        f"The store has results of {len(versions)} versions of the model, its options or its seed. "
        f"They are kept apart, and {VERSION} {len(versions)} is the latest."
    ] * (len(versions) > 1)
    work = {"ran": 0, "reused": sum(len(each.digests) for each in scenarios), "stale": 0}
    plan = replace(plan, seed=int(version.seed) if version.seed.isdecimal() else 0)
    return StudyResults(Findings(name, plan, scenarios, work, notes))


def _scenario(store: Store, number: int, parameters: str) -> tuple[Scenario, list[list[Trace]]]:
    outcomes = {each: store.outcome(number, each) for each in store.replications(number)}
    intact = {each: outcome for each, outcome in outcomes.items() if outcome}
    latest = {name: digest for outcome in intact.values() for name, digest in outcome.files.items()}
    kept = {
        each: own for each, own in sorted(intact.items()) if own.files.items() <= latest.items()
    }
    try:
        label = next(
            (told["parameters"] for own in kept.values() if (told := about(own.traces))), None
        )
        label = dict(json.loads(parameters) if label is None else label)
    except (TypeError, ValueError):
        label = {"damaged": number}
    scenario = Scenario(label, label, Setup(None, ""), tried=len(outcomes))
    for replication, outcome in kept.items():
        if outcome.traceback is None:
            digest = checksum(outcome.traces)
            scenario.accept(
                replication, {"watched": digest, "returned": digest, **about(outcome.traces)}
            )
        else:
            scenario.failures[replication] = outcome
    for count, why in (
        (len(outcomes) - len(intact), "damaged"),
        (len(intact) - len(kept), "from older input files"),
    ):
        if count:
            scenario.notes.append(f"Left out: {counted(count, 'replication')}, {why}.")
    return scenario, [list(kept[each].traces) for each in scenario.replications]


def _is_day(replications: list[list[Trace]]) -> bool:
    """Format 1 keeps the warm-up with each monitor."""
    warmups = [t.facts["warmup"] for traces in replications for t in traces if "warmup" in t.facts]
    return bool(warmups) and all(each is None for each in warmups)


def _estimate(found: list[tuple[Scenario, list[list[Trace]]]], plan: Plan) -> None:
    samples = [traces[:40] for _, traces in found if traces]
    spread = (
        [samples[n] for n in dict.fromkeys([len(samples) - 1, len(samples) // 2, 0])]
        if samples
        else []
    )
    is_old = not any(about(traces) for sample in spread for traces in sample)
    frame = frame_of_study(spread, plan, is_whole=not is_old)
    for scenario, traces in found:
        question = Question(
            traces, frame, plan.options, plan.metrics, failed=len(scenario.failures)
        )
        scenario.summaries = summaries_of(question)
