"""The one kind of answer that desq gives: a number, its interval and a verdict."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from html import escape
from itertools import pairwise
from typing import Any, NamedTuple, Self


class Verdict(StrEnum):
    """Whether an estimate can be trusted, and if not, why.

    It equals its string: ``"ok"``, ``"too_short"``, ``"not_stationary"`` or ``"dependent"``.

    Examples
    --------
    >>> Verdict.OK == "ok"
    True
    """

    OK = "ok"
    TOO_SHORT = "too_short"
    NOT_STATIONARY = "not_stationary"
    DEPENDENT = "dependent"


class Clause(NamedTuple):
    """One piece of advice. Its ``kind`` is its wording, with a gap for each of its numbers."""

    kind: str
    numbers: tuple[float, ...] = ()

    def __str__(self) -> str:
        return self.kind.format(*self.numbers) if self.numbers else self.kind

    @property
    def sentence(self) -> str:
        text = str(self)
        return text[:1].upper() + text[1:]


class Advice(str):
    """Text that keeps its clauses, so that a report can join like ones. The first answers the
    verdict, and the others are remarks.

    >>> Advice.of([Clause("run about {:,} times as long", (2000,)), Clause("check the load")])
    'Run about 2,000 times as long; check the load.'
    """

    clauses: tuple[Clause, ...] = ()

    @classmethod
    def of(cls, clauses: Iterable[Clause]) -> Self:
        parts = tuple(clauses)
        advice = cls("; ".join([parts[0].sentence, *map(str, parts[1:])]) + "." if parts else "")
        advice.clauses = parts
        return advice


def clauses_of(advice: str) -> tuple[Clause, ...]:
    """Plain text is one clause."""
    if isinstance(advice, Advice):
        return advice.clauses
    return (Clause(advice[:1].lower() + advice[1:].removesuffix(".")),) if advice else ()


@dataclass(frozen=True)
class Estimate:
    """A value with its confidence interval and its verdict.

    It prints only the digits that its interval supports; ``f"{estimate:.4f}"`` picks others.

    Attributes
    ----------
    value, low, high : float
        With under 10 observations the bounds are infinite; with none the value is NaN. The
        interval need not be symmetric.
    confidence : float
        Such as 0.95.
    n : int
        The observations used.
    method : str
        Such as ``"auto"``, ``"replications"`` or ``"paired"``.
    verdict : Verdict
    advice : str
        What to do next, if anything. Its wording may change.
    warmup : float
        What was cut: a count, or a time for a level.

    Examples
    --------
    >>> print(Estimate(4.5213, 4.2087, 4.9531, 0.95, 138_000, "auto"))
    4.52 [4.21, 4.95], 95%, ok
    """

    value: float
    low: float
    high: float
    confidence: float
    n: int
    method: str
    verdict: Verdict = Verdict.OK
    advice: str = ""
    warmup: float = 0

    def __post_init__(self) -> None:
        # Plain Python numbers print cleanly and go into JSON; adding zero drops the sign of -0.0.
        for name in ("value", "low", "high", "confidence"):
            object.__setattr__(self, name, float(getattr(self, name)) + 0.0)
        object.__setattr__(self, "n", int(self.n))
        object.__setattr__(self, "verdict", Verdict(self.verdict))

    @property
    def half_width(self) -> float:
        """Half the distance between the bounds."""
        return self.high / 2 - self.low / 2

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON: a number that is not finite becomes ``None``."""
        return {
            "value": finite_or_none(self.value),
            "low": finite_or_none(self.low),
            "high": finite_or_none(self.high),
            "confidence": self.confidence,
            "n": self.n,
            "method": self.method,
            "verdict": str(self.verdict),
            "advice": str(self.advice),
            "warmup": self.warmup,
        }

    def __str__(self) -> str:
        value, low, high = rounded(self)
        return f"{value} [{low}, {high}], {percent(self.confidence)}, {self.verdict}"

    def __repr__(self) -> str:
        return f"Estimate: {self}" + (f"\n{self.advice}" if self.advice else "")

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"

    def _repr_html_(self) -> str:
        value, low, high = rounded(self)
        cells = {
            "value": value,
            f"{percent(self.confidence)} interval": f"{low} to {high}",
            "n": f"{self.n:,}",
            "verdict": str(self.verdict),
        }
        head = "".join(f"<th>{name}</th>" for name in cells)
        body = "".join(f"<td>{cell}</td>" for cell in cells.values())
        advice = f"<p>{escape(self.advice)}</p>" if self.advice else ""
        return f"<table><tr>{head}</tr><tr>{body}</tr></table>{advice}"


