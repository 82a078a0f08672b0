"""What the figures mean, in plain sentences that claim no more than their verdicts allow."""

import math
from collections.abc import Iterator, Mapping, Sequence

from desq.estimate import Estimate, Verdict, percent, rounded
from desq.metrics import METRICS
from desq.monitors.series import Subject
from desq.report.subjects import Topic, figures_of
from desq.results.frame import Horizon
from desq.results.pooled import MEAN
from desq.results.summary import ScenarioSummary
from desq.util.text import counted, listed
from desq.visits.journeys import OVERLAP

_DAY, _WEEK = 86_400, 604_800
_MISSING = {
    **dict.fromkeys(["reneged", "gave_up"], "who gave up"),
    "never_asked": "who left without a request",
    "waiting": "still waiting",
    "inside": "still inside",
}
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def kind_of_run(scenario: ScenarioSummary, *, settles: bool = True, counts: bool = True) -> str:
    """What desq took the runs for."""
    frame, span, count = scenario.frame, scenario.span, scenario.replications
    runs = "One run" if count == 1 else counted(count, "replication")
    runs = runs if counts else "Replications"
    if span is None:
        whole = ", each taken whole" if frame.horizon is Horizon.WHOLE_RUN else ""
        return "" if count == 1 else f"{runs}{whole}."
    runs += f" of {duration(span.end - span.start, scenario.has_timestamps)}"
    if frame.horizon is Horizon.STEADY:
        return f"{runs}, taken as a steady state" + (
            ", which it does not reach." * (not settles) or "."
        )
    if frame.horizon is Horizon.WHOLE_RUN:
        part = "the run after its warm-up" if span.warm > span.start else "the whole run"
        return f"{runs}. The figures are over {part}, and not of a steady state."
    assert frame.period
    cycle = f"a cycle of {duration(frame.period, scenario.has_timestamps)}"
    cycle = f"With {cycle}," if scenario.was_given_period else f"Arrivals follow {cycle};"
    after = f" after the first {frame.skipped if frame.skipped > 1 else ''}".rstrip()
    return f"{runs}. {cycle} the figures are over whole cycles{after * bool(frame.skipped)}."


