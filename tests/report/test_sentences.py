import math

import pytest

from desq.estimate import Estimate, Verdict
from desq.report.sentences import headline, left_out


def sentence(metric, numbers, verdict=Verdict.OK):
    return headline("desk", metric, 0.9, Estimate(*numbers, 0.95, 99, "auto", verdict))


@pytest.mark.parametrize(
    ("metric", "numbers", "expected"),
    [
        ("wait", (0, 0, 0), "At least 90% of waits at desk are 0, with 95% confidence."),
        ("value", (2.5, 2.5, 2.5), "90% of values of desk are at most 2.5, with 95% confidence."),
        (
            "queue_length",
            (40, 30, 50),
            "The queue length at desk is at most 40 for 90% of the time; between 30 and 50 "
            "with 95% confidence.",
        ),
        ("wait", (math.nan, -math.inf, math.inf), "There is no data on waits at desk."),
    ],
)
def test_values_that_repeat_are_never_said_to_be_under_themselves(metric, numbers, expected):
    assert sentence(metric, numbers) == expected


@pytest.mark.parametrize("metric", ["wait", "item_wait", "utilization", "value"])
@pytest.mark.parametrize("high", [5.1, math.inf])
@pytest.mark.parametrize(
    ("verdict", "warning"),
    [("too_short", "too short"), ("not_stationary", "not settle"), ("dependent", "correlated")],
)
def test_only_an_ok_verdict_claims_confidence(metric, high, verdict, warning):
    text = sentence(metric, (4.5, 4.1, high), verdict)
    assert warning in text
    assert "at most 4.5" in text
    assert "confidence" not in text
    assert "inf" not in text


def test_those_without_a_wait_are_named_when_they_could_move_the_quantile():
    assert left_out({"served": 100_000, "waiting": 3}, 0.99) == ""
    assert left_out({"served": 1000, "reneged": 40, "waiting": 3}, 0.99) == (
        " That leaves out 40 who gave up and 3 still waiting."
    )
