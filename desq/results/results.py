"""``Results``: the one table that a run, a file and a study all give."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, Protocol, TypeVar

from desq import __version__
from desq import options as parse
from desq.estimate import Estimate
from desq.metrics import METRICS
from desq.monitors.series import Subject
from desq.options import Options
from desq.results.pooled import Statistic
from desq.results.scenarios import in_words
from desq.results.summary import Estimates, ScenarioSummary, SeriesSummary
from desq.util.errors import InputError, unknown
from desq.util.files import StrPath, write_atomically
from desq.util.progress import progress
from desq.util.table import Table, Tabular
from desq.util.text import label_value, listed

FORMAT = 1
_FIELDS = (
    *("name", "metric", "statistic", "p", "threshold", "labels", "horizon", "replications"),
    *("value", "low", "high", "confidence", "verdict", "n", "warmup", "method", "advice"),
)


class Results(Tabular):
    """Estimates with their intervals, one row for each.

    ``watch().report()``, `analyze` and `run_study` return one. It prints as a table, in a
    notebook too.

    Examples
    --------
    >>> import desq
    >>> results = desq.analyze({"wait": [1, 3, 2, 6], "kind": list("abab")}, by="kind")
    >>> results.estimate("wait").value, results.estimate("wait", kind="b").value
    (3.0, 4.5)
    """

    def __init__(
        self, scenarios: Sequence[ScenarioSummary], options: Options, notes: Iterable[str] = ()
    ) -> None:
        self._scenarios, self._options, self._notes = scenarios, options, list(notes)

    def estimate(
        self,
        series: str,
        p: float | None = None,
        *,
        within: float | None = None,
        labels: Mapping[str, Any] | None = None,
        **more_labels: Any,
    ) -> Estimate:
        """One estimate: the mean, unless ``p`` or ``within`` is given.

        Parameters
        ----------
        series : str
            Such as ``"doctor.wait"``. A metric or a name will do where that is enough.
        p : float, optional
            The quantile, such as 0.9.
        within : float, optional
            The share that is at most this long.
        labels : dict, optional
            Which part, such as ``{"patient.urgent": True}`` or ``{"from": 540}``.
        **more_labels
            Labels as keywords, such as ``priority=1`` or ``scenario=0``.
        """
        wanted = {**(labels or {}), **more_labels}
        fitting = [each for each in self._scenarios if fits(each.labels, wanted, partly=True)]
        scenario = self._one_of(fitting, wanted)
        own = {name: value for name, value in wanted.items() if name not in scenario.labels}
        return pick(scenario, series, statistic_of(p, within), own, self._options.confidence)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as ``--json`` writes it. The rows are under ``"results"``."""
        return {
            "format": FORMAT,
            "desq": __version__,
            "confidence": self._options.confidence,
            "notes": self._all_notes(),
            "results": [row | row.pop("estimate").to_dict() for row in self._rows()],
        }

    def to_records(self) -> list[dict[str, Any]]:
        """The rows that ``--csv`` writes, ready for ``pandas.DataFrame``."""
        return flat_rows(self)

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with a column for each label, as ``--results`` writes them."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("to_pandas needs pandas: install it, or use to_dict().") from None
        rows = flat_rows(self)
        return pd.DataFrame(rows, columns=None if rows else [f for f in _FIELDS if f != "labels"])

    def save_html(self, path: StrPath, *, title: str = "Simulation report") -> None:
        """Write the page that ``--html`` writes."""
        page = _report("results_page").page_of(self, title)
        write_atomically(path, page.render().encode())

    def _tables(self) -> list[Table]:
        return _report("terminal").tables_of(self)

    def _all_notes(self) -> list[str]:
        many = len(self._scenarios) > 1
        return self._notes + [
            f"With {in_words(each.labels)}: {note}" if many else note
            for each in self._scenarios
            for note in each.notes
        ]

    def _one_of(self, fitting: Sequence[ScenarioSummary], wanted: Mapping[str, Any]) -> Any:
        if len(fitting) == 1:
            return fitting[0]
        if not self._scenarios:
            raise InputError("There are no results: see the notes for why.")
        known = listed([in_words(each.labels) for each in self._scenarios])
        problem = "There are several scenarios" if fitting else f"None has {in_words(wanted)}"
        raise InputError(f"{problem}: choose among {known}.")

    def _rows(self) -> Iterator[dict[str, Any]]:
        every = [(scenario, each) for scenario in self._scenarios for each in scenario.series]
        with progress("Estimating", len(every)) as bar:
            for done, (scenario, series) in enumerate(every):
                bar.update(done)
                yield from _rows_of(scenario, series, series.estimates, {})
                for step in series.profile if scenario.lists_profile else ():
                    if any(each.n for each in series.profile[step].values()):
                        times = step_labels(scenario, step)
                        yield from _rows_of(scenario, series, series.profile[step], times)


def _report(module: str) -> Any:
    """``desq.report`` draws results, and so lies above this layer. It loads on first use."""
    return import_module(f"desq.report.{module}")


def contents(results: Results) -> tuple[Sequence[ScenarioSummary], Options, list[str]]:
    """For the code that draws them."""
    return results._scenarios, results._options, results._notes


def flat_rows(results: Results) -> list[dict[str, Any]]:
    rows = list(results._rows())
    names = dict.fromkeys(name for row in rows for name in row["labels"])
    return [
        {key: row[key] for key in _FIELDS[:5]}
        | {f"parameter_{n}" if n in _FIELDS else n: row["labels"].get(n) for n in names}
        | {key: row[key] for key in _FIELDS[6:8]}
        | {key: fields_of(row["estimate"])[key] for key in _FIELDS[8:]}
        for row in rows
    ]


