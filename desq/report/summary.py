"""The report on a set of series: the mean and the quantiles of each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from desq import __version__
from desq.estimate import Verdict
from desq.monitors.series import Series
from desq.report.advice import Finding
from desq.report.page import Page
from desq.report.results import Result, subjects_of
from desq.report.tables import Layout
from desq.util.checks import probability
from desq.util.errors import InputError
from desq.util.files import StrPath, write_atomically
from desq.util.progress import progress
from desq.util.table import Table, Tabular
from desq.util.text import listed

_FORMAT = 1
_TERMINAL_ROOM = 24
_PAGE_ROOM = 60
_MOST_NOTES = 8
_NOTHING = "There is nothing to report."


class Report(Tabular):
    """The mean and the quantiles of some series. It prints as a table, in a notebook too."""

    def __init__(
        self, series: Iterable[Series], ps: Sequence[float], confidence: float, notes: Iterable[str]
    ) -> None:
        self._results = [Result(each, ps, confidence) for each in series]
        self._subjects = subjects_of(self._results)
        self._ps, self._confidence, self._notes = ps, confidence, list(notes)

    def to_records(self) -> list[dict[str, Any]]:
        """One flat row for each estimate, ready for ``pandas.DataFrame``."""
        counts = dict.fromkeys(key for result in self._results for key in result.series.counts)
        return [record for result in self._every() for record in result.to_records(counts)]

    def to_dict(self) -> dict[str, Any]:
        """Everything, as ``--json`` writes it."""
        return {
            "format": _FORMAT,
            "desq": __version__,
            "confidence": self._confidence,
            "notes": list(self._notes),
            "series": [result.to_dict() for result in self._every()],
        }

    def save_html(self, path: StrPath, *, title: str = "Simulation report") -> None:
        """Write the page that ``--html`` writes."""
        write_atomically(path, self._page(title).render().encode())

    def _every(self) -> Iterator[Result]:
        with progress("Estimating", len(self._results)) as bar:
            for done, result in enumerate(self._results):
                bar.update(done)
                yield result

    def _tables(self) -> list[Table]:
        layout = Layout(self._subjects, self._confidence, _TERMINAL_ROOM)
        notes = [str(finding) for finding in (*layout.findings(), *self._remarks())]
        if layout.tables and not notes:
            return layout.tables
        return [*layout.tables, Table([], [], notes=notes or [_NOTHING])]

    def _page(self, title: str = "Report", options: Mapping[str, object] | None = None) -> Page:
        from desq.report.highlights import headlines, pictures

        layout = Layout(self._subjects, self._confidence, _PAGE_ROOM)
        verdicts = layout.findings()
        if layout.labelled and all(each.verdict == Verdict.OK for _, each in layout.labelled):
            verdicts.insert(0, Finding(Verdict.OK, "Every estimate below passed its checks."))
        return Page(
            title,
            headlines(layout) or [_NOTHING],
            [*verdicts, *self._remarks()],
            layout.tables,
            pictures(layout),
            {
                "quantiles": self._ps,
                "confidence": self._confidence,
                **(options or {}),
            },
        )

    def _remarks(self) -> list[Finding]:
        """The notes, each once, with the names of the series that it is about."""
        about: dict[str, dict[str, None]] = {}
        for result in self._results:
            for note in result.series.notes:
                about.setdefault(note, {})[result.name] = None
        remarks = [f"{listed(list(names), most=3)}: {note}" for note, names in about.items()]
        if len(remarks) > _MOST_NOTES:
            remarks[_MOST_NOTES - 1 :] = [f"The JSON has all {len(remarks):,} such notes."]
        waits = [result for result in self._results if result.metric in ("wait", "put_wait")]
        if any(result.series.counts.get("waiting") for result in waits):
            remarks.append("Those still waiting at the end are not counted in the waits.")
        return [Finding(None, remark) for remark in (*remarks, *self._notes)]


def summarize(
    series: Iterable[Series],
    *,
    quantiles: Iterable[float] = (0.5, 0.9, 0.99),
    confidence: float = 0.95,
    notes: Iterable[str] = (),
) -> Report:
    given = quantiles if isinstance(quantiles, Iterable) else [quantiles]
    ps = sorted({probability(p, "each quantile") for p in given})
    if not ps:
        raise InputError("There are no quantiles to report: give at least one, such as 0.99.")
    return Report(series, ps, probability(confidence, "confidence"), notes)