def unbounded(value: float, confidence: float, n: int, method: str, advice: str) -> Estimate:
    """The answer when there are too few observations for any interval."""
    return Estimate(value, -math.inf, math.inf, confidence, n, method, Verdict.TOO_SHORT, advice)


def finite_or_none(number: float) -> float | None:
    return number if math.isfinite(number) else None


def percent(share: float) -> str:
    """
    >>> percent(0.9375)
    '93.75%'
    """
    return f"{100 * share:.6g}%"


def rounded(estimate: Estimate, digits: float = 2) -> tuple[str, str, str]:
    """The value and both bounds as text, to ``digits`` significant digits of the half-width."""
    numbers = (estimate.value, estimate.low, estimate.high)
    reaches = [abs(bound - estimate.value) for bound in numbers[1:]]
    noise = 1e-15 * abs(estimate.value)
    reaches, is_exact = [r for r in reaches if noise < r < math.inf], max(reaches) <= noise
    # A bound that differs from the value by a rounding error alone must not set the digits.
    reaches = [r for r in reaches if r > min(1e-9 * abs(estimate.value), 1e-4 * max(reaches))]
    if not reaches:
        shown = math.ceil(digits) + 2
        if is_exact and float(f"{estimate.value:.12g}") == float(f"{estimate.value:.15g}"):
            shown = 12  # a constant such as 1234.5 is shown whole, and one such as 1 / 3 is not
        value, low, high = (_plain(number, shown) for number in numbers)
        return value, low, high
    if all(number.is_integer() and abs(number) < 1e15 for number in numbers) and min(reaches) < 100:
        value, low, high = (f"{number:.0f}" for number in numbers)
        return value, low, high
    # A far bound must not round the value and the near bound away.
    scale = min(sum(reaches) / 2, 10 * min(reaches), 3 * abs(estimate.value) or math.inf)
    place = math.floor(math.log10(max(scale, min(reaches) / 10)) - digits + 1)
    largest = max(abs(number) for number in numbers if math.isfinite(number))
    is_plain = largest < 1e15 and -7 <= place <= 6
    value, low, high = (_to_place(number, place, is_plain) for number in numbers)
    return value, low, high


def rounded_in_order(
    estimates: Sequence[Estimate], digits: float = 2
) -> list[tuple[str, str, str]]:
    """Rising quantiles, with as many more digits as it takes for them to read as rising."""
    for more in range(15):
        texts = [rounded(estimate, digits + more) for estimate in estimates]
        values = [float(text[0].replace("n/a", "nan")) for text in texts]
        if not any(
            low > high and a.value <= b.value
            for (low, a), (high, b) in pairwise(zip(values, estimates, strict=True))
        ):
            break
    return texts


def _plain(number: float, digits: int) -> str:
    if math.isnan(number):
        return "n/a"
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e15 else f"{number:.{digits}g}"


def _to_place(number: float, place: int, is_plain: bool) -> str:
    if not math.isfinite(number) or number == 0:
        return _plain(number, 1)
    magnitude = math.floor(math.log10(abs(number)))
    if is_plain:
        return f"{round(number, -place) + 0.0:.{max(-place, 0)}f}"
    return f"{number:.{min(max(magnitude - place, 0), 15)}e}"
