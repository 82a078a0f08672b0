"""Verdicts and their advice, said once for all the estimates that share them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from desq.estimate import Estimate, Verdict
from desq.util.text import counted, listed

_NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")
_GRAVEST_FIRST = (Verdict.NOT_STATIONARY, Verdict.DEPENDENT, Verdict.TOO_SHORT, None)


class Finding(NamedTuple):
    verdict: Verdict | None  # a remark that is no verdict has none
    text: str

    @property
    def tag(self) -> str:
        return str(self.verdict or "note")

    def __str__(self) -> str:
        return f"{self.tag}: {self.text}"


def findings(labelled: Iterable[tuple[str, Estimate]]) -> list[Finding]:
    """One finding for each kind of clause in the advice, the gravest first.

    Clauses that differ only in their figures are of one kind, and the largest figures speak for it.
    """
    kinds: dict[tuple[Verdict | None, str], dict[str, str]] = {}
    for label, estimate in labelled:
        verdict = None if estimate.verdict == Verdict.OK else estimate.verdict
        for clause in estimate.advice.removesuffix(".").split("; "):
            if clause or verdict:
                sentence = clause[:1].upper() + clause[1:]
                kinds.setdefault((verdict, _NUMBER.sub("#", sentence)), {})[label] = sentence
            verdict = None  # the first clause answers the verdict, and the others are remarks
    found = [Finding(verdict, _said_once(cases)) for (verdict, _), cases in kinds.items()]
    return sorted(found, key=lambda finding: _GRAVEST_FIRST.index(finding.verdict))


def _said_once(cases: dict[str, str]) -> str:
    sentences = dict.fromkeys(cases.values())
    sentence = max(sentences, key=_figures)
    labels = [label for label, own in cases.items() if own == sentence]
    about = listed(labels, most=2)
    if len(sentences) > 1:
        about = f"{about}; smaller figures for {counted(len(cases) - len(labels), 'other')}"
    return f"{sentence} ({about})." if sentence else f"{about}."


def _figures(sentence: str) -> list[float]:
    return [float(figure.replace(",", "")) for figure in _NUMBER.findall(sentence)]
