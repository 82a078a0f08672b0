"""Several scenarios as tables, with a line for each."""

from collections.abc import Callable, Mapping, Sequence

from desq.estimate import Estimate, percent
from desq.monitors.series import Subject
from desq.report.subjects import figures_of, is_nothing, label_words, metric_words
from desq.results.results import answering, title_of
from desq.results.scenarios import as_text
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.util.table import Cell, Numeral, Table
from desq.util.text import counted

_MOST_TABLES = 12
_TOLD = (
    *("time_in_system", "throughput", "unserved"),
    *("wait", "item_wait", "value", "level", "utilization"),
)

Pick = Callable[[ScenarioSummary], Sequence[SeriesSummary]]


class SideBySide:
    """``named`` has the words by which a study named its series, and is None for a script's own
    scenarios. What was named is shown, and so are a study's resources and returned values."""

    def __init__(
        self,
        scenarios: Sequence[ScenarioSummary],
        confidence: float,
        room: int,
        named: Sequence[str] | None,
        only_named: bool = False,
    ) -> None:
        self._only_named = only_named
        self.labelled: list[tuple[str, Estimate]] = []
        self.notes: list[str] = []
        self._scenarios, self._named = scenarios[:room], named
        self._columns = list(dict.fromkeys(name for each in scenarios for name in _keys(each)))
        if named is None:  # a loop's variable, an argument and a capacity are often one number
            values = {n: repr([_keys(each).get(n) for each in scenarios]) for n in self._columns}
            firsts = {own: name for name, own in reversed(values.items())}.values()
            self._columns = [name for name in self._columns if name in firsts]
        counts = {each.replications for each in scenarios if each.replications}
        self._shows_counts = len(counts) > 1
        basis = f" from {counted(counts.pop(), 'replication')}" if len(counts) == 1 else ""
        level = percent(confidence)
        self.tables = self._tables(lambda each: each.series, f", with {level} intervals{basis}")
        if baseline := next((each.baseline for each in scenarios if each.differences), ""):
            tail = f" minus that with {baseline}; all differences hold together at {level}"
            self.tables += self._tables(lambda each: each.differences, tail, are_differences=True)
        if only_named:
            self.notes.append("The JSON has the other series, and metrics can name them.")
        if len(scenarios) > room:
            self.notes.append(
                f"These are {room} of {len(scenarios):,} scenarios. The JSON has all."
            )

    def _tables(self, pick: Pick, tail: str, *, are_differences: bool = False) -> list[Table]:
        """One for each series that has quantiles, and one for all that have only a mean."""
        found = [{_title(s): s for s in pick(each) if self._is_told(s)} for each in self._scenarios]
        examples = {title: series for each in reversed(found) for title, series in each.items()}
        titles = [
            title
            for title in dict.fromkeys(title for each in found for title in each)
            if self._is_asked_for(examples[title])
            or not all(is_nothing(each[title]) for each in found if title in each)
        ]
        titles.sort(key=lambda title: examples[title].subject is not Subject.JOURNEY)
        spread = [title for title in titles if len(examples[title].estimates) > 1]
        if len(spread) > _MOST_TABLES and self._named is None:
            self.notes.append(
                f"These are {_MOST_TABLES} of {len(spread):,} series. The JSON has all."
            )
        groups = {
            title: [title] for title in spread[: _MOST_TABLES if self._named is None else None]
        }
        if means := [title for title in titles if title not in spread]:
            groups["Means"] = means
        tables = []
        for place, (heading, members) in enumerate(groups.items() or [("Scenarios", [])]):
            is_first = place == 0 and not are_differences
            names = (
                members
                if heading == "Means"
                else [str(s) for m in members for s in examples[m].estimates]
            )
            rows = []
            for scenario, series in zip(self._scenarios, found, strict=True):
                cells = [
                    cell
                    for title in members
                    for cell in self._cells(
                        scenario, series.get(title), examples[title], not are_differences
                    )
                ]
                if scenario.is_overloaded and cells:  # its numbers only tell how long the run was
                    cells = [
                        Numeral("overloaded") if is_first else None,
                        *[None] * (len(cells) - 1),
                    ]
                if is_first or any(cells):
                    status = self._status(scenario).values() if is_first else ()
                    rows.append([*self._key_cells(scenario), *status, *cells])
            extra = self._status(self._scenarios[0]) if is_first else {}
            columns = [*self._columns, *extra, *names]
            tables.append(Table(columns, rows, heading + tail, keys=len(self._columns)))
        return tables

    def _is_asked_for(self, series: SeriesSummary) -> bool:
        if self._named is None:
            return False
        is_usual = (
            series.listed_as and series.subject is not Subject.JOBS and series.metric != "item_wait"
        )
        is_named = any(answering([series], word) for word in self._named)
        return bool(is_named or (is_usual and not self._only_named))

    def _is_told(self, series: SeriesSummary) -> bool:
        if self._is_asked_for(series) or self._only_named:
            return self._is_asked_for(series)
        is_idle_time = series.about.is_wait and not series.subject.queues_in(series.metric)
        is_of_pool = series.subject is Subject.RESOURCE and series.metric == "level"
        is_detail = series.metric == "throughput" and series.labels
        is_told = series.metric in _TOLD and not (is_idle_time or is_of_pool or is_detail)
        return is_told and series.subject is not Subject.STEP and "process" not in series.labels

    def _cells(
        self,
        scenario: ScenarioSummary,
        series: SeriesSummary | None,
        example: SeriesSummary,
        are_judged: bool,
    ) -> list[Cell]:
        if series is None or scenario.is_overloaded:
            return [None] * len(example.estimates)
        where = " ".join(f"{name}={as_text(value)}" for name, value in scenario.labels.items())
        for statistic, estimate in series.estimates.items() if are_judged else ():
            self.labelled.append(
                (f"{_title(series)} {statistic}" + f" at {where}" * bool(where), estimate)
            )
        return list(figures_of(series, series.estimates, list(example.estimates), scenario.unit))

    def _key_cells(self, scenario: ScenarioSummary) -> list[Cell]:
        values = (_keys(scenario).get(name, "") for name in self._columns)
        return [Numeral(as_text(x)) if type(x) in (int, float) else str(x) for x in values]

    def _status(self, scenario: ScenarioSummary) -> Mapping[str, Cell]:
        return {
            **({"reps": scenario.replications} if self._shows_counts else {}),
            **scenario.status,
        }


def _keys(scenario: ScenarioSummary) -> dict[str, object]:
    return {**scenario.labels, **scenario.setting}


def _title(series: SeriesSummary) -> str:
    title = title_of(series)
    if metric_words(series) != series.about.label:
        title = f"{title} ({metric_words(series)})"
    return f"{title}, {label_words(series)}" if series.labels and not series.listed_as else title
