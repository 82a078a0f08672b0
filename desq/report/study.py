"""A study's result as people see it: tables in a terminal or notebook, and the page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, wraps
from typing import TYPE_CHECKING, ParamSpec

from desq import plot, study
from desq.estimate import Verdict, percent, rounded
from desq.report.advice import Finding, findings
from desq.report.page import Page, Picture
from desq.report.results import statistic_name
from desq.study.estimates import Estimates, Statistic
from desq.study.grid import as_text, in_words
from desq.study.outcome import Key
from desq.study.queue.model import NAME
from desq.study.result import Findings, StudyResult
from desq.study.scenario import Scenario
from desq.util.files import StrPath, write_atomically
from desq.util.table import Cell, Numeral, Table, Tabular
from desq.util.text import counted, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def title_of(study: Findings) -> str:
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


Arguments = ParamSpec("Arguments")

_TERMINAL_ROOM, _PAGE_ROOM = 60, 1000
_MOST_PICTURES = 12


class StudyReport(StudyResult, Tabular):
    """The result of ``run_study``. It prints as tables, in a notebook too."""

    def save_html(self, path: StrPath, *, title: str = "") -> None:
        """Write the page that ``--html`` writes."""
        write_atomically(path, self._page(title).render().encode())

    def _tables(self) -> list[Table]:
        findings = self._findings
        notes = list(map(str, remarks(findings)))
        answers = [Table([], [], notes=list(map(str, self.decisions)))] if self.decisions else []
        return [
            Table([], [], self._title()),
            *tables(findings, _TERMINAL_ROOM),
            Table([], [], notes=notes),
            *answers,
        ]

    def _title(self) -> str:
        fixed = fixed_parameters(self._findings)
        return title_of(self._findings) + f": {fixed}" * bool(fixed)

    def _page(self, title: str = "") -> Page:
        findings, plan = self._findings, self._findings.plan
        options = {
            "model": findings.model,
            "parameters": fixed_parameters(findings),
            "seed": str(plan.seed),
            "confidence": plan.confidence,
            "warm-up": "none" if plan.recording.warmup is None else str(plan.recording.warmup),
            "until": plan.recording.until,
            "precision": plan.precision,
            "absolute": plan.absolute,
        }
        return Page(
            title or title_of(findings),
            self._answers() or [self._headline()],
            self._verdicts(),
            tables(findings, _PAGE_ROOM),
            list(self._pictures())[:_MOST_PICTURES],
            {name: value for name, value in options.items() if value},
        )

    def _answers(self) -> list[str]:
        """The first headline is set large, so it gets one sentence."""
        if len(self.decisions) == 1:
            answer, _, evidence = str(self.decisions[0]).partition(". ")
            return [f"{answer}.", evidence]
        target = self._findings.plan.target
        if target is None:
            return []
        opening = f"The smallest value of {self._findings.minimized} that meets {target.text}:"
        return [opening, *map(str, self.decisions)]

    def _verdicts(self) -> list[Finding]:
        found = remarks(self._findings)
        if any(record["verdict"] != Verdict.OK for record in self.to_records()):
            return found
        return [Finding(Verdict.OK, "Every estimate below passed its checks."), *found]

    def _headline(self) -> str:
        """The range of the first series' highest quantile."""
        findings = self._findings
        key, p = next(iter(self._plotted()), (None, None))
        sound = [
            (each.readings[key].estimates[p], in_words(each.label, findings.varied))
            for each in findings.scenarios
            if key is not None and key in each.readings and not each.is_overloaded
            if each.readings[key].estimates[p].n
        ]
        if not sound:
            return "No scenario gives a long-run answer: see the notes."
        ends = min(sound, key=lambda x: x[0].value), max(sound, key=lambda x: x[0].value)
        subject = f"The {statistic_name(p)} of {key}"
        if len(sound) == 1:
            return f"{subject} is {ends[0][0]}."
        low, high = (f"{rounded(estimate)[0]} ({where})" for estimate, where in ends)
        return f"{subject} runs from {low} to {high} over {counted(len(sound), 'scenario')}."

    def _plotted(self) -> dict[tuple[Key, Statistic], None]:
        """Each series with its quantiles, the highest first, or else with its mean."""
        return {
            (key, p): None
            for scenario in self._findings.scenarios
            for key, reading in scenario.readings.items()
            for p in list(reading.estimates)[:0:-1] or [None]
        }

    def _pictures(self) -> Iterator[Picture]:
        if not self._findings.varied:
            return
        for key, p in self._plotted():
            draw = partial(_draw, self, key, p)
            yield Picture(
                f"The {statistic_name(p)} of {key}, with its intervals.", partial(draw, False)
            )
            if self._findings.plan.baseline and p is not None:
                yield Picture("The same, minus the baseline's.", partial(draw, True))


def _draw(result: StudyResult, key: Key, p: Statistic, difference: bool, ax: "Axes") -> None:
    plot.study(result, str(key), p or "mean", difference=difference, ax=ax)


def _reporting(run: Callable[Arguments, StudyResult]) -> Callable[Arguments, StudyReport]:
    @wraps(run)
    def run_study(*arguments: Arguments.args, **options: Arguments.kwargs) -> StudyReport:
        return StudyReport(run(*arguments, **options)._findings)

    return run_study


run_study = _reporting(study.run_study)
