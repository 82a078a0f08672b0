"""A study's result as people see it: tables in a terminal or notebook, and the page."""

from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import TYPE_CHECKING, ParamSpec

from desq import plot, study
from desq._support.files import StrPath, write_atomically
from desq._support.table import Table, Tabular
from desq._support.text import counted
from desq.estimate import Verdict, rounded
from desq.report import study_tables
from desq.report.advice import Finding
from desq.report.page import Page, Picture
from desq.report.results import statistic_name
from desq.study.analysis import Statistic
from desq.study.grid import in_words
from desq.study.outcome import Key
from desq.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        notes = list(map(str, study_tables.remarks(findings)))
        answers = [Table([], [], notes=list(map(str, self.decisions)))] if self.decisions else []
        return [
            Table([], [], self._title()),
            *study_tables.tables(findings, _TERMINAL_ROOM),
            Table([], [], notes=notes),
            *answers,
        ]

    def _title(self) -> str:
        fixed = study_tables.fixed_parameters(self._findings)
        return study_tables.title(self._findings) + f": {fixed}" * bool(fixed)

    def _page(self, title: str = "") -> Page:
        findings, plan = self._findings, self._findings.plan
        options = {
            "model": findings.model,
            "parameters": study_tables.fixed_parameters(findings),
            "seed": str(plan.seed),
            "confidence": plan.confidence,
            "warm-up": "none" if plan.recording.warmup is None else str(plan.recording.warmup),
            "until": plan.recording.until,
            "precision": plan.precision,
            "absolute": plan.absolute,
        }
        return Page(
            title or study_tables.title(findings),
            self._answers() or [self._headline()],
            self._verdicts(),
            study_tables.tables(findings, _PAGE_ROOM),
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
        remarks = study_tables.remarks(self._findings)
        if any(record["verdict"] != Verdict.OK for record in self.to_records()):
            return remarks
        return [Finding(Verdict.OK, "Every estimate below passed its checks."), *remarks]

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
