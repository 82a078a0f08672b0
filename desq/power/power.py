"""The level and the power of tests, estimated together.

The stages depend on the values alone, so any number of workers stops at the same place.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from desq.power.experiment import Experiment, Statistics, named_statistics
from desq.power.record import Record, Runner, runner
from desq.power.regions import SimulatedRegion, nominal_cut, null_shares
from desq.power.result import PowerResult, RegionMaker, note_missed, widest_of
from desq.power.samples import Hypothesis, Sampler, whole_seed
from desq.util import checks
from desq.util.arrays import Seed
from desq.util.errors import InputError, unknown

# Widths from fewer null replications in the tail are so noisy that a run would stop on luck.
_EVIDENCE = 40
_FEWEST = 200
_GROWTH = (1.1, 4.0)
_MARGIN = 1.05


def first_stage(level: float, has_null: bool) -> int:
    return max(_FEWEST, math.ceil(_EVIDENCE / level) if has_null else 0)


def run_to_precision(
    run: Runner,
    experiment: Experiment,
    record: Record,
    result: PowerResult,
    precision: float,
    most: int,
) -> None:
    while (widest := widest_of(result)) > precision and result.reps < most:
        growth = _MARGIN * (widest / precision) ** 2
        stage = math.ceil(result.reps * min(max(growth, _GROWTH[0]), _GROWTH[1]))
        goal = min(result.reps * growth, most)
        run.extend(experiment, record, min(stage, most), goal, f"now within {widest:.1%}")
    if widest > precision:
        note_missed(result, precision, most)


_METHODS = ("order", "robinson")
_MOST_REPS = 10**8


class _Default(int):
    """A number that the caller did not choose."""


DEFAULT_REPS = _Default(10_000)


def estimate_power(
    statistic: Statistics,
    null: Sampler | None,
    alternatives: Mapping[Any, Sampler] | None = None,
    *,
    levels: Iterable[float] | float = (0.05,),
    tail: str | Mapping[str, str] = "upper",
    reps: int = DEFAULT_REPS,
    rng: Seed = None,
    from_null: Mapping[Any, Callable[..., Any]] | None = None,
    precision: float | None = None,
    confidence: float = 0.95,
    method: str = "order",
    vectorized: bool | None = None,
    batch: int | None = None,
    workers: int | None = 1,
    scheduler: Any = None,
) -> PowerResult:
    """A test's critical values, size and power in one pass, each with its interval.

    Parameters
    ----------
    statistic : callable or dict of callables
        ``statistic(*samples)`` gives one number a replication. Several are compared on the same
        samples.
    null : callable or None
        ``null(rng, size)`` gives ``size`` replications on axis 0: an array, or a tuple of arrays.
        With ``tail='pvalue'`` it may be ``None``, for raw power alone.
    alternatives : dict of callables, optional
        Samplers like ``null``. Numbers as names make a curve in the plot.
    levels : float or list of float, default 0.05
        The levels to test at.
    tail : {'upper', 'lower', 'two-sided', 'pvalue'} or dict
        Where the test rejects; a dict has one for each statistic. Two-sided is half the level in
        each tail.
    reps : int, default 10000
        Replications of each hypothesis. With ``precision`` it is the most allowed, by default 10⁸.
    from_null : dict of callables, optional
        Further alternatives, each ``function(*samples)`` of a batch of the null's samples.
    precision : float, optional
        Stop when each power's half-width is within this share of the power, or of the level if that
        is larger. With no alternative it applies to critical values and sizes.
    method : {'order', 'robinson'}
        The null's sample quantile, or Robinson's (1975) running critical value.
    rng : int, SeedSequence or Generator, optional
        The seed. A generator's own draws are left as they were. The result shows an integer seed
        that repeats the run.
    confidence : float, default 0.95
        Of each interval.
    vectorized : bool, optional
        Whether the statistic takes a batch of replications. By default both ways are tried and
        compared.
    batch : int, optional
        The most replications in one call. By default up to 2 MB of samples, with at least 8 batches
        for workers to share, or 128 if a sampler returns a list. Another ``batch`` or ``reps``
        gives other draws.
    workers : int or None, default 1
        Processes; ``None`` is every core.
    scheduler : str or Client, optional
        A Dask address or client.

    Returns
    -------
    PowerResult
        Print it for the table.

    Examples
    --------
    >>> result = estimate_power(
    ...     lambda x: x.mean(axis=-1) / x.std(axis=-1, ddof=1) * 20**0.5,
    ...     lambda rng, size: rng.normal(size=(size, 20)),
    ...     {"shift": lambda rng, size: rng.normal(0.5, size=(size, 20))},
    ...     rng=1,
    ... )
    >>> power = result.power("shift", 0.05)
    >>> power.low < 0.695 < power.high
    True
    """
    levels, confidence = _levels(levels), checks.probability(confidence, "confidence")
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if precision is not None:
        precision = checks.probability(precision, "precision")
        reps = _MOST_REPS if reps is DEFAULT_REPS else reps
    reps, seed = checks.count(reps, "reps"), whole_seed(rng)
    names, hypotheses = _hypotheses(null, alternatives, from_null)
    experiment = Experiment(named_statistics(statistic, tail, vectorized), hypotheses, (seed,))
    if null is None and not all(each.gives_pvalues for each in experiment.statistics):
        raise InputError("A critical value needs a null sampler: pass one, or use tail='pvalue'.")
    record = new_record(experiment, levels, has_null=null is not None)
    simulated: RegionMaker = SimulatedRegion
    if method == "robinson" and null is not None:
        from desq.power.robinson import RunningRegions  # it loads Numba

        simulated = RunningRegions(record, levels)
    first = reps if precision is None else min(reps, first_stage(min(levels), null is not None))
    with runner("power", workers, scheduler) as run:
        experiment = run.prepare(experiment, first, batch)
        result = PowerResult(record, names, levels, confidence, seed, simulated, experiment.doubts)
        run.extend(experiment, record, first)
        if precision is not None:
            run_to_precision(run, experiment, record, result, precision, reps)
    return result


def new_record(experiment: Experiment, levels: Sequence[float], has_null: bool) -> Record:
    """A record that stays exact around the critical values at these levels."""
    tests = experiment.statistics
    shares = [
        [share for level in levels for share in null_shares(test.tail, level) if has_null]
        for test in tests
    ]
    cuts = [[nominal_cut(level) for level in levels if test.gives_pvalues] for test in tests]
    return Record(experiment, shares, cuts)


def _levels(levels: Iterable[float] | float) -> list[float]:
    given = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    checked = list(dict.fromkeys(checks.probability(level, "A level") for level in given))
    if not checked:
        raise InputError("levels is empty: pass one or more, such as (0.05, 0.01).")
    return checked


def _hypotheses(
    null: Sampler | None,
    alternatives: Mapping[Any, Sampler] | None,
    from_null: Mapping[Any, Callable[..., Any]] | None,
) -> tuple[list[Hashable], list[Hypothesis]]:
    hypotheses = [] if null is None else [Hypothesis("the null", null)]
    names: list[Hashable] = []
    for option, group in (("alternatives", alternatives), ("from_null", from_null)):
        if group is not None and not isinstance(group, Mapping):
            raise InputError(f"{option} must be a dict: write it as {{'name': function}}.")
        for name, function in (group or {}).items():
            if str(name) in map(str, names) or name in set(names):
                raise InputError(f"Two alternatives are named {name!r}: rename one.")
            names.append(name)
            hypotheses.append(Hypothesis(f"{str(name)!r}", function, option == "from_null"))
    if null is None and (from_null or not names):
        raise InputError("There is no null sampler: pass a function of (rng, size).")
    return names, hypotheses
