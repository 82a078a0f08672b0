"""``run_study``: from its arguments to its findings."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from desq.results.scenarios import in_words
from desq.study import grid as grids
from desq.study.job import workers_for
from desq.study.mix import Mix
from desq.study.model import Model
from desq.study.outcome import about
from desq.study.plan import Plan, make_plan
from desq.study.queue.model import QueueModel
from desq.study.queue.simulation import NAME
from desq.study.replications import Replicator, check_names, run_to_precision
from desq.study.results import Findings, StudyResults
from desq.study.roster import RosterSearch
from desq.study.scenario import Scenario, notes_on
from desq.study.search import groups_of, search, searches
from desq.study.store import Store
from desq.study.stored import stored_results
from desq.study.study_file import KEYS, overridden, read_study
from desq.study.user_model import open_model
from desq.util.errors import InputError
from desq.util.files import StrPath, is_database
from desq.util.progress import progress
from desq.util.text import listed


class _Unset:
    """The default of ``warmup`` and ``period``, where ``None`` means something else."""

    def __repr__(self) -> str:
        return "'auto'"


_UNSET: Any = _Unset()


def run_study(
    model: Callable[..., object] | StrPath,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    replications: int | None = None,
    precision: float | None = None,
    absolute: float | None = None,
    limit: int | None = None,
    target: str | Sequence[str] | None = None,
    minimize: str | None = None,
    quantiles: Iterable[float] | None = None,
    metrics: Iterable[str] | None = None,
    confidence: float | None = None,
    warmup: Literal["auto", "none"] | float | None = _UNSET,
    until: float | None = None,
    baseline: Mapping[str, Any] | None = None,
    seed: int | None = None,
    store: StrPath | Literal[False] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    within: float | Iterable[float] | None = None,
    by: str | Iterable[str] | None = None,
    period: Literal["auto", "none"] | float | None = _UNSET,
    every: float | None = None,
    cost: Mapping[str, float] | None = None,
    roster: str | None = None,
    reseed: bool | None = None,
    timeout: float | None = None,
    inputs: StrPath | Sequence[StrPath] | None = None,
    arguments: Sequence[str] | None = None,
) -> StudyResults:
    """Run a model in every scenario of a grid, or find the staff that meets a target.

    This is ``desq study`` in Python. Each replication runs in a process of its own.

    Parameters
    ----------
    model : callable or path
        A function, ``"file.py:function"``, a script or notebook, a bundled model's name,
        ``"queue"`` for the compiled queue, a ``.toml`` file whose options the other arguments
        override, or a store to report on.
    grid : dict or list of dict, optional
        Each parameter's values: a list, one value, or a range such as ``"2..5"``. Every
        combination is a scenario.
    parameters : dict, optional
        Values that all scenarios share. A list here is one value.
    replications : int, optional
        Of each scenario: 10, unless a precision or a target decides.
    precision, absolute : float, optional
        Run until each half-width is within this share of its value, or this small.
    limit : int, optional
        The most replications of one scenario, for a precision or a target.
    target : str or list of str, optional
        Such as ``"p95(wait) <= 2"`` or ``"within(wait, 20) >= 0.8"``. All must hold.
    minimize : str, optional
        The parameter to make as small as the targets allow, if several vary.
    cost : dict, optional
        The price of a unit of each parameter. The cheapest mix is found.
    roster : str, optional
        A resource, whose capacity is found for each step of ``every``.
    quantiles, confidence, within, by, period, every, warmup
        As for `watch`. ``warmup=None`` says that a replication is a whole day.
    metrics : list of str, optional
        The series to record, such as ``"sojourn"`` or ``"desk.wait"``.
    until : float, optional
        When a replication ends, for a function that takes or returns an environment.
    baseline : dict, optional
        Parameters' values. Each scenario is compared with the one that has them.
    seed : int, optional
        All random numbers come from it. The default is 0.
    reseed : bool, optional
        Vary the seeds that the model fixes, even if its replications differ without that.
    timeout : float, optional
        Seconds after which a replication counts as failed.
    store : path or False, optional
        Keep the replications here, so that a second call runs only what is missing.
    inputs : path or list of paths, optional
        Files, folders or patterns whose change makes the store stale, if desq cannot see the
        model read them.
    arguments : list of str, optional
        A script's own command line.
    workers : int, optional
        How many replications run at once: by default one for each core.
    scheduler : str or Client, optional
        Run on this Dask cluster.

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> queue = {"arrival_rate": 4, "customers": 5000}
    >>> run_study("queue", queue, target="p95(wait) <= 1.5", workers=1).decisions[0].value
    6
    """
    passed = locals()
    given = {key: passed[key] for key in KEYS[1:] if passed[key] is not _UNSET}
    given = {k: x for k, x in given.items() if x is not None or k in ("warmup", "period")}
    if is_database(model):
        return stored_results(model, given)  # type: ignore[arg-type]
    with _opened(model, given) as study:
        return StudyResults(_conduct(study))


@dataclass(frozen=True)
class _Study:
    model: Model
    plan: Plan
    grid: list[dict[str, Any]]
    options: Mapping[str, Any]


@contextmanager
def _opened(model: object, options: Mapping[str, Any]) -> Iterator[_Study]:
    folder = Path()
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() == ".toml":
        folder, options = Path(model).parent, overridden(read_study(Path(model)), options)
        model = options.get("model", NAME)
    plan = make_plan(options)
    grid = grids.expand(options.get("grid"), options.get("parameters"))
    if isinstance(model, str) and model == NAME:
        yield _Study(QueueModel(plan, folder), plan, grid, options)
    else:
        with open_model(model, plan, folder, list(grid[0])) as opened:
            yield _Study(opened, plan, grid, options)


def settable(model: object, options: Mapping[str, Any]) -> tuple[dict[str, str], str]:
    """What can be set, with the present values, and why resources are missing if they are.
    They have names only once they are built, so the model is run once."""
    with _opened(model, options) as study:
        names, plan = study.model.settable(), study.plan
        if not study.model.is_users:
            return names, ""
        try:
            setup = study.model.prepare(study.grid[0])
            with workers_for(study.model, setup, plan.timeout, 1, None) as (pool, job):
                job.setups = [(setup.arguments, replace(plan.recording, metrics=frozenset()))]
                ((_, outcome),) = pool.map(job, [(0, 0)])
        except InputError as error:
            return names, str(error)
    capacities = {
        name: str(value) for name, value in about(outcome.traces).get("capacities", {}).items()
    }
    return names | capacities, outcome.summary()


def _prepared(model: Model, grid: list[dict[str, Any]], plan: Plan) -> list[Scenario]:
    is_open = plan.minimize in (None, "servers") and not any("servers" in each for each in grid)
    if isinstance(model, QueueModel) and plan.targets and is_open and not plan.roster:
        grid = [each | {"servers": servers} for each in grid for servers in model.capacities(each)]
    scenarios: dict[str, Scenario] = {}
    for parameters, label in zip(grid, grids.labels(grid), strict=True):
        scenario = Scenario(parameters, label, model.prepare(parameters))
        scenarios.setdefault(repr(sorted(label.items())), scenario)
    if plan.baseline:
        _set_baselines(list(scenarios.values()), plan.baseline)
    return list(scenarios.values())


def _set_baselines(scenarios: Sequence[Scenario], values: Mapping[str, Any]) -> None:
    """A scenario's baseline has the given values, and agrees with it in all else."""

    def rest(scenario: Scenario) -> str:
        return repr(sorted(item for item in scenario.label.items() if item[0] not in values))

    found = {
        rest(each): each
        for each in scenarios
        if grids.has_values(each.parameters, each.label, values)
    }
    if not found:
        raise InputError(
            f"No scenario has the baseline's {in_words(values)}: use values from the grid."
        )
    only = next(iter(found.values())) if len(found) == 1 else None
    for scenario in scenarios:
        baseline = found.get(rest(scenario), only)
        scenario.baseline = None if baseline is scenario else baseline


