"""Results as the tables and sentences that a terminal, a notebook and the page all show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard

from desq.estimate import Estimate, Verdict
from desq.monitors.verdicts import CUT_AS_WARMUP
from desq.report.advice import Finding, findings
from desq.report.comparison import Against
from desq.report.scenario import ScenarioTables
from desq.report.sentences import insights, kind_of_run
from desq.report.side_by_side import SideBySide
from desq.report.subjects import Topic, lead_estimate
from desq.results.comparison import Comparison
from desq.results.results import Results, contents
from desq.results.scenarios import as_text
from desq.results.summary import ScenarioSummary
from desq.util.table import Table
from desq.util.text import counted, listed

if TYPE_CHECKING:
    from desq.study.results import StudyResults

_SCREEN, _MOST_SCENARIOS = 32, 60
_MOST_NOTES = 8


@dataclass(frozen=True)
class Content:
    heading: str
    tables: list[Table]
    answers: list[str]
    findings: list[Finding]
    labelled: list[tuple[str, Estimate]]
    topics: list[Topic]  # if there is one scenario


def is_study(results: Results) -> TypeGuard["StudyResults"]:
    return hasattr(results, "decisions")


def _study() -> Any:
    from desq.report import study  # loads all that a study needs

    return study


def tables_of(results: Results) -> list[Table]:
    content = content_of(results)
    notes = [str(each) for each in content.findings]
    texts = [notes, content.answers] if is_study(results) else [content.answers, notes]
    return [
        *[Table([], [], content.heading)] * bool(content.heading),
        *content.tables,
        *(Table([], [], notes=lines) for lines in texts if lines),
    ]


def content_of(results: Results, scale: int = 1) -> Content:
    """``scale`` is how many screens there is room for."""
    scenarios, options, notes = contents(results)
    if not scenarios:
        return Content("", [], [], [Finding(None, note) for note in notes], [], [])
    kinds = list(dict.fromkeys(map(kind_of_run, scenarios)))
    layout: ScenarioTables | SideBySide | Against
    if isinstance(results, Comparison):
        layout = Against(scenarios, options.confidence)
        heading = " ".join(
            f"{side}: {kind}"
            for side, each in zip(("Real", "Model"), scenarios, strict=False)
            if (kind := kind_of_run(each))
        )
        answers, found, topics = layout.answers, findings(layout.labelled, CUT_AS_WARMUP), []
    elif len(scenarios) == 1 and not is_study(results):
        layout = ScenarioTables(scenarios[0], options.confidence, _SCREEN * scale)
        verdicts = {lead_estimate(topic.lead).verdict for topic in layout.topics if topic.main}
        heading = kind_of_run(scenarios[0], settles=Verdict.NOT_STATIONARY not in verdicts)
        topics = layout.topics
        answers, found = (
            list(insights(scenarios[0], topics)),
            findings(layout.labelled, CUT_AS_WARMUP),
        )
    else:
        named = _study().named(results) if is_study(results) else None
        is_brief = is_study(results) and _study().is_brief(results)
        room = _MOST_SCENARIOS * scale
        layout = SideBySide(scenarios, options.confidence, room, named, is_brief)
        differing = listed(list(scenarios[0].setting))
        heading = f"{counted(len(scenarios), 'scenario')}, which differ in {differing}."
        heading += f" Each: {kinds[0][:1].lower()}{kinds[0][1:]}" * (
            len(kinds) == 1 and bool(kinds[0])
        )
        answers, found, topics = [], findings(layout.labelled), []
        if (
            len(scenarios) == 1
            and scenarios[0].lists_profile
            and not getattr(results, "decisions", ())
        ):
            layout.tables += ScenarioTables(scenarios[0], options.confidence, _SCREEN).tables[-1:]
        if not is_study(results) and len(kinds) > 1:
            layout.notes += [
                f"Scenario {n}: {kind_of_run(each)}"
                for n, each in enumerate(scenarios[:_MOST_NOTES])
            ]
    tables = layout.tables
    if is_study(results):
        study = _study()
        heading, answers = study.heading(results), study.answers(results)
        tables = study.tables(results, tables)
    remarks = [*_notes_of(list(scenarios)), *layout.notes, *notes]
    found += [Finding(None, remark) for remark in remarks]
    return Content(heading, tables, answers, found, layout.labelled, topics)


def _notes_of(scenarios: list[ScenarioSummary]) -> list[str]:
    """Each once, with the series or the scenarios that it is about."""
    places: dict[str, list[str]] = {}
    for scenario in scenarios:
        names: dict[str, dict[str, None]] = {}
        for series in scenario.series:
            for note in series.notes:
                names.setdefault(note, {})[series.name] = None
        own = [f"{listed(list(about), most=3)}: {note}" for note, about in names.items()]
        for note in [*scenario.notes, *own]:
            where = " ".join(f"{name}={as_text(value)}" for name, value in scenario.labels.items())
            places.setdefault(note, []).append(where)
    notes = [
        note
        if len(where) == len(scenarios)
        else f"{note.removesuffix('.')} ({listed(where, most=3)})."
        for note, where in places.items()
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES - 1 :] = [f"The JSON has all {len(notes):,} such notes."]
    return notes
