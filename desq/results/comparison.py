"""A real system's figures against a model's, with differences that hold together."""

from collections.abc import Sequence
from dataclasses import replace

from desq.estimate import Estimate
from desq.monitors.difference import difference_of
from desq.monitors.series import Subject
from desq.options import Options
from desq.results.pooled import MEAN, Statistic
from desq.results.results import Ambiguity, find, title_of
from desq.results.runs import Listing, RunResults
from desq.results.summary import ScenarioSummary, SeriesSummary
from desq.util.errors import InputError
from desq.util.text import listed

SOURCES = ("real", "model", "difference")
_COMPARED = ("value", "level", "wait", "time_in_system", "utilization")


class Comparison(RunResults):
    """Its three scenarios have the label ``source``, and their series are in the same order."""

    def __init__(
        self,
        real: ScenarioSummary,
        model: ScenarioSummary,
        word: str | None,
        options: Options,
        notes: Sequence[str],
        listing: Listing,
    ) -> None:
        pairs = _pairs(real, model, word)
        theirs = {(model.edges[n], model.edges[n + 1]): n for n in range(len(model.edges) - 1)}
        steps = {
            n: theirs[own]
            for n in range(len(real.edges) - 1)
            if (own := (real.edges[n], real.edges[n + 1])) in theirs
        }
        by_step = [MEAN, *(Statistic.of(within=limit) for limit in options.within[:1])]
        timed = [
            pair
            for pair in pairs
            if pair[0].profile and pair[1].profile and pair[0].about.takes_within
        ]
        family = sum(len(ours.estimates) for ours, _ in pairs) + len(timed) * len(steps) * len(
            by_step
        )
        each = 1 - (1 - options.confidence) / family  # Bonferroni's bound

        def minus(first: Estimate, second: Estimate) -> Estimate:
            return replace(difference_of(None, first, second), confidence=options.confidence)

        differences, models = [], []
        for ours, other in pairs:
            assert ours.pooled and other.pooled
            shared = [statistic for statistic in ours.estimates if statistic in other.estimates]
            found = {
                s: minus(ours.pooled.estimate(s, each), other.pooled.estimate(s, each))
                for s in shared
            }
            profile, shown = {}, {}
            if (ours, other) in timed:
                a, b = (
                    ours.pooled.profile(real.edges, by_step, each),
                    other.pooled.profile(model.edges, by_step, each),
                )
                profile = {
                    n: {s: minus(a[n][s], b[m][s]) for s in by_step}
                    for n, m in steps.items()
                    if a[n][MEAN].n and b[m][MEAN].n
                }
                shown = {n: other.profile[m] for n, m in steps.items()}
            differences.append(
                replace(ours, estimates=found, profile=profile, counts={}, notes=(), pooled=None)
            )
            models.append(replace(other, profile=shown))
        sides = [
            replace(real, series=[ours for ours, _ in pairs]),
            replace(model, series=models, edges=real.edges),
            replace(real, series=differences, notes=[]),
        ]
        sides = [
            replace(side, labels={"source": name}, lists_profile=True)
            for side, name in zip(sides, SOURCES, strict=True)
        ]
        if len(real.edges) and not steps:
            notes = [
                *notes,
                "The two have no steps of time in common, so they are compared only overall.",
            ]
        super().__init__(sides, options, notes, listing, real.series[0].subject is Subject.VALUES)


def _pairs(
    real: ScenarioSummary, model: ScenarioSummary, word: str | None
) -> list[tuple[SeriesSummary, SeriesSummary]]:
    ours, theirs = (
        [s for s in side.series if s.metric in _COMPARED and s.subject is not Subject.STEP]
        for side in (real, model)
    )
    if real.series[0].subject is not Subject.VALUES:  # both are logs
        ours = [find(real.series, word, {})] if word else ours
        pairs = [
            (a, b)
            for a in ours
            for b in model.series
            if (a.name, a.metric, a.labels) == (b.name, b.metric, b.labels)
        ]
        if not pairs:
            raise InputError(
                "The two logs have no series in common: the model's are "
                f"{listed(list(map(title_of, theirs)))}."
            )
        return pairs
    lead = next((each for each in ours if not each.labels), ours[0])
    if word:
        other = find(model.series, word, {})
    else:
        kinds = ("value", "level", "wait") if lead.metric == "value" else ("level", "queue_length")
        fitting = [each for each in model.series if each.metric in kinds and not each.labels]
        named = [each for each in fitting if each.name.lower() in lead.name.lower()]
        if len(named or fitting) != 1:
            choices = listed([title_of(each) for each in theirs if not each.labels], most=8)
            raise Ambiguity(
                f"Say which of the model's series {lead.name} is: set series to one of {choices}."
            )
        other = (named or fitting)[0]
    parts = [b for b in model.series if (b.name, b.metric) == (other.name, other.metric)]
    matched = [
        (a, b)
        for a in ours
        if a.labels
        for b in parts
        if list(a.labels.values()) == list(b.labels.values())
    ]
    return [(lead, other), *matched]