def _conduct(study: _Study) -> Findings:
    model, plan, options = study.model, study.plan, study.options
    grid = study.grid
    if plan.roster:
        name = _roster_parameter(model, plan.roster)
        if any(name in each for each in grid):
            raise InputError(f"The roster decides {name}, so take it out of the parameters.")
        grid = [each | {name: 1} for each in grid]
    scenarios = _prepared(model, grid, plan)
    run = partial(
        _rosters
        if plan.roster
        else _mixes
        if plan.costs
        else _capacities
        if plan.targets
        else _all,
        scenarios,
    )
    path = options.get("store") or None
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"store must be a file's name, not {path!r}.")
    setups = [each.setup.arguments for each in scenarios[:50]]
    with (
        workers_for(
            model, setups, plan.timeout, options.get("workers"), options.get("scheduler")
        ) as (pool, job),
        closing(Store(path)) as store,
        progress("Replications") as bar,
    ):
        replicator = Replicator(model, plan, store, pool, job, bar)
        findings = run(replicator)
        replicator.compare(findings.scenarios)
        work = {"ran": replicator.ran, "reused": replicator.reused, "stale": replicator.stale()}
    for scenario in findings.scenarios:
        scenario.notes[:0] = notes_on(scenario, replicator.recording.varies_seeds)
        scenario.setup = replace(scenario.setup, arguments=None)  # a result holds no model's data
    notes = [*model.notes, *_idle_parameters(findings.scenarios)]
    if lines := replicator.varied_lines:
        notes.append(
            f"The model fixes its seeds ({listed(lines)}), which would make all replications the "
            "same, so desq varied them. Every scenario has the same ones."
        )
    return replace(findings, work=work, notes=notes)


