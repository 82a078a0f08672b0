"""A target such as ``p95(wait) <= 2`` or ``within(wait, 20) >= 0.8``."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from desq import options
from desq.estimate import Estimate
from desq.results.pooled import Statistic
from desq.util.errors import InputError

_FORM = re.compile(
    r"\s*(?P<statistic>mean|within|p(?P<percent>\d+(?:\.\d+)?))\s*(?:\((?P<inside>.+)\))?"
    r"\s*(?P<sign><=|>=|<|>|≤|≥)\s*(?P<bound>\S+)\s*"
)
_LABELS = re.compile(r"(?P<series>.+?)\s*\[(?P<labels>[^\[\]]+=[^\[\]]+)\]")
_SIGNS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


@dataclass(frozen=True)
class Target:
    text: str
    series: str
    statistic: Statistic
    sign: str
    bound: float
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_ceiling(self) -> bool:
        return "<" in self.sign

    def allows(self, value: float) -> bool:
        return _SIGNS[self.sign](value, self.bound)

    def best_and_worst(self, estimate: Estimate) -> tuple[float, float]:
        ends = estimate.low, estimate.high
        return ends if self.is_ceiling else ends[::-1]


def parse_target(text: object, name: str = "target") -> Target:
    """
    >>> target = parse_target("within(doctor.wait[patient.urgent=True],20)>80%")
    >>> target.series, dict(target.labels), target.bound
    ('doctor.wait', {'patient.urgent': 'True'}, 0.8)
    """
    try:
        parts = _FORM.fullmatch(text) if isinstance(text, str) else None
        if not parts:
            raise InputError(name)
        bound, inside, limit = options.number(parts["bound"], name), parts["inside"] or "", None
        if parts["statistic"] == "within":
            inside, _, threshold = inside.rpartition(",")
            limit = options.time(threshold, name)
    except InputError:
        raise InputError(
            f"Cannot read the target {text!r}: write it like 'p95(wait) <= 2', "
            "'mean(desk.wait) <= 0.5' or 'within(wait, 20) >= 0.8'."
        ) from None
    percent = parts["percent"]
    p = None if percent is None else float(Decimal(percent) / 100)
    if p is not None and not 0.01 <= p < 1:  # p0.95 is far more often a slip than meant
        raise InputError(f"The target's p{percent} must be a percentage from 1 to below 100: p95.")
    if limit is not None and not 0 < bound < 1:
        raise InputError(
            f"A share within {limit:g} lies between 0 and 1: write it like 0.8 or 80%."
        )
    series = inside = inside.strip() or "wait"
    labels = {}
    if labelled := _LABELS.fullmatch(inside):
        pairs = (pair.partition("=") for pair in labelled["labels"].split(","))
        series, labels = labelled["series"], {key.strip(): x.strip() for key, _, x in pairs}
    sign = {"≤": "<=", "≥": ">="}.get(parts["sign"], parts["sign"])
    arguments = inside if limit is None else f"{inside}, {limit:.12g}"
    written = f"{parts['statistic']}({arguments}) {sign} {parts['bound']}"
    return Target(written, series, Statistic.of(p, limit), sign, bound, labels)