def duration(time: float, is_seconds: bool) -> str:
    """
    >>> duration(41_760, False), duration(86_400, True), duration(5400, True)
    ('41,760', '1 day', '90 minutes')
    """
    for size, unit in ((_DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second")) * is_seconds:
        if time >= 2 * size or time == size or size == 1:
            return f"{time / size:,.4g} {unit}{'s' * (time != size)}"
    return f"{time:,.0f}" if 1000 <= time < 1e15 else f"{time:.4g}"


def clock(scenario: ScenarioSummary, time: float) -> str:
    """A time along the profile. With timestamps it follows the clock, and a week its days."""
    if not scenario.has_timestamps:
        return f"{time:,.12g}"
    period, day = scenario.frame.period, int(time // _DAY)
    minutes, seconds = divmod(round(time - _DAY * day * (time != period or period != _DAY)), 60)
    text = f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if scenario.edges[-1] <= _DAY:
        return text
    return f"{_DAYS[day % 7]} {text}" if period == _WEEK else f"day {day + 1} {text}"


def stretch(scenario: ScenarioSummary, step: int) -> str:
    return " to ".join(clock(scenario, float(time)) for time in scenario.edges[step : step + 2])


def insights(scenario: ScenarioSummary, topics: Sequence[Topic]) -> Iterator[str]:
    """Where the slowest lose their time, and when waits are worst."""
    for topic in [each for each in topics if each.subject is Subject.JOURNEY][:2]:
        waits = {
            s.labels["at"]: s.estimates[MEAN].value for s in topic.series if s.metric == "slow_wait"
        }
        if waits and topic.lead.estimates[MEAN].n >= 20:
            place = max(waits, key=waits.__getitem__)
            share = min(waits[place] / (scenario.slow_times[topic.name] or math.inf), 1)
            who = f"The slowest tenth of {topic.name}"
            if any(OVERLAP in each.notes for each in topic.series):  # a share of time has no sense
                yield f"{who} wait longest for {place}."
            elif share >= 0.005:
                yield f"{who} spend {share:.0%} of their time waiting for {place}."
            else:
                yield f"{who} spend next to none of their time waiting."
    leads = [topic.lead for topic in topics if topic.main and topic.lead.profile]
    for series in ([each for each in leads if each.about.is_wait] or leads)[:1]:
        means = {step: each[MEAN] for step, each in series.profile.items() if each[MEAN].n}
        most = max((each.n for each in means.values()), default=0)
        busy = [step for step, each in means.items() if 20 * each.n >= most]  # not a stray few
        if len(busy) > 1:
            step = max(busy, key=lambda step: means[step].value)
            mean = figures_of(series, series.profile[step], [MEAN], scenario.unit)[0]
            what, verb = (
                subject_of(series.name, series.metric),
                "peaks" if series.about.is_level else "peak",
            )
            is_clear = scenario.frame.period or means[step].low > series.estimates[MEAN].high
            yield (
                f"{what[0].upper()}{what[1:]} {verb} from {stretch(scenario, step)}, with a mean "
                f"of {mean}{'' if is_clear else ', which may be chance'}."
            )


def headline(name: str, metric: str, p: float, estimate: Estimate, runs: int = 1) -> str:
    """
    >>> headline("desk", "wait", 0.99, Estimate(4.5213, 4.2087, 4.9531, 0.95, 138_000, "auto"))
    '99% of waits at desk are under 4.52; between 4.21 and 4.95 with 95% confidence.'
    """
    what = subject_of(name, metric)
    if math.isnan(estimate.value):
        return f"There is no data on {what}."
    _, low, high = rounded(estimate)
    if estimate.verdict == Verdict.OK:
        claim = _claim(what, metric, p, estimate, past=False)
        reach = "," if estimate.low == estimate.high else f"; {_range(estimate, low, high)}"
        return (
            f"{claim[0].upper()}{claim[1:]}{reach} with {percent(estimate.confidence)} confidence."
        )
    claim = _claim(what, metric, p, estimate, past=True)
    if estimate.verdict == Verdict.NOT_STATIONARY:
        return f"This run does not settle, so it gives no long-run answer. Within it, {claim}."
    if estimate.verdict == Verdict.DEPENDENT:
        return f"In this run {claim}, but the values are too correlated for this method's interval."
    guess = ""
    if 0 < estimate.half_width < math.inf:
        guess = f"; in the long run, perhaps {low} to {high}"
    doubt = "This run is too short" if runs == 1 else "These runs are too few, or too short,"
    return f"{doubt} to be sure. So far {claim}{guess}."


def left_out(counts: Mapping[str, int], p: float) -> str:
    """A sentence on those who have no wait, if there are enough of them to move the quantile."""
    missing = {words: counts[key] for key, words in _MISSING.items() if key in counts}
    if sum(missing.values()) <= 0.1 * (1 - p) * counts.get("served", counts.get("finished", 0)):
        return ""
    groups = [f"{count:,} {words}" for words, count in missing.items() if count]
    return f" That leaves out {listed(groups)}."


def subject_of(name: str, metric: str) -> str:
    return f"{METRICS[metric].noun} {name}"


def _claim(what: str, metric: str, p: float, estimate: Estimate, *, past: bool) -> str:
    value = rounded(estimate)[0]
    # "Under" would be false of a value that occurs again and again, or of the largest one seen.
    repeats = estimate.value.is_integer() or not estimate.low < estimate.value < estimate.high
    amount = f"at most {value}" if repeats or past else f"under {value}"
    share = percent(p)
    if estimate.value == 0 and metric not in ("value", "level"):
        amount, share = "0", f"at least {share}"
    if METRICS[metric].is_level:
        return f"{what} {'was' if past else 'is'} {amount} for {share} of the time"
    return f"{share} of {what} {'were' if past else 'are'} {amount}"


def _range(estimate: Estimate, low: str, high: str) -> str:
    if math.isinf(estimate.high):
        return f"{low} or more"
    return f"{high} or less" if math.isinf(estimate.low) else f"between {low} and {high}"
