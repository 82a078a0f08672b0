"""A study's options, checked before anything runs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from desq import options as parse
from desq.metrics import METRICS
from desq.options import Options
from desq.study.model import Recording
from desq.study.target import Target, parse_target
from desq.util.errors import InputError

_REPLICATIONS = 10
# A steady-state replication is long, and its monitors are large. A day is short.
_STEADY_LIMIT, _DAY_LIMIT = 256, 2048


@dataclass(frozen=True)
class Plan:
    options: Options
    recording: Recording
    replications: int | None = None  # None if a precision or a target decides
    precision: float | None = None
    absolute: float | None = None
    given_limit: int | None = None
    targets: tuple[Target, ...] = ()
    minimize: str | None = None
    costs: Mapping[str, float] | None = None
    roster: str | None = None
    metrics: tuple[str, ...] | None = None
    baseline: Mapping[str, Any] | None = None
    seed: int = 0
    reseed: bool = False
    timeout: float | None = None
    inputs: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()

    @property
    def limit(self) -> int:
        is_day = self.options.warmup is None or self.roster
        return self.given_limit or (_DAY_LIMIT if is_day else _STEADY_LIMIT)

    @property
    def target_text(self) -> str:
        return " and ".join(target.text for target in self.targets)


def make_plan(given: Mapping[str, Any]) -> Plan:
    def optional(name: str, check: Callable[..., Any], *limits: int) -> Any:
        return None if given.get(name) is None else check(given[name], name, *limits)

    _require_one_rule(given)
    targets = tuple(map(parse_target, _listed(given.get("target"))))
    options = Options.parse(given)
    options.require_no_units()
    quantiles = tuple(sorted({t.statistic.p for t in targets if t.statistic.p}))
    is_search = given.get("cost") is not None or given.get("roster") is not None
    if is_search and not quantiles:  # the table must have room for the target's own figure
        quantiles = (0.9,)
    if quantiles and given.get("quantiles") is None:
        options = replace(options, quantiles=quantiles)
    metrics = optional("metrics", _names)
    words = [*(metrics or ()), *(target.series for target in targets)]
    kinds = {kind for word in words for kind in _kinds(word)}
    kinds |= set() if metrics else {name for name, each in METRICS.items() if each.in_study}
    until = optional("until", parse.step)
    if until and not isinstance(options.warmup, str | None) and options.warmup >= until:
        raise InputError(
            f"The warm-up of {options.warmup:g} leaves nothing: set until higher than that."
        )
    plan = Plan(
        options,
        Recording(frozenset(kinds), options.warmup, until, options.by, _wants_times(options)),
        replications=optional("replications", parse.whole),
        precision=optional("precision", parse.share),
        absolute=optional("absolute", parse.positive),
        given_limit=optional("limit", parse.whole, 2),
        targets=targets,
        minimize=optional("minimize", parse.text),
        costs=optional("cost", _costs),
        roster=optional("roster", parse.text),
        metrics=metrics,
        baseline=optional("baseline", _baseline),
        seed=optional("seed", parse.whole, 0) or 0,
        reseed=optional("reseed", parse.switch) or False,
        timeout=optional("timeout", parse.positive),
        inputs=tuple(parse.text(_path(each), "inputs") for each in _listed(given.get("inputs"))),
        arguments=tuple(map(str, _listed(given.get("arguments")))),
    )
    has_rule = plan.replications or plan.precision or plan.absolute or targets
    return plan if has_rule else replace(plan, replications=_REPLICATIONS)


def _wants_times(options: Options) -> bool:
    return options.every is not None or not isinstance(options.period, str | None)


def _require_one_rule(options: Mapping[str, Any]) -> None:
    given = {name for name, value in options.items() if value is not None}
    for first, second in (
        *(("replications", rule) for rule in ("precision", "absolute", "limit")),
        *(("target", rule) for rule in ("precision", "absolute")),
    ):
        if {first, second} <= given:
            raise InputError(f"{first} and {second} both say how much to run: keep one of them.")
    ways = [name for name in ("minimize", "cost", "roster") if name in given]
    if ways and "target" not in given:
        raise InputError(f"{ways[0]} needs a target: add one such as 'p95(wait) <= 2'.")
    if len(ways) > 1:
        raise InputError(f"{ways[0]} and {ways[1]} both say what to look for: keep one of them.")
    if "roster" in given and "every" not in given:
        raise InputError("A roster needs the length of its steps: add every, such as 60.")
    if "limit" in given and not given & {"precision", "absolute", "target"}:
        raise InputError("limit bounds a precision or a target: add one, or set replications.")


def _kinds(word: str) -> set[str]:
    """Any word may also name one of the model's own results: values, or a level."""
    last = word.rpartition(".")[2]
    return (
        {last}
        if last in METRICS and last != word
        else {"value", "level"} | ({last} & METRICS.keys())
    )


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _path(given: object) -> object:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _names(given: Any, what: str) -> tuple[str, ...]:
    if not (names := parse.several(parse.text, given, f"Each of {what}")):
        raise InputError(f"{what} is empty: name at least one, such as 'wait'.")
    return names


def _costs(given: object, what: str) -> Mapping[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{what} must give a price for each parameter, as doctors = 90, not {given!r}."
        )
    prices = {name: parse.number(price, f"The {what} of {name}") for name, price in given.items()}
    if min(prices.values()) < 0:
        raise InputError(f"A {what} cannot be negative: give each a price of 0 or more.")
    return prices


def _baseline(given: object, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{what} must give values of parameters, as servers = 3, not {given!r}.")
    return given
