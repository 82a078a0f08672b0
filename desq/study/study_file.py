"""Reading a study from a TOML file."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from desq.util.errors import InputError, unknown
from desq.util.files import unreadable

KEYS = (
    *("model", "grid", "parameters", "replications", "precision", "absolute", "limit"),
    *("target", "minimize", "quantiles", "metrics", "confidence", "warmup", "until"),
    *("baseline", "seed", "store", "workers", "scheduler", "within", "by", "period", "every"),
    *("cost", "roster", "reseed", "timeout", "inputs", "arguments"),
)
_RULES = ("replications", "precision", "absolute")


def read_study(path: Path) -> dict[str, Any]:
    """The options in the file. Unless it says otherwise, results are stored beside it."""
    try:
        options = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise unreadable(path, error) from error
    except RecursionError:
        raise InputError(
            f"{path} nests its brackets too deeply to be a study: correct it."
        ) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML, so correct it: {error}.") from error
    for key, value in options.items():
        if key not in KEYS:
            raise _unknown_key(path, key, value)
    store = options.get("store", f"{path.stem}.results.db")
    if store is not False and not isinstance(store, str):
        raise InputError(f"In {path}, store must be a file's name or false, not {store!r}.")
    return options | {"store": store and path.parent / store}


def _unknown_key(path: Path, key: str, value: object) -> InputError:
    from difflib import get_close_matches

    if get_close_matches(key, KEYS, cutoff=0.7) or isinstance(value, Mapping):
        return unknown(f"key in {path}", key, KEYS)
    return InputError(
        f"{unknown(f'key in {path}', key, KEYS)} A parameter of the model goes under [grid] or "
        "[parameters]."
    )


def unknown_parameter(model: str, name: str, choices: Iterable[str]) -> InputError:
    if name not in KEYS or name in ("cost", "by"):
        return unknown(f"parameter of {model}", name, choices)
    return InputError(
        f"{name} is an option of the study, not a parameter of {model}: in a TOML file, move it "
        "above the first [heading]."
    )


def overridden(options: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The file's options, with those that the caller gave in their place."""
    kept = dict(options)
    if given.keys() & {*_RULES, "target"}:  # the caller's way to stop replaces the file's
        dropped = [*_RULES, *["limit"] * ("replications" in given)]
        kept = {key: value for key, value in kept.items() if key not in dropped}
    if given.keys() & {"workers", "scheduler"}:
        kept = {key: value for key, value in kept.items() if key not in ("workers", "scheduler")}
    merged = kept | dict(given)
    changed = [given[key] for key in ("grid", "parameters") if isinstance(given.get(key), Mapping)]
    names = {name for table in changed for name in table}
    for key in ("grid", "parameters"):
        if isinstance(given.get(key, {}), Mapping) and key in options:
            merged[key] = _changed(options[key], names, given.get(key, {}))
    return merged


def _changed(table: object, names: set[str], values: Mapping[str, Any]) -> object:
    if isinstance(table, list):
        return [_changed(each, names, values) for each in table]
    if not isinstance(table, Mapping):
        return table
    return {name: table[name] for name in table if name in values or name not in names} | {**values}
