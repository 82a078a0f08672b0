"""From a grid of parameters to a list of scenarios, and scenarios in words."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from desq.study.model import Parameters
from desq.util.errors import InputError
from desq.util.text import shortened

MOST_SCENARIOS = 100_000

_RANGE = re.compile(r"\s*(-?\d+)\s*\.\.\s*(-?\d+)\s*")


def expand(grid: object, fixed: object) -> list[dict[str, Any]]:
    """Every combination in each grid, with the fixed parameters.

    >>> expand([{"servers": "1..2", "rate": 3}, {"servers": 9}], {"rate": 8})
    [{'servers': 1, 'rate': 3}, {'servers': 2, 'rate': 3}, {'servers': 9, 'rate': 8}]
    """
    constants = _table({} if fixed is None else fixed, "parameters")
    grids = grid if isinstance(grid, list | tuple) and grid else [{} if grid is None else grid]
    scenarios: list[dict[str, Any]] = []
    for each in grids:
        axes = {name: _axis(name, values) for name, values in _table(each, "grid").items()}
        if len(scenarios) + math.prod(map(len, axes.values())) > MOST_SCENARIOS:
            raise InputError(f"The grid has over {MOST_SCENARIOS:,} scenarios: make it smaller.")
        rest = {name: _plain(value) for name, value in constants.items() if name not in axes}
        for values in product(*axes.values()):
            scenarios.append(dict(zip(axes, map(_plain, values), strict=True)) | rest)
    return scenarios


def _table(given: object, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must map the names of parameters to values, not {given!r}.")
    return given


def _axis(name: str, values: Any) -> Sequence[object]:
    if isinstance(values, str) and (ends := _RANGE.fullmatch(values)):
        values = range(int(ends[1]), int(ends[2]) + 1)
    elif isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    elif isinstance(values, set | frozenset):
        values = sorted(values, key=lambda value: (str(type(value)), value))
    values = values if isinstance(values, range) else list(values)
    if not values:
        raise InputError(f"The grid has no values for {name}: give at least one.")
    return values


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def shown(value: object) -> Any:
    """A parameter as a number, a truth value, text or ``None``: fit for a table and for JSON."""
    if isinstance(value, bool | int | float | str | None):
        return value
    name = getattr(value, "__name__", None)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        frozen: Any = value
        words = [*map(str, frozen.args), *(f"{key}={each}" for key, each in frozen.kwds.items())]
        name = f"{frozen.dist.name}({', '.join(words)})"
    return name or shortened(" ".join(re.sub(r" at 0x\w+", "", str(value)).split()), 60)


def labels(scenarios: Sequence[Parameters]) -> list[dict[str, Any]]:
    """The parameters as shown. Objects that look alike, as lambdas do, are numbered."""
    texts: dict[int, Any] = {}
    alike: dict[tuple[str, str], list[object]] = {}
    for scenario in scenarios:
        for name, value in scenario.items():
            if id(value) not in texts and (text := shown(value)) is not value:
                others = alike.setdefault((name, text), [])
                place = next((i for i, x in enumerate(others) if _same(x, value)), len(others))
                others[place : place + 1] = [value]
                texts[id(value)] = f"{text} #{place + 1}" if place else text
    return [{name: texts.get(id(x), x) for name, x in scenario.items()} for scenario in scenarios]


def _same(a: object, b: object) -> bool:
    return a is b or (isinstance(a, list | tuple | dict) and repr(a) == repr(b))


def has_values(parameters: Parameters, label: Parameters, wanted: Parameters) -> bool:
    """Whether a scenario has these values, given as they are or as they are shown."""
    return all(
        name in parameters
        and (_same(parameters[name], value) or _is_close(label[name], _plain(value)))
        for name, value in wanted.items()
    )


def _is_close(label: object, value: object) -> bool:
    if isinstance(label, float) and isinstance(value, int | float):
        return math.isclose(label, value, rel_tol=1e-12)  # linspace's 0.7000000000000001 is 0.7
    return shown(value) is value and label == value


def varying(shown_scenarios: Sequence[Parameters]) -> list[str]:
    names = dict.fromkeys(name for each in shown_scenarios for name in each)
    return [name for name in names if len({repr(each.get(name)) for each in shown_scenarios}) > 1]


def in_words(label: Parameters, names: Iterable[str] | None = None) -> str:
    """
    >>> in_words({"servers": 3, "load": 0.1 + 0.2})
    'servers = 3, load = 0.3'
    """
    chosen = [name for name in (label if names is None else names) if name in label]
    return ", ".join(f"{name} = {as_text(label[name])}" for name in chosen)


def as_text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
