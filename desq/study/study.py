"""``run_study``: from its arguments to its findings."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from desq.parallel import executor
from desq.study import grid as grids
from desq.study.model import Model
from desq.study.outcome import Key
from desq.study.plan import Plan, make_plan
from desq.study.queue.model import METRICS, NAME, QueueModel
from desq.study.replications import Lab, check_names, run_to_precision
from desq.study.result import Findings, StudyResult
from desq.study.scenario import Scenario, notes_on
from desq.study.search import Search, conclude, search, searches
from desq.study.store import Store
from desq.study.study_file import KEYS, overridden, read_study
from desq.study.user_model import open_model
from desq.util.errors import InputError
from desq.util.files import StrPath
from desq.util.progress import progress


class _Unset:
    """The default of ``warmup``, where ``None`` means something else."""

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
    target: str | None = None,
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
) -> StudyResult:
    """Run a model in every scenario of a grid, or find the capacity that meets a target.

    ``model`` is a function, ``"file.py:function"``, a script, a bundled model's name, ``"queue"``
    for the compiled G/G/c queue, or a ``.toml`` file whose options the other arguments override.
    Give ``replications`` (10 by default), a ``precision``, or a ``target``. ``warmup=None`` says
    that a replication is a whole day. With a ``store``, a second call runs only what is missing.

    >>> queue = {"arrival_rate": 4, "customers": 5000}
    >>> run_study("queue", queue, target="p95(wait) <= 1.5", workers=1).decisions[0].value
    6
    """
    arguments = locals()
    options = {key: arguments[key] for key in KEYS[1:] if arguments[key] is not None}
    options.pop("warmup", None)
    if warmup is not _UNSET:
        options["warmup"] = warmup
    folder = Path()
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() == ".toml":
        folder, options = Path(model).parent, overridden(read_study(Path(model)), options)
        model = options.get("model", NAME)
    plan = make_plan(options)
    scenarios = grids.expand(options.get("grid"), options.get("parameters"))
    with _opened(model, plan, folder) as opened:
        return StudyResult(_conduct(opened, _prepared(opened, scenarios, plan), plan, options))


def _opened(model: object, plan: Plan, folder: Path) -> AbstractContextManager[Model]:
    if not (isinstance(model, str) and model == NAME):
        return open_model(model, plan.recording, folder)
    check_names(plan, [Key(model, metric) for metric in METRICS], "the queue")
    return nullcontext(QueueModel(plan.recording, folder))


def _prepared(model: Model, grid: list[dict[str, Any]], plan: Plan) -> list[Scenario]:
    is_open = plan.minimize in (None, "servers") and not any("servers" in each for each in grid)
    if isinstance(model, QueueModel) and plan.target and is_open:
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
            f"No scenario has the baseline's {grids.in_words(values)}: use values from the grid."
        )
    only = next(iter(found.values())) if len(found) == 1 else None
    for scenario in scenarios:
        baseline = found.get(rest(scenario), only)
        scenario.baseline = None if baseline is scenario else baseline


def _conduct(
    model: Model, scenarios: list[Scenario], plan: Plan, options: Mapping[str, Any]
) -> Findings:
    hunts = searches(scenarios, plan.minimize) if plan.target else []
    path = options.get("store") or None
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"store must be a file's name, not {path!r}.")
    with (
        executor(options.get("workers"), options.get("scheduler")) as pool,
        closing(Store(path)) as store,
        progress("Replications") as bar,
    ):
        lab = Lab(model, plan, store, pool, bar)
        scenarios = _run(lab, scenarios, hunts)
        lab.compare(scenarios)
        stale = lab.stale()
    _require_a_success(scenarios)
    for scenario in scenarios:
        _finish(scenario, plan)
    calls = {scenario: call for hunt in hunts for scenario, call in hunt.calls.items()}
    decisions = [conclude(hunt, plan) for hunt in hunts]
    minimized = hunts[0].parameter if hunts else None
    return Findings(
        model.name, plan, scenarios, calls, decisions, minimized, lab.ran, lab.reused, stale
    )


def _run(lab: Lab, scenarios: list[Scenario], hunts: Sequence[Search]) -> list[Scenario]:
    """Returns the scenarios about which something is known."""
    if hunts:
        search(lab, hunts)
        for scenario in scenarios:  # the search may have passed a baseline by
            if scenario.baseline and scenario.tried > scenario.baseline.tried:
                lab.extend({scenario.baseline: scenario.tried})
        missed = {hunt.candidates[below] for hunt in hunts if (below := hunt.bracket()[0]) >= 0}
        scenarios = [each for each in scenarios if each.tried or each in missed]
        lab.read(scenarios)
    elif lab.plan.replications:
        lab.extend(dict.fromkeys(scenarios, lab.plan.replications))
        lab.read(scenarios)
    else:
        run_to_precision(lab, scenarios)
    return scenarios


def _require_a_success(scenarios: Sequence[Scenario]) -> None:
    failed = [each for each in scenarios if each.failures]
    if not failed or any(each.checksums for each in scenarios):
        return
    first = failed[0].failures[min(failed[0].failures)]
    error = InputError(f"Every replication failed, so correct the model: {first.summary()}")
    error.add_note(first.traceback or "")
    raise error


def _finish(scenario: Scenario, plan: Plan) -> None:
    scenario.notes[:0] = notes_on(scenario)
    scenario.setup = replace(scenario.setup, arguments=None)  # a result holds no model's data
    for estimates in scenario.differences.values():  # their confidence is that all of them hold
        estimates.update({p: replace(x, confidence=plan.confidence) for p, x in estimates.items()})
