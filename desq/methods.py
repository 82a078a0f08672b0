"""One call for a quantile, by any method."""

from collections.abc import Callable, Iterable, Mapping, Sized
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any

from desq.estimate import Estimate
from desq.util import checks
from desq.util.errors import InputError, unknown

if TYPE_CHECKING:
    from desq.options import Warmup

_LAYOUT_OPTIONS = ("v", "n", "spacing")
_OPTIONS_FOR_DEPENDENT_DATA = {
    "auto": ("warmup",),
    "spectral": ("degree", *_LAYOUT_OPTIONS),
    "agq": ("groups", *_LAYOUT_OPTIONS),
    "ngq": ("groups", *_LAYOUT_OPTIONS),
}
# Named here too, so that listing the methods loads none of them.
FOR_INDEPENDENT_DATA = (
    "order",
    "max_transform",
    "next_to_max",
    "single_pass",
    "legendre",
    "harrell_davis",
)

METHOD_NAMES = (*_OPTIONS_FOR_DEPENDENT_DATA, *FOR_INDEPENDENT_DATA)


def quantile(
    values: Iterable[float],
    p: float,
    *,
    method: str = "auto",
    confidence: float = 0.95,
    **options: Any,
) -> Estimate:
    """The ``p`` quantile of an array or any iterable, with its interval and a verdict.

    Parameters
    ----------
    values : iterable of float
        In the order in which they came.
    p : float
        Such as 0.99.
    method : str
        For dependent data: ``"auto"``, which is what a `Monitor` does, or one of
        `MaxTransformMonitor`'s ``"spectral"``, ``"agq"`` and ``"ngq"``. None of these holds an
        iterator's values whole. For independent data: ``"order"``, ``"max_transform"``,
        ``"next_to_max"``, ``"single_pass"``, ``"legendre"`` or ``"harrell_davis"``.
    confidence : float
        How sure the interval is to hold.
    **options
        ``warmup`` for ``"auto"``, and else those of the method's own class.

    Examples
    --------
    >>> from desq.reference import MM1
    >>> print(quantile(MM1().sample(1_000_000, rng=1), 0.9))  # the exact answer is 2.197
    2... [2..., 2...], 95%, ok
    """
    if not isinstance(method, str) or method not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    p, confidence = checks.probability(p), checks.probability(confidence, "confidence")
    _check_options(method, options)
    if method == "auto":
        return _by_monitor(values, p, confidence, **options)
    if method in FOR_INDEPENDENT_DATA:
        return _independent(method)(values, p, confidence=confidence, **options)
    return _by_layout(values, p, method, confidence, **options)


def options_of(method: str) -> tuple[str, ...]:
    """What ``quantile`` takes with this method, beside ``confidence``."""
    if method in _OPTIONS_FOR_DEPENDENT_DATA:
        return _OPTIONS_FOR_DEPENDENT_DATA[method]
    parameters = signature(_independent(method)).parameters.values()
    named = (each.name for each in parameters if each.kind is Parameter.KEYWORD_ONLY)
    return tuple(name for name in named if name != "confidence")


def _check_options(method: str, options: Mapping[str, object]) -> None:
    taken = options_of(method)
    for option in options:
        if option not in taken:
            rest = f", or use {', '.join(taken)}" if taken else ""
            raise InputError(f"Method {method!r} takes no {option}: leave it out{rest}.")


def _independent(method: str) -> Callable[..., Estimate]:
    from desq.iid._dispatch import METHODS

    return METHODS[method]


def _by_monitor(
    values: Iterable[float], p: float, confidence: float, warmup: "Warmup" = "auto"
) -> Estimate:
    from desq.monitors.monitor import Monitor

    monitor = Monitor()
    monitor.quantile(p, warmup=warmup)  # refuse a bad warm-up before an iterator is used up
    monitor.extend(values)
    return monitor.quantile(p, confidence=confidence, warmup=warmup)


def _by_layout(
    values: Iterable[float],
    p: float,
    method: str,
    confidence: float,
    degree: int = 2,
    **layout: Any,
) -> Estimate:
    from desq.monitors.max_transform import MaxTransformMonitor, check_question

    check_question(method, confidence, degree)
    if layout.get("n") is None and layout.get("spacing") is None:
        layout["n"] = _length(values)
    monitor = MaxTransformMonitor(p, **layout)
    monitor.extend(values)
    return monitor.estimate(method, confidence, degree)


def _length(values: Iterable[float]) -> int | None:
    is_scalar_array = getattr(values, "ndim", None) == 0  # it has a __len__ that raises
    if is_scalar_array or not isinstance(values, Sized):
        return None
    return len(values) or None
