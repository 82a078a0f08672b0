"""What a model returns, as series."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from desq.monitors.base import RunMonitor
from desq.monitors.monitor import Monitor
from desq.monitors.series import Series, of_monitor, of_number
from desq.options import Warmup
from desq.util.arrays import Floats, as_floats

_UNNAMED = "output"
_NO_TIMES = (
    "These values have no times, so the warm-up that was given was not applied to them, and one "
    "was looked for. To cut it, leave the early ones out in the model."
)


def series_of(
    returned: object, warmup: Warmup, watched: Sequence[tuple[Any, Warmup]]
) -> list[Series]:
    """``watched`` has the monitors that the model made, with what to cut from each."""
    cuts, series = {id(monitor): cut for monitor, cut in watched}, []
    for name, value in outputs(returned):
        if isinstance(value, Real | np.bool_):
            series.append(
                of_number(
                    name,
                    "value",
                    float(value),
                    listed_as=name,
                    counts=_not_finite(np.array([float(value)])),
                )
            )
            continue
        fields: dict[str, Any] = {}
        if not isinstance(value, RunMonitor):
            values, value = as_floats(_with_gaps(value)), Monitor()
            value.extend(values[np.isfinite(values)])
            fields["counts"] = _not_finite(values)
        if id(value) not in cuts and not isinstance(warmup, str | None):
            fields["notes"] = (_NO_TIMES,)
        series.append(
            of_monitor(
                name, value, cuts.get(id(value), None if warmup is None else "auto"), **fields
            )
        )
    return series


def _with_gaps(values: Any) -> Any:
    return (
        np.array([math.nan if x is None else x for x in values], float)
        if isinstance(values, list)
        else values
    )


def _not_finite(values: Floats) -> dict[str, int]:
    kinds = {
        "nan": np.isnan(values),
        "infinite": values == np.inf,
        "minus_infinite": values == -np.inf,
    }
    return {name: int(found.sum()) for name, found in kinds.items() if found.any()}


def outputs(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """The numbers, series and monitors in what a model returned. Anything else is passed over."""
    if isinstance(value, Real | np.bool_ | RunMonitor):
        yield name or _UNNAMED, value
    elif (fields := _fields(value)) is not None:
        for key, part in fields.items():
            yield from outputs(part, f"{name}.{key}" if name else str(key))
    elif _is_series(value):
        yield name or _UNNAMED, value


def _fields(value: Any) -> Mapping[Any, object] | None:
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, tuple):
        return {f"{_UNNAMED}[{place}]": part for place, part in enumerate(value)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "iloc") and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        return dict(value.items())  # a DataFrame, or a pandas Series of named results
    return None


def _is_series(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.ndim(value) == 1 and np.asarray(value).dtype.kind in "fiub"
    return isinstance(value, list) and all(isinstance(item, Real) for item in value[:100])
