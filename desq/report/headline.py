"""A quantile in one plain sentence that claims no more than its verdict allows."""

import math
from collections.abc import Mapping

from desq.estimate import Estimate, Verdict, percent, rounded
from desq.report.results import LEVELS, metric_name
from desq.util.text import listed

_NOUNS = {
    "wait": "waits at",
    "put_wait": "waits to put into",
    "item_wait": "items' waits in",
    "hold": "holding times at",
    "sojourn": "sojourn times at",
    "value": "values of",
}


def headline(name: str, metric: str, p: float, estimate: Estimate) -> str:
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
    return f"This run is too short to be sure. So far {claim}{guess}."


def left_out(counts: Mapping[str, int], p: float) -> str:
    """A sentence on those who have no wait, if there are enough of them to move the quantile."""
    missing = {"who reneged": counts.get("reneged", 0), "still waiting": counts.get("waiting", 0)}
    if sum(missing.values()) <= 0.1 * (1 - p) * counts.get("served", 0):
        return ""
    groups = [f"{count:,} {words}" for words, count in missing.items() if count]
    return f" That leaves out {listed(groups)}."


def subject_of(name: str, metric: str) -> str:
    if metric in LEVELS:
        return f"the {metric_name(metric)} {'at' if metric == 'queue_length' else 'of'} {name}"
    return f"{_NOUNS.get(metric, f'{metric_name(metric)} values of')} {name}"


def _claim(what: str, metric: str, p: float, estimate: Estimate, *, past: bool) -> str:
    value = rounded(estimate)[0]
    # "Under" would be false of a value that occurs again and again, or of the largest one seen.
    repeats = estimate.value.is_integer() or not estimate.low < estimate.value < estimate.high
    amount = f"at most {value}" if repeats or past else f"under {value}"
    share = percent(p)
    if estimate.value == 0 and metric not in ("value", "level"):
        amount, share = "0", f"at least {share}"
    if metric in LEVELS:
        return f"{what} {'was' if past else 'is'} {amount} for {share} of the time"
    return f"{share} of {what} {'were' if past else 'are'} {amount}"


def _range(estimate: Estimate, low: str, high: str) -> str:
    if math.isinf(estimate.high):
        return f"{low} or more"
    return f"{high} or less" if math.isinf(estimate.low) else f"between {low} and {high}"
