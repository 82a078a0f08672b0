"""A target such as ``p95(wait) <= 2``."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from desq.estimate import Estimate
from desq.util.errors import InputError

_FORM = re.compile(
    r"\s*(?:mean|p(?P<percent>\d+(?:\.\d+)?))\s*(?:\((?P<series>.+)\))?"
    r"\s*(?P<sign><=|>=|<|>|≤|≥)\s*(?P<bound>\S+)\s*"
)


@dataclass(frozen=True)
class Target:
    text: str
    series: str
    p: float | None
    bound: float
    is_ceiling: bool

    def allows(self, value: float) -> bool:
        return value <= self.bound if self.is_ceiling else value >= self.bound

    def best_and_worst(self, estimate: Estimate) -> tuple[float, float]:
        ends = estimate.low, estimate.high
        return ends if self.is_ceiling else ends[::-1]


def parse_target(text: object) -> Target:
    """
    >>> parse_target("p99.9(desk.wait)<=2")
    Target(text='p99.9(desk.wait) <= 2', series='desk.wait', p=0.999, bound=2.0, is_ceiling=True)
    """
    parts = _FORM.fullmatch(text) if isinstance(text, str) else None
    if not parts or not math.isfinite(bound := _number(parts["bound"])):
        raise InputError(
            f"Cannot read the target {text!r}: write it like 'p95(wait) <= 2' or "
            "'mean(desk.wait) <= 0.5'."
        )
    percent = parts["percent"]
    p = None if percent is None else float(Decimal(percent) / 100)
    if p is not None and not 0.01 <= p < 1:  # p0.95 is far more often a slip than meant
        raise InputError(f"The target's p{percent} must be a percentage from 1 to below 100: p95.")
    series, is_ceiling = (parts["series"] or "wait").strip(), parts["sign"] in ("<=", "<", "≤")
    statistic = "mean" if p is None else f"p{percent}"
    written = f"{statistic}({series}) {'<=' if is_ceiling else '>='} {parts['bound']}"
    return Target(written, series, p, bound, is_ceiling)


def _number(word: str) -> float:
    try:
        return float(Decimal(word[:-1]) / 100 if word.endswith("%") else word)
    except (ArithmeticError, ValueError):
        return math.nan
