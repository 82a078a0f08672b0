"""A study's findings as tables and notes."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from desq._support.table import Cell, Numeral, Table
from desq._support.text import counted, listed
from desq.estimate import percent
from desq.report.advice import Finding, findings
from desq.report.results import statistic_name
from desq.study.analysis import Estimates
from desq.study.grid import as_text, in_words
from desq.study.outcome import Key
from desq.study.queue.simulation import NAME
from desq.study.result import Findings
from desq.study.scenario import Scenario

_MOST_NOTES = 8
_MOST_FIXED = 8

Source = Callable[[Scenario], Mapping[Key, Estimates]]


def estimates_of(scenario: Scenario) -> dict[Key, Estimates]:
    return {key: reading.estimates for key, reading in scenario.readings.items()}


def tables(study: Findings, room: int) -> list[Table]:
    """``room`` is the most scenarios that get a line."""
    scenarios, confidence = study.scenarios[:room], percent(study.plan.confidence)
    count = _common_count(study)
    basis = f" from {counted(count, 'replication')}" if count else ""
    made = list(_tables(study, scenarios, estimates_of, f", with {confidence} intervals{basis}"))
    if compared := [scenario for scenario in scenarios if scenario.differences]:
        baseline = in_words(study.plan.baseline or {})
        tail = f" minus that with {baseline}; all differences hold together at {confidence}"
        made += _tables(study, compared, lambda scenario: scenario.differences, tail)
    if len(study.scenarios) > room:
        rest = f"These are {room} of {len(study.scenarios):,} scenarios. The JSON and CSV have all."
        made.append(Table([], [], notes=[rest]))
    return made


def _tables(
    study: Findings, scenarios: Sequence[Scenario], source: Source, tail: str
) -> Iterator[Table]:
    """A table for each series that has quantiles, and one for all that have only a mean."""
    found = [source(scenario) for scenario in scenarios]
    statistics = {key: list(each[key]) for key in study.keys for each in found if key in each}
    groups = {
        str(key): {statistic_name(p): (key, p) for p in ps}
        for key, ps in statistics.items()
        if len(ps) > 1
    }
    if means := {str(key): (key, None) for key, ps in statistics.items() if len(ps) == 1}:
        groups["Means"] = dict(means)
    for place, (subject, columns) in enumerate(groups.items()):
        is_first = place == 0 and source is estimates_of
        rows = []
        for scenario, table in zip(scenarios, found, strict=True):
            cells: list[Cell] = [table.get(key, {}).get(p) for key, p in columns.values()]
            if scenario.is_overloaded:  # its numbers only tell how long the run was
                cells = [Numeral("overloaded") if is_first else None, *[None] * (len(cells) - 1)]
            if any(cells) or is_first:
                status = _status(study, scenario) if is_first else {}
                rows.append([*_parameters(study, scenario), *cells, *status.values()])
        extra = _status(study, scenarios[0]) if is_first else {}
        yield Table([*study.varied, *columns, *extra], rows, subject + tail, keys=len(study.varied))


def _parameters(study: Findings, scenario: Scenario) -> Iterator[Cell]:
    for name in study.varied:
        value = scenario.label.get(name, "")
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        yield Numeral(as_text(value)) if is_number else str(value)


def _status(study: Findings, scenario: Scenario) -> dict[str, Cell]:
    count = {} if _common_count(study) else {"reps": len(scenario.checksums)}
    call = {"target": study.calls.get(scenario, "").replace("_", " ")} if study.calls else {}
    return {**count, **call}


def _common_count(study: Findings) -> int | None:
    counts = {len(scenario.checksums) for scenario in study.scenarios if scenario.tried}
    return counts.pop() if len(counts) == 1 else None


def title(study: Findings) -> str:
    return f"Study of {'the compiled queue' if study.model == NAME else study.model}"


def fixed_parameters(study: Findings) -> str:
    label = study.scenarios[0].label
    return in_words(label, [name for name in label if name not in study.varied][:_MOST_FIXED])


def remarks(study: Findings) -> list[Finding]:
    """Each scenario's notes, failures and verdicts, with what they share said once."""
    about: dict[str, list[str]] = {}
    for scenario in study.scenarios:
        where = in_words(scenario.label, study.varied)
        for note in scenario.notes:
            about.setdefault(note, []).append(where)
    notes = [_placed(note, places, len(study.scenarios)) for note, places in about.items()]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES - 1 :] = [f"The JSON has all {len(notes):,} such notes."]
    labelled = [
        (f"{key} {statistic_name(p)}" + f" at {where}" * bool(where), estimate)
        for scenario in study.scenarios
        if not scenario.is_overloaded and not scenario.is_repetitive
        for where in [_compact(in_words(scenario.label, study.varied))]
        for key, reading in scenario.readings.items()
        for p, estimate in reading.estimates.items()
    ]
    notes = [*_failures(study), *notes]
    return [*(Finding(None, note) for note in notes), *findings(labelled), _work_done(study)]


def _placed(note: str, places: Sequence[str], total: int) -> str:
    if len(places) == total:
        return note
    return f"{note.removesuffix('.')} ({listed([_compact(place) for place in places], most=3)})."


def _compact(words: str) -> str:
    return words.replace(" = ", "=").replace(", ", " ")


def _failures(study: Findings) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for scenario in study.scenarios:
        where = in_words(scenario.label, study.varied)
        for _, outcome in sorted(scenario.failures.items()):
            case = f"seed {outcome.seed}" + f" and {where}" * bool(where)
            kinds.setdefault(outcome.summary(), []).append(case)
    return [
        f"{counted(len(cases), 'replication')} failed with {summary}; the first had {cases[0]}."
        for summary, cases in list(kinds.items())[: _MOST_NOTES // 2]
    ]


def _work_done(study: Findings) -> Finding:
    done = f"Ran {counted(study.ran, 'replication')}"
    if study.reused:
        done += f" and reused {study.reused:,} from the store"
    if study.stale:
        done += f"; {study.stale:,} stored for another model, setting or seed were not used"
    return Finding(None, f"{done}.")
