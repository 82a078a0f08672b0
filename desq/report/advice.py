"""Verdicts and their advice, said once for all the estimates that share them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from desq._support.text import listed
from desq.estimate import Estimate, Verdict

_NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")
_GRAVEST_FIRST = (Verdict.NOT_STATIONARY, Verdict.DEPENDENT, Verdict.TOO_SHORT, Verdict.OK)


class Finding(NamedTuple):
    verdict: Verdict
    text: str

    def __str__(self) -> str:
        return f"{self.verdict}: {self.text}"


def findings(labelled: Iterable[tuple[str, Estimate]]) -> list[Finding]:
    """One finding for each kind of advice, the gravest first.

    Advice that differs only in its figures is of one kind, and the largest figures speak for it.
    """
    kinds: dict[tuple[Verdict, str], list[tuple[str, str]]] = {}
    for label, estimate in labelled:
        if estimate.advice or estimate.verdict != Verdict.OK:
            kind = estimate.verdict, _NUMBER.sub("#", estimate.advice)
            kinds.setdefault(kind, []).append((label, estimate.advice))
    found = [Finding(verdict, _said_once(cases)) for (verdict, _), cases in kinds.items()]
    return sorted(found, key=lambda finding: _GRAVEST_FIRST.index(finding.verdict))


def _said_once(cases: list[tuple[str, str]]) -> str:
    label, advice = max(cases, key=lambda case: _figures(case[1]))
    others = [other for other in dict.fromkeys(name for name, _ in cases) if other != label]
    likewise = f" Likewise {listed(others, most=3)}." if others else ""
    return f"{label}. {advice}".rstrip() + likewise


def _figures(advice: str) -> list[float]:
    return [float(figure.replace(",", "")) for figure in _NUMBER.findall(advice)]