def _read(
    replicator: Replicator, scenarios: Sequence[Scenario], *, is_done: bool = False
) -> Findings:
    """The final estimates of the scenarios that are reported."""
    for scenario in scenarios:  # a search may have passed a baseline by
        if scenario.baseline and scenario.tried > scenario.baseline.tried:
            replicator.extend({scenario.baseline: scenario.tried})
    scenarios = list(
        dict.fromkeys([*scenarios, *(s.baseline for s in scenarios if s.baseline and s.tried)])
    )
    replicator.require_a_success(scenarios)
    if not is_done:
        replicator.read(scenarios)
    check_names(replicator.plan, scenarios, replicator.model.name)
    return Findings(replicator.model.name, replicator.plan, scenarios, {})


def _all(scenarios: list[Scenario], replicator: Replicator) -> Findings:
    if count := replicator.plan.replications:
        replicator.extend(dict.fromkeys(scenarios, count))
    else:
        run_to_precision(replicator, scenarios)
    return _read(replicator, scenarios, is_done=not count)


def _capacities(scenarios: list[Scenario], replicator: Replicator) -> Findings:
    plan = replicator.plan
    hunts = searches(scenarios, plan.minimize)
    search(replicator, hunts)
    shown = {hunt.candidates[below] for hunt in hunts if (below := hunt.bracket()[0]) >= 0}
    shown |= {each.baseline for each in scenarios if each.tried and each.baseline}
    findings = _read(replicator, [each for each in scenarios if each.tried or each in shown])
    calls = {scenario: call for hunt in hunts for scenario, call in hunt.calls.items()}
    decisions = [hunt.conclude(plan) for hunt in hunts]
    return replace(findings, calls=calls, decisions=decisions, chosen=[hunts[0].parameter])


def _mixes(scenarios: list[Scenario], replicator: Replicator) -> Findings:
    plan = replicator.plan
    names = list(plan.costs or ())
    mixes = [Mix(group, plan, given) for given, group in groups_of(scenarios, names, "price")]
    for mix in mixes:
        mix.search(replicator)
        mix.settle()
    findings = _read(replicator, [each for mix in mixes for each in mix.candidates if each.tried])
    return replace(
        findings,
        calls={scenario: call for mix in mixes for scenario, call in mix.calls.items()},
        decisions=[mix.conclude(plan) for mix in mixes],
        chosen=names,
        costs={each: mixes[0].cost_of(each) for each in findings.scenarios},
    )


def _roster_parameter(model: Model, resource: str) -> str:
    if isinstance(model, QueueModel):
        if resource not in ("servers", NAME, "agents"):
            raise InputError(
                f"The queue has one resource, and not {resource}: set roster to servers."
            )
        return "servers"
    return f"{resource.removesuffix('.capacity')}.capacity"


def _rosters(scenarios: list[Scenario], replicator: Replicator) -> Findings:
    model = replicator.model
    name = _roster_parameter(model, replicator.plan.roster or "")

    def make(like: Scenario, capacity: Any) -> Scenario:
        parameters = {**like.parameters, name: capacity}
        return Scenario(
            parameters, like.label | {name: grids.shown(capacity)}, model.prepare(parameters)
        )

    resource = NAME if isinstance(model, QueueModel) else name.removesuffix(".capacity")
    others = grids.varying([each.label for each in scenarios])
    hunts = [
        RosterSearch(replicator, resource, partial(make, each), grids.only(each.label, others))
        for each in scenarios
    ]
    findings = _read(replicator, [hunt.search() for hunt in hunts])
    return replace(
        findings,
        decisions=[hunt.conclude() for hunt in hunts],
        rosters=[hunt.findings() for hunt in hunts],
    )


def _idle_parameters(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Those whose every change left each replication exactly as it was."""
    run = [each for each in scenarios if each.digests]
    for name in grids.varying([each.label for each in run]):
        groups: dict[str, list[Scenario]] = {}
        for each in run:
            groups.setdefault(repr({**each.label, name: None}), []).append(each)
        pairs = [
            (group[0].digests, other.digests) for group in groups.values() for other in group[1:]
        ]
        if pairs and all(a[n] == b[n] for a, b in pairs for n in a.keys() & b.keys()):
            yield (
                f"{name} changed no result at all: check that the model uses it, and that it is "
                "not set again later."
            )
