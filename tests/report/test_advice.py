from desq.estimate import Estimate, Verdict
from desq.report.advice import findings


def said(**advice):
    labelled = [(label, Estimate(1, 0, 2, 0.95, 9, "", *words)) for label, words in advice.items()]
    return [str(finding) for finding in findings(labelled)]


def test_the_gravest_comes_first_and_the_largest_figure_speaks():
    assert said(
        a=(Verdict.OK, "A bound is fitted."),
        b=(Verdict.TOO_SHORT, "Run 90 times as long; a bound is fitted."),
        c=(Verdict.TOO_SHORT, "Run 1,000 times as long."),
        d=(Verdict.NOT_STATIONARY, "It rises."),
        e=(Verdict.OK, ""),
    ) == [
        "not_stationary: It rises (d).",
        "too_short: Run 1,000 times as long (c; smaller figures for 1 other).",
        "note: A bound is fitted (a and b).",
    ]


def test_a_verdict_without_advice_is_still_named():
    assert said(a=(Verdict.DEPENDENT, "")) == ["dependent: a."]
