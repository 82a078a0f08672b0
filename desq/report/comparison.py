"""A real system against a model: both figures, their difference, and where they part."""

from collections.abc import Sequence

from desq.estimate import Estimate, Verdict, percent, rounded
from desq.report.sentences import stretch
from desq.report.subjects import figures_of, label_words
from desq.results.pooled import MEAN
from desq.results.results import title_of
from desq.results.summary import ScenarioSummary
from desq.util.table import Cell, Numeral, Table
from desq.util.text import listed

_MOST_STEPS = 48
_BRIEF = 1.4


class Against:
    def __init__(self, sides: Sequence[ScenarioSummary], confidence: float) -> None:
        self.labelled: list[tuple[str, Estimate]] = []
        self.notes: list[str] = []
        self.tables: list[Table] = []
        real, unit, gaps, widest = sides[0], sides[0].unit, [], []
        columns = ["real", "model", "model minus real"]
        for trio in zip(*(side.series for side in sides), strict=True):
            ours, theirs, difference = trio
            name = " ".join(
                filter(
                    None,
                    [ours.name if ours.metric == "value" else title_of(ours), label_words(ours)],
                )
            )
            statistics = list(difference.estimates)
            cells = [figures_of(each, each.estimates, statistics, unit, _BRIEF) for each in trio]
            rows: list[Sequence[Cell]] = list(zip(map(str, statistics), *cells, strict=True))
            title = (
                f"{name}, against the model's {title_of(theirs)}; all differences hold together "
                f"at {percent(confidence)}"
            )
            self.tables.append(Table(["statistic", *columns], rows, title))
            self.labelled += [
                (f"{name} {s}, {side}", each.estimates[s])
                for each, side in zip(trio[:2], columns, strict=False)
                for s in statistics
            ]
            gaps += [
                f"the {s} of {name} is {_side(each)}"
                for s, each in difference.estimates.items()
                if _differs(each)
            ]
            widest.append((name, difference.estimates[MEAN], ours.estimates[MEAN].value))
            steps = list(difference.profile)
            for side in ("higher", "lower"):
                when = [
                    stretch(real, n)
                    for n in steps
                    if _differs(gap := difference.profile[n][MEAN]) and _side(gap) == side
                ]
                gaps += [f"its mean is {side} from {listed(when)}"] if when else []
            rows = [
                [
                    Numeral(stretch(real, n)),
                    *(figures_of(each, each.profile[n], [MEAN], unit, _BRIEF)[0] for each in trio),
                ]
                for n in steps[:_MOST_STEPS]
            ]
            self.tables += (
                [Table(["arrival", *columns], rows, f"{name}, mean by time of arrival")]
                if rows and not ours.labels
                else []
            )
        self.answers = (
            [f"The model differs from the real system: {'; '.join(gaps[:6])}."]
            if gaps
            else ["No difference was found between the model and the real system."]
        )
        name, gap, value = widest[0]
        _, low, high = rounded(gap)
        share = (
            f", which is up to {max(-gap.low, gap.high) / abs(value):.0%} of the real one"
            if value and gap.half_width < float("inf")
            else ""
        )
        self.answers.append(
            f"The model's mean of {name} may be off by {low} to {high}{share}. Where no difference "
            "shows, agreement within wide intervals proves little."
        )


def _differs(gap: Estimate) -> bool:
    return gap.verdict in (Verdict.OK, Verdict.TOO_SHORT) and (gap.low > 0 or gap.high < 0)


def _side(gap: Estimate) -> str:
    return "higher" if gap.value > 0 else "lower"
