from desq.estimate import Advice, Clause, Estimate, Verdict
from desq.report.advice import findings


def said(**advice):
    labelled = [(label, Estimate(1, 0, 2, 0.95, 9, "", *words)) for label, words in advice.items()]
    return [str(finding) for finding in findings(labelled)]


def test_the_gravest_comes_first_and_the_largest_figure_speaks():
    longer, fitted = "run {:,} times as long", Clause("a bound is fitted")
    assert said(
        a=(Verdict.OK, Advice.of([fitted])),
        b=(Verdict.TOO_SHORT, Advice.of([Clause(longer, (90,)), fitted])),
        c=(Verdict.TOO_SHORT, Advice.of([Clause(longer, (1000,))])),
        d=(Verdict.NOT_STATIONARY, "It rises."),
        e=(Verdict.OK, ""),
    ) == [
        "not_stationary: It rises (d).",
        "too_short: Run 1,000 times as long (c; smaller figures for 1 other).",
        "note: A bound is fitted (a and b).",
    ]


def test_a_verdict_without_advice_is_still_named():
    assert said(a=(Verdict.DEPENDENT, "")) == ["dependent: a."]
