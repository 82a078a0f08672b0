"""A design file: a Python script whose top-level names are the arguments of one call."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from desq.power.nulls import NullDistribution, null_distribution
from desq.power.power import estimate_power
from desq.power.result import PowerResult
from desq.power.sample_size import SampleSize, sample_size
from desq.power.samples import describe
from desq.usercode.loader import as_module, compiled, importing_from, tree_of
from desq.util.errors import InputError
from desq.util.text import listed

DesignResult = PowerResult | NullDistribution | SampleSize

_OF_POWER = ("alternatives", "from_null", "levels", "level", "tail", "precision")


def run_design(path: Path, flags: Mapping[str, Any]) -> DesignResult:
    """Run the call that the file's names ask for. ``flags`` replace the file's own values."""
    with importing_from(path.resolve().parent):
        names = _names(path)
        if "statistic" not in names or not {"null", "alternative", "alternatives"} & set(names):
            missing = "null(rng, size)" if "statistic" in names else "statistic(*samples)"
            raise InputError(f"{path} defines no {missing}: add it (see 'desq power --help').")
        call = _chosen({**names, **flags})
        return call(**_arguments(call, names, flags))


def _names(path: Path) -> dict[str, Any]:
    code = compiled(tree_of(path), path)
    try:  # afterwards its module is unlisted, so that its functions travel to workers by value
        with as_module(path.absolute(), code) as module:
            pass
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} stopped with {describe(error)}: mend that first.") from error
    return {name: value for name, value in vars(module).items() if not inspect.ismodule(value)}


def _chosen(names: Mapping[str, Any]) -> Callable[..., DesignResult]:
    if "alternative" in names and not {"alternatives", "from_null"} & set(names):
        if {"power", "over"} & set(names):
            return sample_size
        raise InputError(
            "The design has one alternative but no wanted power: add power = 0.8 for a sample "
            "size, or alternatives = {'name': alternative} for its power."
        )
    return estimate_power if set(_OF_POWER) & set(names) else null_distribution


def _arguments(
    call: Callable[..., DesignResult], names: Mapping[str, Any], flags: Mapping[str, Any]
) -> dict[str, Any]:
    accepted = inspect.signature(call).parameters
    # A script's own rng is its generator; the seed has a name of its own.
    own = _respelled({name: value for name, value in names.items() if name != "rng"}, call)
    flags = _respelled(flags, call)
    if idle := [f"--{flag}" for flag in flags if flag not in accepted]:
        raise InputError(f"{call.__name__} has no use for {listed(idle)}: leave that out.")
    if {"workers", "scheduler"} & set(flags):
        own |= {"workers": 1, "scheduler": None}
    if "precision" in flags:  # the file's reps was meant as a length, not as a limit
        own.pop("reps", None)
    return {"null": None} | {name: own[name] for name in accepted if name in own} | flags


def _respelled(names: Mapping[str, Any], call: Callable[..., DesignResult]) -> dict[str, Any]:
    names = dict(names)
    if "seed" in names:
        names["rng"] = names.pop("seed")
    if call is estimate_power and "level" in names:
        names.setdefault("levels", names.pop("level"))
    if call is sample_size and "levels" in names:
        levels = names.pop("levels")
        if np.size(levels) != 1:
            raise InputError("A sample size is for one level: give just one.")
        names["level"] = np.ravel(levels)[0]
    return names
