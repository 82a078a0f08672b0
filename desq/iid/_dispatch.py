"""The estimators as functions of a whole series, for ``desq.quantile``."""

from collections.abc import Callable, Iterable
from operator import length_hint
from typing import TYPE_CHECKING

from desq import iid
from desq.estimate import Estimate
from desq.util.errors import InputError, unknown

if TYPE_CHECKING:
    from desq.iid._estimator import Estimator

Numbers = Iterable[float]

_FORMS = ("exact", "censored", "averaged", "nested")


def _fed(estimator: "Estimator", values: Numbers, p: float, confidence: float) -> Estimate:
    estimator.extend(values)
    return estimator.quantile(p, confidence=confidence)


def _order(
    values: Numbers,
    p: float,
    *,
    confidence: float,
    form: str = "exact",
    n: int | None = None,
    section: int | None = None,
) -> Estimate:
    if form not in _FORMS:
        raise unknown("form", form, _FORMS)
    if n is not None and form != "censored":
        raise InputError('Only form="censored" takes n: choose that form, or leave n out.')
    if section is not None and form not in ("averaged", "nested"):
        raise InputError('Only the forms "averaged" and "nested" take section: choose one of them.')
    if form == "exact":
        return _fed(iid.Order(), values, p, confidence)
    if form == "censored":
        return _fed(
            iid.CensoredOrder(p, n=_length(values) if n is None else n), values, p, confidence
        )
    sectioned = iid.AveragedOrder if form == "averaged" else iid.NestedOrder
    return _fed(sectioned(p, section=section), values, p, confidence)


def _length(values: Numbers) -> int:
    length = length_hint(values, -1)
    if length < 0:
        raise InputError("The censored form must know how many values will come: give n.")
    return max(length, 1)


def _transformed(name: str) -> Callable[..., Estimate]:
    def quantile(
        values: Numbers,
        p: float,
        *,
        confidence: float,
        v: int | None = None,
        gain: str = "kernel",
        groups: int = 1,
    ) -> Estimate:
        return _fed(getattr(iid, name)(p, v=v, gain=gain, groups=groups), values, p, confidence)

    return quantile


def _single_pass(values: Numbers, p: float, *, confidence: float, points: int = 100) -> Estimate:
    return _fed(iid.SinglePass(p, points=points), values, p, confidence)


def _legendre(
    values: Numbers, p: float, *, confidence: float, terms: int | None = None
) -> Estimate:
    return _fed(iid.Legendre(terms=terms), values, p, confidence)


def _harrell_davis(values: Numbers, p: float, *, confidence: float) -> Estimate:
    return _fed(iid.HarrellDavis(), values, p, confidence)


METHODS: dict[str, Callable[..., Estimate]] = {
    "order": _order,
    "max_transform": _transformed("MaxTransform"),
    "next_to_max": _transformed("NextToMax"),
    "single_pass": _single_pass,
    "legendre": _legendre,
    "harrell_davis": _harrell_davis,
}
