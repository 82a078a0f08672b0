"""What a study adds to the tables and the page: its title, its decisions and its roster."""

from collections.abc import Iterator, Sequence
from functools import partial

from desq import plot
from desq.estimate import rounded
from desq.report.page import Picture
from desq.report.sentences import kind_of_run, stretch
from desq.results.results import title_of
from desq.results.scenarios import in_words
from desq.results.summary import ScenarioSummary
from desq.study.grid import only
from desq.study.queue.simulation import NAME
from desq.study.results import StudyResults, findings_of
from desq.study.roster import RosterFindings, share_and_bound
from desq.util.table import Cell, Numeral, Table, figures
from desq.util.text import counted

_MOST_FIXED = 8
_MOST_PICTURES = 12
_MOST_STEPS = 200


def title(results: StudyResults) -> str:
    model = findings_of(results).model
    return f"Study of {'the compiled queue' if model == NAME else model}"


def _fixed_parameters(results: StudyResults) -> str:
    findings = findings_of(results)
    label = findings.scenarios[0].label
    return in_words(
        only(label, [name for name in label if name not in findings.varied][:_MOST_FIXED])
    )


def heading(results: StudyResults) -> str:
    fixed = _fixed_parameters(results)
    run = next((each for _, each in findings_of(results).parts if each.span), None)
    kind = f". {kind_of_run(run, counts=False)}" if run else ""
    return title(results) + f": {fixed}" * bool(fixed) + kind


def named(results: StudyResults) -> list[str]:
    plan = findings_of(results).plan
    return [*(plan.metrics or ()), *(target.series for target in plan.targets)]


def is_brief(results: StudyResults) -> bool:
    """A mix or a roster takes room, so only what its targets are about is shown."""
    plan = findings_of(results).plan
    return bool(plan.costs or plan.roster)


def answers(results: StudyResults) -> list[str]:
    return list(map(str, results.decisions))


def tables(results: StudyResults, usual: list[Table]) -> list[Table]:
    findings = findings_of(results)
    rosters = zip(findings.rosters, findings.parts, strict=False)
    return [*usual, *(_roster(results, roster, summary) for roster, (_, summary) in rosters)]


def _roster(results: StudyResults, roster: RosterFindings, summary: ScenarioSummary) -> Table:
    targets = findings_of(results).plan.targets
    units = ["%" if share_and_bound(target)[0] else "" for target in targets]
    rows: list[Sequence[Cell]] = [
        [
            Numeral(stretch(summary, step)),
            int(staff),
            *(
                figures([each[step]], unit)[0] if each[step].n else None
                for each, unit in zip(roster.figures, units, strict=True)
            ),
            *([] if roster.erlang is None else [int(roster.erlang[step])]),
        ]
        for step, staff in enumerate(roster.staff[:_MOST_STEPS])
    ]
    names = [
        f"{target.series} {words}" for target, words in zip(targets, roster.titles, strict=True)
    ]
    columns = ["arrival", "on duty", *names, *["Erlang C"] * (roster.erlang is not None)]
    where = f" with {in_words(summary.labels)}" if summary.labels else ""
    notes = [f"These are the first {_MOST_STEPS} steps."] * (len(roster.staff) > _MOST_STEPS)
    return Table(columns, rows, f"The roster for {roster.resource}{where}", notes)


def headlines(results: StudyResults) -> list[str]:
    """The first is set large, so it gets one sentence."""
    findings = findings_of(results)
    if len(results.decisions) == 1:
        answer, _, evidence = str(results.decisions[0]).partition(". ")
        return [f"{answer.removesuffix('.')}.", evidence]
    if results.decisions:
        return [f"The least that meets {findings.plan.target_text}:", *answers(results)]
    sound = [each for _, each in findings.parts if each.series and not each.is_overloaded]
    if not sound:
        return ["No scenario gives a long-run answer: see the notes."]
    lead = min(sound[0].series, key=lambda each: each.metric != "time_in_system")
    found = [
        (series.estimates[lead.top], in_words(each.labels))
        for each in sound
        for series in each.series
        if (title_of(series), series.labels) == (title_of(lead), lead.labels)
        and series.estimates[lead.top].n
    ]
    subject = f"The {lead.top} of {title_of(lead)}"
    if len(found) < 2:
        return [f"{subject} is {lead.estimates[lead.top]}."]
    ends = min(found, key=lambda x: x[0].value), max(found, key=lambda x: x[0].value)
    low, high = (f"{rounded(estimate)[0]} ({where})" for estimate, where in ends)
    return [f"{subject} runs from {low} to {high} over {counted(len(found), 'scenario')}."]


def options(results: StudyResults) -> dict[str, object]:
    findings = findings_of(results)
    plan = findings.plan
    used = {
        "model": findings.model,
        "parameters": _fixed_parameters(results),
        "seed": str(plan.seed),
        "warm-up": "none" if plan.options.warmup is None else str(plan.options.warmup),
        "until": plan.recording.until,
        "precision": plan.precision,
        "absolute": plan.absolute,
    }
    return {name: value for name, value in used.items() if value}


def pictures(results: StudyResults) -> list[Picture]:
    return [picture for picture, _ in zip(_pictures(results), range(_MOST_PICTURES), strict=False)]


def _pictures(results: StudyResults) -> Iterator[Picture]:
    findings = findings_of(results)
    if findings.rosters:
        yield Picture(
            "The roster, and above it each step's figure on fresh replications.",
            lambda ax: plot.roster(results, ax=ax),
        )
    if findings.costs:
        for number, target in enumerate(findings.plan.targets):
            draw = partial(lambda number, ax: plot.mix(results, target=number, ax=ax), number)
            yield Picture(
                f"Each mix that was run: its cost, and its figure for {target.text}.", draw
            )
        return
    series = {title_of(s): s for _, each in findings.parts for s in each.series if not s.labels}
    told = [
        name
        for name, s in series.items()
        if findings.plan.metrics or s.listed_as or s.metric == "time_in_system"
    ]
    for name in told if findings.varied else ():
        for statistic in [s for s in series[name].estimates if s.p][::-1] or [series[name].top]:
            draw = partial(
                lambda n, p, is_gap, ax: plot.study(results, n, p, difference=is_gap, ax=ax),
                name,
                statistic.p or "mean",
            )
            yield Picture(f"The {statistic} of {name}, with its intervals.", partial(draw, False))
            if findings.plan.baseline and statistic.p:
                yield Picture("The same, minus the baseline's.", partial(draw, True))
