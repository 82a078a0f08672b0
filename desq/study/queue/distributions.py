"""Distributions of times, written like ``lognormal(mean=3, cv=1.5)`` or as a file's name."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from desq.util.arrays import Floats, finite_floats
from desq.util.checks import count, number, positive
from desq.util.errors import InputError, unknown

_EXAMPLE = "such as 'lognormal(mean=3, cv=1.5)' or 'times.csv'"


@dataclass(frozen=True)
class TimeDistribution:
    draw: Callable[[Generator, int], Floats]
    mean: float
    cv: float  # the standard deviation over the mean
    source: object  # all that the draws depend on, for the fingerprint


def exponential(mean: float = 1) -> TimeDistribution:
    return TimeDistribution(lambda rng, n: rng.exponential(mean, n), mean, 1, ("exponential", mean))


def deterministic(mean: float = 1) -> TimeDistribution:
    return TimeDistribution(
        lambda rng, n: np.full(n, mean, float), mean, 0, ("deterministic", mean)
    )


def gamma(mean: float = 1, *, cv: float) -> TimeDistribution:
    if cv == 0:
        return deterministic(mean)
    return TimeDistribution(
        lambda rng, n: rng.gamma(cv**-2, mean * cv**2, n), mean, cv, ("gamma", mean, cv)
    )


def erlang(mean: float = 1, *, k: float) -> TimeDistribution:
    return gamma(mean, cv=count(k, "erlang's k") ** -0.5)


def lognormal(mean: float = 1, *, cv: float) -> TimeDistribution:
    sigma = math.sqrt(math.log1p(cv**2))

    def draw(rng: Generator, n: int) -> Floats:
        return mean * np.exp(sigma * (rng.standard_normal(n) - sigma / 2))

    return TimeDistribution(draw, mean, cv, ("lognormal", mean, cv))


def weibull(mean: float = 1, *, cv: float) -> TimeDistribution:
    if cv == 0:
        return deterministic(mean)
    from scipy.optimize import brentq

    def excess(power: float) -> float:
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(cv**2)

    power = brentq(excess, 0, 10 + math.log1p(cv**2))  # one over the shape
    scale = mean / math.gamma(1 + power)
    return TimeDistribution(
        lambda rng, n: scale * rng.standard_exponential(n) ** power, mean, cv, ("weibull", mean, cv)
    )


def hyperexponential(mean: float = 1, *, cv: float) -> TimeDistribution:
    """Two exponential phases, each of which brings half of the mean."""
    if cv < 1:
        raise InputError(f"A hyperexponential has a cv of at least 1, not {cv:g}: use gamma.")
    rare = (1 - math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2

    def draw(rng: Generator, n: int) -> Floats:
        means = np.where(rng.random(n) < rare, mean / (2 * rare), mean / (2 * (1 - rare)))
        return means * rng.standard_exponential(n)

    return TimeDistribution(draw, mean, cv, ("hyperexponential", mean, cv))


def pareto(mean: float = 1, *, shape: float) -> TimeDistribution:
    if shape <= 1:
        raise InputError(f"A pareto with shape {shape:g} has no mean: give a shape above 1.")
    least = mean * (shape - 1) / shape
    cv = (shape * (shape - 2)) ** -0.5 if shape > 2 else math.inf

    def draw(rng: Generator, n: int) -> Floats:
        return least * np.exp(rng.standard_exponential(n) / shape)

    return TimeDistribution(draw, mean, cv, ("pareto", mean, shape))


def uniform(low: float, high: float) -> TimeDistribution:
    if low >= high:
        raise InputError(f"A uniform needs low below high, not {low:g} and {high:g}.")
    mean, sd = (low + high) / 2, (high - low) / math.sqrt(12)
    return TimeDistribution(
        lambda rng, n: rng.uniform(low, high, n), mean, sd / mean, ("uniform", low, high)
    )


def triangular(low: float, mode: float, high: float) -> TimeDistribution:
    if not low <= mode <= high or low == high:
        raise InputError(f"A triangular needs low, mode and high in order, not {low, mode, high}.")
    corners = low, mode, high
    mean, sd = sum(corners) / 3, float(np.std(corners)) / 2
    return TimeDistribution(lambda rng, n: rng.triangular(*corners, n), mean, sd / mean, corners)


def _resampled(values: Any, origin: str) -> TimeDistribution:
    times = finite_floats(values)
    if not len(times) or times.min() < 0 or not times.any():
        raise InputError(f"{origin} must hold durations: none negative, and not all zero.")
    mean = float(times.mean())
    return TimeDistribution(
        lambda rng, n: rng.choice(times, n), mean, float(times.std()) / mean, times
    )


def _frozen(distribution: Any) -> TimeDistribution:
    mean = float(distribution.mean())
    if distribution.support()[0] < 0 or not 0 < mean < math.inf:
        raise InputError("A distribution of times must have a finite mean and no negative values.")

    def draw(rng: Generator, n: int) -> Floats:
        return np.asarray(distribution.rvs(size=n, random_state=rng), float)

    return TimeDistribution(draw, mean, float(distribution.std()) / mean, distribution)


_NAMED: dict[str, Callable[..., TimeDistribution]] = {
    function.__name__: function
    for function in (
        *(exponential, deterministic, gamma, erlang, lognormal, weibull, hyperexponential),
        *(pareto, uniform, triangular),
    )
}


class Distributions:
    """Turns descriptions into distributions. Files are found from ``folder`` and read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, object], TimeDistribution] = {}
        self.mentioned: set[str] = set()  # parameters that stood for numbers

    def times(self, what: str, parameters: Mapping[str, Any]) -> TimeDistribution:
        given = parameters.get(what, "exponential")
        if hasattr(given, "rvs"):
            return _frozen(given)
        if isinstance(given, list | tuple) or np.ndim(given) == 1:
            return _resampled(given, what)
        if not isinstance(given, str | Path):
            raise InputError(f"{what} must name a distribution, {_EXAMPLE}, not {given!r}.")
        text = str(given).strip()
        name, bracket, _ = (part.strip() for part in text.partition("("))
        if name in _NAMED or name == "observed":
            return self._call(name, text if bracket else f"{name}()", parameters)
        if name.isidentifier() and not (self._folder / text).is_file():
            raise unknown("distribution", name, [*_NAMED, "observed"])
        return self._observed(text)

    def _observed(self, file: str, column: Any = None) -> TimeDistribution:
        from desq.readers.series import read_series

        if (file, column) not in self._files:
            values = read_series(self._folder / str(file), column=column)
            self._files[file, column] = _resampled(values, file)
        return self._files[file, column]

    def _call(self, name: str, text: str, parameters: Mapping[str, Any]) -> TimeDistribution:
        try:
            call = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError):
            call = None
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise InputError(f"Cannot read {text!r}: write a distribution {_EXAMPLE}.")
        values = [self._argument(node, text, parameters) for node in call.args]
        named = {str(k.arg): self._argument(k.value, text, parameters) for k in call.keywords}
        function: Callable[..., TimeDistribution] = (
            self._observed if name == "observed" else _NAMED[name]
        )
        arguments = _bind(name, function, values, named)
        return (
            function(**arguments) if name == "observed" else function(**_checked(name, arguments))
        )

    def _argument(self, node: ast.expr, text: str, parameters: Mapping[str, Any]) -> Any:
        if isinstance(node, ast.Name):
            if node.id not in parameters:
                raise InputError(f"{text!r} uses {node.id}, which is not a parameter: add it.")
            self.mentioned.add(node.id)
            return parameters[node.id]
        try:
            return ast.literal_eval(node)
        except ValueError:
            raise InputError(
                f"Cannot read {ast.unparse(node)} in {text!r}: write a number or a parameter."
            ) from None


