"""A study's options, checked before anything runs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from desq.monitors.series import Warmup
from desq.study.model import Recording
from desq.study.outcome import OUTPUT, metric_of
from desq.study.target import Target, parse_target
from desq.util import checks
from desq.util.errors import InputError

_REPLICATIONS = 10
# A steady-state replication is long, and its monitors are large. A day is short.
_STEADY_LIMIT, _TERMINATING_LIMIT = 256, 2048
_USUAL_METRICS = ("wait", "utilization", "level", OUTPUT)


@dataclass(frozen=True)
class Plan:
    replications: int | None  # None if a precision or a target decides
    precision: float | None
    absolute: float | None
    limit: int
    target: Target | None
    minimize: str | None
    quantiles: tuple[float, ...]
    metrics: tuple[str, ...] | None
    confidence: float
    baseline: Mapping[str, Any] | None
    seed: int
    recording: Recording

    @property
    def asked_for(self) -> list[str]:
        """The series that the user named."""
        return [*(self.metrics or ()), *([self.target.series] if self.target else [])]


def make_plan(options: Mapping[str, Any]) -> Plan:
    def optional(name: str, check: Any, *limits: int) -> Any:
        return None if options.get(name) is None else check(options[name], name, *limits)

    replications = optional("replications", checks.count)
    precision, absolute = optional("precision", _share), optional("absolute", checks.positive)
    target = None if options.get("target") is None else parse_target(options["target"])
    _require_one_rule(options)
    if not (replications or precision or absolute or target):
        replications = _REPLICATIONS
    warmup = _warmup(options.get("warmup", "auto"))
    metrics = optional("metrics", _names)
    recorded = [*(metrics or _USUAL_METRICS), *([target.series] if target else [])]
    kinds = {kind for word in recorded for kind in _kinds(word)}
    usual_limit = _TERMINATING_LIMIT if warmup is None else _STEADY_LIMIT
    return Plan(
        replications=replications,
        precision=precision,
        absolute=absolute,
        limit=optional("limit", checks.count, 2) or usual_limit,
        target=target,
        minimize=optional("minimize", _name),
        quantiles=_quantiles(options.get("quantiles"), target),
        metrics=metrics,
        confidence=optional("confidence", _share) or 0.95,
        baseline=optional("baseline", _baseline),
        seed=optional("seed", checks.count, 0) or 0,
        recording=Recording(frozenset(kinds), warmup, _until(options.get("until"), warmup)),
    )


def _require_one_rule(options: Mapping[str, Any]) -> None:
    given = {name for name, value in options.items() if value is not None}
    for first, second in (
        *(("replications", rule) for rule in ("precision", "absolute", "limit")),
        *(("target", rule) for rule in ("precision", "absolute")),
    ):
        if {first, second} <= given:
            raise InputError(f"{first} and {second} both say how much to run: keep one of them.")
    if "minimize" in given and "target" not in given:
        raise InputError("minimize needs a target: add one such as 'p95(wait) <= 2'.")


def _kinds(word: str) -> tuple[str, ...]:
    """A name that is no metric is one of the model's own results: values, or a level."""
    return (OUTPUT, "level") if metric_of(word) == OUTPUT else (metric_of(word),)


def _share(value: object, name: str) -> float:
    if isinstance(value, str) and value.endswith("%"):
        try:
            value = float(f"{value[:-1].strip()}e-2")
        except ValueError:
            raise InputError(f"Cannot read {name} {value!r}: write it like 0.05 or '5%'.") from None
    return checks.probability(value, name)


def _quantiles(given: Any, target: Target | None) -> tuple[float, ...]:
    if given is None:
        return (target.p,) if target and target.p else (0.5, 0.9, 0.99)
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(sorted({_share(p, "each quantile") for p in (given if several else [given])}))


def _warmup(given: object) -> Warmup:
    if given is None or given in ("auto", "none"):
        return "auto" if given == "auto" else None
    if isinstance(given, str | bool) or (time := checks.number(given, "warmup")) < 0:
        raise InputError(f"warmup must be 'auto', 'none' or a time of at least 0, not {given!r}.")
    return int(time) if time.is_integer() else time


def _until(given: object, warmup: Warmup) -> float | None:
    if given is None:
        return None
    until = checks.positive(given, "until")
    if not isinstance(warmup, str | None) and warmup >= until:
        raise InputError(f"The warm-up of {warmup:g} leaves nothing: set until higher than that.")
    return int(until) if until.is_integer() else until


def _name(given: object, what: str) -> str:
    if not isinstance(given, str) or not given:
        raise InputError(f"{what} must be a name, not {given!r}.")
    return given


def _names(given: Any, what: str) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(_name(name, f"Each of {what}") for name in (given if several else [given]))
    if not names:
        raise InputError(f"{what} is empty: name at least one, such as 'wait'.")
    return names


def _baseline(given: object, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{what} must give values of parameters, as servers = 3, not {given!r}.")
    return given
