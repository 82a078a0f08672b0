"""Verdicts and their advice, said once for all the estimates that share them."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from desq.estimate import Clause, Estimate, Verdict, clauses_of
from desq.util.text import counted, listed

_GRAVEST_FIRST = (Verdict.NOT_STATIONARY, Verdict.DEPENDENT, Verdict.TOO_SHORT, None)


class Finding(NamedTuple):
    verdict: Verdict | None  # a remark that is no verdict has none
    text: str

    @property
    def tag(self) -> str:
        return str(self.verdict or "note")

    def __str__(self) -> str:
        return f"{self.tag}: {self.text}"


def findings(
    labelled: Iterable[tuple[str, Estimate]], without: Collection[str] = ()
) -> list[Finding]:
    """One for each kind of clause, the gravest first. The largest numbers speak for their kind."""
    kinds: dict[tuple[Verdict | None, str], dict[str, Clause]] = {}
    for label, estimate in labelled:
        verdict = None if estimate.verdict == Verdict.OK else estimate.verdict
        for clause in clauses_of(estimate.advice) or [Clause("")] * bool(verdict):
            if clause.kind not in without:
                kinds.setdefault((verdict, clause.kind), {})[label] = clause
            verdict = None  # the first clause answers the verdict, and the others are remarks
    found = [Finding(verdict, _said_once(cases)) for (verdict, _), cases in kinds.items()]
    return sorted(found, key=lambda finding: _GRAVEST_FIRST.index(finding.verdict))


def _said_once(cases: dict[str, Clause]) -> str:
    clause = max(cases.values())
    labels = [label for label, own in cases.items() if own == clause]
    about = listed(labels, most=2)
    if len(labels) < len(cases):
        about = f"{about}; smaller figures for {counted(len(cases) - len(labels), 'other')}"
    return f"{clause.sentence} ({about})." if clause.kind else f"{about}."
