"""Finding out whether a statistic takes a batch of samples or one at a time.

The shape of its answer is not enough: ``x.mean(axis=-1) / x.std()`` gives one number a row of a
batch, and every one is wrong. So both ways of calling it are tried and compared.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from desq._support.arrays import Floats
from desq.power.sampling import Samples, all_failed, gathered
from desq.power.statistic import Statistic

_CONVINCING = 20  # this many distinct results show a continuous statistic, where two rows prove it


def settle(statistic: Statistic, pilots: Iterable[Samples]) -> tuple[Statistic, str]:
    """The statistic with its way of being called filled in, and any doubt about that."""
    forms = [statistic]
    if _takes_axis(statistic.function):
        forms.append(replace(statistic, pass_axis=True))
    elif statistic.vectorized is not None:
        return statistic, ""
    for samples in pilots:
        if found := _try_forms(forms, samples):
            return found
    raise all_failed(f"of {statistic.name!r}", _complaint(forms[-1], samples))


def _try_forms(forms: list[Statistic], samples: Samples) -> tuple[Statistic, str] | None:
    told, rows = forms[0].vectorized, range(samples.size)
    for form in forms if told is not False else ():
        batch, got = samples, form.call(samples.copy().stacked())
        if isinstance(got, str):  # one bad replication may have spoiled the batch
            good = [samples.one(r) for r in rows if _on_row(form, samples, r, True) is not None]
            if 0 < len(good) < samples.size:
                batch = gathered(good, samples.size)
                got = form.call(batch.copy().stacked())
        if not isinstance(got, str) and got.shape in ((samples.size,), (samples.size, 1)):
            return (form, "") if told else _cross_examine(form, batch, got.ravel())
    for vectorized in (False, True) if told is None else (told,):
        for form in forms:
            if any(_on_row(form, samples, row, vectorized) is not None for row in rows):
                return replace(form, vectorized=vectorized), ""
    return None


def _cross_examine(form: Statistic, samples: Samples, whole: Floats) -> tuple[Statistic, str]:
    finite = np.flatnonzero(np.isfinite(whole))
    rows = finite if len(finite) else np.arange(samples.size)
    if len(np.unique(whole[finite])) == len(finite) >= _CONVINCING:
        rows = rows[[0, -1]]
    batched = replace(form, vectorized=True)
    singly = _agreement(form, samples, whole, rows, as_batch=False)
    if singly:
        return batched, ""
    in_batches_of_one = _agreement(form, samples, whole, rows, as_batch=True)
    if singly is None and in_batches_of_one is False:
        return batched, (
            f"{form.name!r} gives a sample another value when it is alone in its batch: unless it "
            "is random, it mixes replications, so check its axes or pass vectorized=True."
        )
    if singly is None:
        return batched, ""
    if in_batches_of_one:
        return batched, (
            f"{form.name!r} also takes one sample at a time, and then gives other values: it was "
            "called on batches, so pass vectorized=True to confirm that, or False."
        )
    return replace(form, vectorized=False), ""


def _agreement(
    form: Statistic, samples: Samples, whole: Floats, rows: Iterable[int], as_batch: bool
) -> bool | None:
    """Whether rows give alone what they gave together; ``None`` if none gives a number alone."""
    finite = np.abs(whole[np.isfinite(whole)])
    noise = 1e-9 * float(np.median(finite)) if len(finite) else 0.0
    agreed = None
    for row in rows:
        alone = _on_row(form, samples, row, as_batch)
        if alone is not None and not np.isnan(alone):
            if alone != whole[row] and not abs(alone - whole[row]) < 1e-5 * abs(alone) + noise:
                return False
            agreed = True
    return agreed


def _on_row(form: Statistic, samples: Samples, row: int, as_batch: bool) -> float | None:
    alone = samples.rows(row, row + 1).copy()
    got = form.call(alone.stacked() if as_batch else alone.one(0))
    return None if isinstance(got, str) or got.size != 1 else float(got.item())


def _complaint(form: Statistic, samples: Samples) -> str:
    """Why neither way of calling works; once, if the reason is the same."""
    calls = {"on one sample": samples.one(0), f"on a batch of {samples.size}": samples.stacked()}
    reasons = {}
    for way, arguments in calls.items():
        got = form.call(arguments)
        reasons[way] = got if isinstance(got, str) else f"it returned shape {got.shape}"
    if len(set(reasons.values())) == 1:
        return reasons["on one sample"]
    return "; ".join(f"{way}, {reason}" for way, reason in reasons.items())


def _takes_axis(function: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