def _bind(
    name: str, function: Callable[..., TimeDistribution], values: list[Any], named: dict[str, Any]
) -> dict[str, Any]:
    """Arguments by name, with ``rate`` turned into ``mean`` and ``sd`` into ``cv``."""
    takes = inspect.signature(function).parameters
    aliases = {alias: key for alias, key in (("rate", "mean"), ("sd", "cv")) if key in takes}
    arguments = dict(zip(takes, values, strict=False))
    for key in named.keys() - takes.keys() - aliases.keys():
        raise unknown(f"argument of {name}", key, [*takes, *aliases])
    given = [*arguments, *(aliases.get(key, key) for key in named)]
    required = {key for key, each in takes.items() if each.default is each.empty}
    if len(values) > len(takes) or len(set(given)) < len(given) or required - set(given):
        raise InputError(f"{name} takes {' and '.join(takes)}: give each of them once.")
    arguments |= named
    if "rate" in arguments:
        arguments["mean"] = 1 / positive(arguments.pop("rate"), f"{name}'s rate")
    if "sd" in arguments:
        mean = positive(arguments.get("mean", 1), f"{name}'s mean")
        arguments["cv"] = number(arguments.pop("sd"), f"{name}'s sd") / mean
    return arguments


def _checked(name: str, arguments: Mapping[str, Any]) -> dict[str, float]:
    checked = {}
    for key, value in arguments.items():
        checked[key] = (positive if key == "mean" else number)(value, f"{name}'s {key}")
        if checked[key] < 0:
            raise InputError(f"{name}'s {key} cannot be negative: give 0 or more.")
    return checked