def fields_of(estimate: Estimate) -> dict[str, Any]:
    return vars(estimate) | {"verdict": str(estimate.verdict), "advice": str(estimate.advice)}


def _rows_of(
    scenario: ScenarioSummary, series: SeriesSummary, estimates: Estimates, more: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    for statistic, estimate in estimates.items():
        yield {
            "name": series.name,
            "metric": series.metric,
            "statistic": statistic.kind,
            "p": statistic.p,
            "threshold": _plain(statistic.threshold),
            "labels": {**scenario.labels, **series.labels, **more, **scenario.labels},
            "horizon": str(series.horizon),
            "replications": series.replications,
            "estimate": estimate,
        }


def _plain(number: float | None) -> float | None:
    return number if number is None else int(number) if number % 1 == 0 else float(number)


def step_labels(scenario: ScenarioSummary, step: int) -> dict[str, Any]:
    return {"from": _plain(scenario.edges[step]), "to": _plain(scenario.edges[step + 1])}


def statistic_of(p: object, within: object) -> Statistic:
    if p is not None and within is not None:
        raise InputError("Give p or within, but not both: each asks for an estimate of its own.")
    if within is not None:
        return Statistic.of(within=parse.time(within, "within"))
    return Statistic.of(None if p is None else parse.share(p, "p"))


def same(label: object, value: object) -> bool:
    """A label is matched by its value, or by how it prints."""
    value = label_value(value)
    if isinstance(label, float) and isinstance(value, int | float):
        return math.isclose(label, value, rel_tol=1e-12)  # linspace's 0.7000000000000001 is 0.7
    return label == value or str(label) == str(value)


def fits(labels: Mapping[str, Any], wanted: Mapping[str, Any], *, partly: bool = False) -> bool:
    is_alike = all(same(labels[name], wanted[name]) for name in labels.keys() & wanted.keys())
    return is_alike and (partly or labels.keys() == wanted.keys())


class Ambiguity(InputError):
    """A word names several series."""


class Named(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def metric(self) -> str: ...
    @property
    def subject(self) -> Subject: ...
    @property
    def listed_as(self) -> str: ...
    @property
    def labels(self) -> Mapping[str, Any]: ...


N = TypeVar("N", bound=Named)


def title_of(series: Named) -> str:
    """Such as ``desk.wait``. A plain value goes by its name alone."""
    name = series.listed_as or series.name
    return name if series.metric == "value" else f"{name}.{series.metric}"


def answering(every: Iterable[N], word: str) -> list[N]:
    """Those that a word names in full, or by their metric."""
    return [
        each
        for each in every
        if word
        in (
            title_of(each),
            f"{each.name}.{each.metric}",
            f"{each.listed_as}.{each.metric}",
            each.metric,
            each.name if each.metric == "value" else None,
        )
    ]


def find(every: Sequence[N], word: str, labels: Mapping[str, Any]) -> N:
    """The one series that a word and labels name."""
    named = answering(every, word)
    if not named:  # a name alone stands for its first metric
        named = [each for each in every if each.name == word and fits(each.labels, labels)]
        order = list(METRICS)
        named = sorted(named, key=lambda each: order.index(each.metric))[:1]
    if not named:
        raise unknown("series", word, dict.fromkeys(map(title_of, every)))
    found = [each for each in named if fits(each.labels, labels)]
    if not found and not labels:  # a listed name, such as "desk priority 1", holds its labels
        found = [each for each in named if each.listed_as and word.startswith(each.listed_as)]
    if len(found) > 1:  # a metric that came later does not take a word from what it meant before
        found = [each for each in found if each.listed_as] or found
    if len(found) > 1:  # nor do a journey's steps take one from the journey
        found = [each for each in found if each.subject is not Subject.STEP] or found
    if len(found) > 1:
        names = [f"{each.listed_as or each.name}.{each.metric}" for each in found]
        raise Ambiguity(f"{word} fits {listed(names)}: name one of them.")
    if not found:
        known = listed([f"({in_words(each.labels) or 'none'})" for each in named], most=8)
        raise InputError(
            f"{word} has no part with {in_words(labels) or 'no labels'}: there are {known}."
        )
    return found[0]


def pick(
    scenario: ScenarioSummary,
    word: str,
    statistic: Statistic,
    labels: Mapping[str, Any],
    confidence: float,
) -> Estimate:
    times = {name: labels[name] for name in ("from", "to") if name in labels}
    own = {name: value for name, value in labels.items() if name not in times}
    series = find(scenario.series, word, own)
    estimates = series.estimates
    if times:
        steps = [s for s in series.profile if fits(step_labels(scenario, s), times, partly=True)]
        if not steps:
            raise InputError(f"{word} has no step with {in_words(times)}: set every to get one.")
        estimates = series.profile[steps[0]]
    if statistic in estimates:
        return estimates[statistic]
    can_tell = series.about.takes_within if statistic.p is None else series.about.has_quantiles
    if series.pooled and can_tell and not times and len(estimates) > 1:
        return series.pooled.estimate(statistic, confidence)
    if statistic.p is None:
        raise InputError(f"The {statistic} of {word} was not estimated: add it to within.")
    raise InputError(
        f"The {statistic.p} quantile of {word} was not estimated: add it to quantiles."
    )
