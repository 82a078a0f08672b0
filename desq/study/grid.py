"""From a grid of parameters to a list of scenarios."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from desq.results.results import same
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
    if (
        isinstance(values, list)
        and values
        and all(isinstance(x, Mapping) and "from" in x for x in values)
    ):
        return [values]  # a roster, or rates by period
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
    if isinstance(value, list) and value and isinstance(value[0], Mapping) and "from" in value[0]:
        name = "by period"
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
        name in label
        and (_same(parameters.get(name, label[name]), value) or _is_shown(label[name], value))
        for name, value in wanted.items()
    )


def _is_shown(label: object, value: object) -> bool:
    return isinstance(_plain(value), bool | int | float | str | None) and same(label, value)


def varying(shown_scenarios: Sequence[Parameters]) -> list[str]:
    names = dict.fromkeys(name for each in shown_scenarios for name in each)
    return [name for name in names if len({repr(each.get(name)) for each in shown_scenarios}) > 1]


def only(label: Parameters, names: Iterable[str]) -> dict[str, Any]:
    return {name: label[name] for name in names if name in label}
