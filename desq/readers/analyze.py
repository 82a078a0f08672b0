"""``analyze``: from files or a table to results."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from desq.methods import METHOD_NAMES
from desq.monitors.series import Replication, Span
from desq.options import SECONDS, Options, Period, Seconds, Warmup
from desq.readers import analysis
from desq.readers.analysis import FileRun, Reading, Values
from desq.readers.extraction import Extraction, Rows
from desq.readers.formats import open_table
from desq.readers.groups import typed
from desq.readers.layouts import layout_of, read_log
from desq.readers.request import Request, Where, conditions_of
from desq.readers.source import open_data
from desq.results.comparison import Comparison
from desq.results.horizon import frame_of
from desq.results.results import Results, contents
from desq.results.runs import RunResults, listing_in, listing_of, results_of_runs, summaries_of
from desq.results.scenarios import in_words
from desq.util import checks
from desq.util.archive import is_archive
from desq.util.errors import InputError, unknown
from desq.util.progress import progress
from desq.util.text import listed

_DAY, _WEEK = 86_400, 604_800
_MONDAY = 4 * _DAY  # the first, in 1970
_REQUEST = (
    *("column", "start", "end", "time", "level", "entity", "event", "replication"),
    *("sheet", "header", "separator", "decimal", "encoding", "dates"),
)


def analyze(
    data: Any,
    *,
    column: str | None = None,
    start: str | None = None,
    end: str | None = None,
    time: str | Sequence[str] | None = None,
    level: bool = False,
    entity: str | None = None,
    event: str | None = None,
    where: Where = (),
    by: str | Iterable[str] | None = None,
    replication: str | None = None,
    pool: bool = False,
    quantiles: Iterable[float] = (0.5, 0.9, 0.99),
    confidence: float = 0.95,
    warmup: Warmup | str = "auto",
    within: float | str | Iterable[float | str] | None = None,
    period: Period | str = "auto",
    every: float | str | None = None,
    against: Any = None,
    series: str | None = None,
    unit: str | None = None,
    method: str = "auto",
    sheet: str | None = None,
    header: int | Literal["none"] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: Literal["day-first", "month-first", "none"] | None = None,
) -> Results:
    """Report on the output of any simulator, or on a real system's log.

    This is ``desq analyze`` in Python. The logs of desq, Ciw, simmer and vidigi need no options.

    Parameters
    ----------
    data : path, list of paths, table or dict of arrays
        A table may be a pandas, Polars or Arrow one, or a list of records.
    column : str, optional
        The values: a name, or a sum such as ``"end - start - service"``.
    start, end : str, optional
        In place of ``column``, the time between two columns. In a log of events, two events.
    time : str, optional
        When each row happened. A date and a time may be two columns, as ``"date+time"``.
    level : bool
        Each value holds until the next row, so it is weighted by time.
    entity, event : str, optional
        For a log with a row for each event: who it is about, and which event it is.
    where : str, list or dict, optional
        Keeps some rows: ``"resource=nurse"``, ``"date>2024-01-01"``, or several conditions.
    by : str or list of str, optional
        Columns whose labels split the values.
    replication : str, optional
        The column that numbers the replications.
    pool : bool
        Take the files as replications of one scenario.
    quantiles, confidence
        Which quantiles to estimate, and how sure each interval is to hold.
    warmup : "auto", None, int or str
        A count of values to leave out, or with timestamps a time such as ``"1d"``. In a model's
        log it is simulated time.
    within, period, every
        As for `watch`. With timestamps they take a unit: ``"20s"``, ``"30min"``, ``"1d"``.
    against : path or table, optional
        A model's log to compare with. The rows then have the label ``source``.
    series : str, optional
        Which of that log's series these values are, such as ``"doctor.wait"``.
    unit : str, optional
        That log's unit of time, such as ``"min"``, if the data has timestamps.
    method : str
        How quantiles are estimated: see `quantile`.
    sheet, header, separator, decimal, encoding, dates : optional
        How the file is written. Each is detected, and a message asks for it if that fails.

    Returns
    -------
    Results

    Examples
    --------
    >>> log = {"who": [1, 1, 2, 2], "what": ["queue", "start"] * 2, "t": [0, 0, 1, 4]}
    >>> found = analyze(log, entity="who", event="what", time="t", start="queue", end="start")
    >>> found.estimate("value").value
    1.5
    """
    return analyze_with(data, dict(locals()), from_shell=False)


def analyze_with(data: Any, given: Mapping[str, Any], *, from_shell: bool) -> RunResults:
    options, method = Options.parse(given, "--" * from_shell), given.get("method") or "auto"
    if method not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    asked = {name: given[name] for name in _REQUEST if given.get(name) is not None}
    asked |= {
        n: "+".join(asked[n])
        for n in ("time", "start", "end")
        if isinstance(asked.get(n), list | tuple)
    }
    request = Request(
        **asked,
        where=conditions_of(given.get("where")),
        by=options.by,
        from_shell=from_shell,
        gives_hints=True,
    )
    if method != "auto" and (options.pool or request.replication is not None):
        raise InputError(
            f"Method {method} reads one long run, and replications are pooled by the default "
            f"method: leave out {request.option('method')}."
        )
    real = _results(_read(data, request, options, method), request, options, method)
    if given.get("against") is not None:
        return _compared(real, given, request)
    for name in ("series", "unit"):
        if given.get(name) is not None:
            raise InputError(
                f"{request.option(name)} tells of a model's log: add {request.option('against')}."
            )
    return real


@dataclass
class _Files:
    readings: list[tuple[str, Reading]] = field(default_factory=list)  # with each file's name
    logged: list[Replication] = field(default_factory=list)  # from known layouts
    notes: list[str] = field(default_factory=list)


def _read(
    data: Any, request: Request, options: Options, method: str, scale: float | None = None
) -> _Files:
    """With ``scale``, a known layout is read as one whatever the request names."""
    are_paths = isinstance(data, list | tuple) and all(
        isinstance(x, str | os.PathLike) for x in data
    )
    are_tables = isinstance(data, list | tuple) and all(hasattr(x, "columns") for x in data)
    inputs = list(data) if are_paths or are_tables else [data]
    paths = [Path(each) for each in inputs if isinstance(each, str | os.PathLike)]
    if not inputs or len({path.resolve() for path in paths}) < len(paths):
        raise InputError(
            "A file is named twice: name each once."
            if inputs
            else "There is nothing to read: name a file."
        )
    is_distinct = len({path.name for path in paths}) == len(paths)
    files, notes = _Files(), defaultdict(list)
    with progress("Reading", len(inputs)) as bar:
        for done, each in enumerate(inputs):
            with open_data(each) as source:
                short = Path(source.name).name if is_distinct else source.name
                short = short if paths or len(inputs) == 1 else f"table {done + 1}"
                if is_archive(source.head):
                    files.readings.append(
                        (short, analysis.load(source, request, method, options.warmup))
                    )
                    table = None
                else:
                    table = open_table(source, request)
                is_free = scale is not None or not (
                    request.measured or request.level or request.time
                )
                plain = request if scale is None else Request(from_shell=request.from_shell)
                if (
                    table
                    and is_free
                    and method == "auto"
                    and (layout := layout_of(rows := Rows(source, table, plain)))
                ):
                    rows.request = (
                        replace(plain, by=tuple(filter(rows.chooser.has, request.by)))
                        if scale
                        else plain
                    )
                    files.logged += read_log(
                        rows, layout, options.warmup if scale is None else "auto", scale or 1
                    )
                elif table:
                    reading = analysis.read(
                        source, Extraction(source, table, request), request, method, bar, done
                    )
                    files.readings.append((short, reading))
            for note in source.remarks.notes.values():
                notes[note].append(short)
    files.notes = [
        note if len(own) == len(inputs) else f"{listed(own)}: {note}" for note, own in notes.items()
    ]
    if files.logged and files.readings:
        raise InputError(
            f"{files.readings[0][0]} is not a log like the other files: analyze it by itself."
        )
    return files


def _results(files: _Files, request: Request, options: Options, method: str) -> RunResults:
    if files.logged:
        options.require_no_units()
        return results_of_runs(files.logged, options, files.notes)
    readings = [reading for _, reading in files.readings]
    options = _in_their_units(options, readings, request)
    scenarios, notes = _scenarios(files, request, options), list(files.notes)
    if options.pool and not request.by and len({each.name for each in readings} - {None}) > 1:
        notes.append("The pooled series differ in name; the first is shown.")
    if isinstance(options.warmup, Seconds):
        notes.append(f"The first {options.warmup:,.12g} s are left out as warm-up.")
    is_pooled = options.pool or request.replication is not None
    groups, listing = [], []
    for setting, members in scenarios:
        runs = _replications(members, options, method, _DAY, is_pooled)
        if (
            members[0][1].has_timestamps
            and len(runs) == 1
            and (frame_of(runs, options).period or 1) % _WEEK == 0
        ):
            runs = _replications(members, options, method, _WEEK, is_pooled)
        groups.append((setting, runs))
        suffix = (
            f" [{in_words(setting).replace(' = ', '=')}]"
            if len(scenarios) > 1
            and setting.keys() - {"file"}
            and (options.pool or len(readings) == 1)
            else ""
        )
        listing += [
            (n, replace(each, listed_as=each.listed_as + suffix))
            for n, each in listing_of(runs, options)
            if each.listed_as
        ]
    if (
        len(groups) > 1 and not readings[0].is_timed and not options.pool
    ):  # then one table shows them all
        count = max(len(runs) for _, runs in groups)
        merged = [
            Replication([s for _, runs in groups for run in runs[n : n + 1] for s in run.series])
            for n in range(count)
        ]
        groups = [({}, merged)]
    return RunResults(
        summaries_of(groups, options, may_repeat=False), options, notes, listing, True
    )


Member = tuple[str, Reading, FileRun]  # the series' name, its file, and one run in that


def _scenarios(
    files: _Files, request: Request, options: Options
) -> list[tuple[dict[str, Any], list[Member]]]:
    """Files that are not pooled stay apart, and so do runs that were set up differently."""
    every = [(short, reading, run) for short, reading in files.readings for run in reading.runs]
    names = dict.fromkeys(name for *_, run in every for name in run.setting)
    differing = [name for name in names if len({run.setting.get(name) for *_, run in every}) > 1]
    first = files.readings[0][1].name or "values"
    found: dict[str, tuple[dict[str, Any], list[Member]]] = {}
    for short, reading, run in every:
        setting = {name: typed(run.setting.get(name, "")) for name in differing}
        name = reading.name or "values" if request.by else first
        if not options.pool:
            is_apart = len(files.readings) > 1
            setting = {"file": short} | setting if is_apart else setting
            name = f"{short}: " * is_apart + reading.name if reading.name else short
        found.setdefault(repr(setting), (setting, []))[1].append((name, reading, run))
    for _, members in found.values():
        kinds = {(reading.unit, reading.is_level) for _, reading, _ in members}
        if (
            len({unit for unit, _ in kinds} - {""}) > 1
            or len({is_level for _, is_level in kinds}) > 1
        ):
            told = listed(
                sorted(
                    {
                        ("a level in " if is_level else "") + (unit or "no unit")
                        for unit, is_level in kinds
                    }
                )
            )
            raise InputError(
                f"The files differ in their units ({told}), so they cannot be pooled: write them "
                "in one."
            )
        series: dict[object, list[Values]] = defaultdict(list)
        for name, _, run in members:
            for labels, values in run.groups.items():
                series[name, labels].append(values)
        for same in series.values():
            analysis.finish(same, members[0][1].is_level)
    return list(found.values())


def _replications(
    members: Sequence[Member], options: Options, method: str, round_to: int, is_pooled: bool
) -> list[Replication]:
    """Timestamps count from the midnight, or the Monday, before each run's first."""
    is_timed, warmup = all(reading.is_timed for _, reading, _ in members), options.warmup
    origins = [
        (run.first - _MONDAY) // round_to * round_to + _MONDAY if reading.has_timestamps else 0
        for _, reading, run in members
    ]
    start = min(run.first - origin for (*_, run), origin in zip(members, origins, strict=True))
    is_alike = all(
        run.first - origin - start < run.last - run.first
        for (*_, run), origin in zip(members, origins, strict=True)
    )
    runs = []
    for (name, reading, run), origin in zip(members, origins, strict=True):
        span, own = None, start if is_alike else run.first - origin
        if is_timed and run.first <= run.last:
            is_count = not isinstance(warmup, str | Seconds | None)
            cut = analysis.time_after(warmup, run) - origin - own if is_count else warmup  # type: ignore[arg-type]
            span = Span(own, run.last - origin, cut)
        every = [
            analysis.series_of(reading, each, name, origin, span, warmup, method)
            for each in run.groups.values()
        ]
        every = [
            replace(s, counts={**s.counts, "replications": int(bool(len(s.source)))})
            if is_pooled
            else s
            for s in every
        ]
        every.sort(key=lambda each: bool(each.labels))
        arrivals = [each.timeline for each in every[:1] if each.timeline is not None]
        runs.append(
            Replication(
                every,
                span,
                arrivals=arrivals,
                has_timestamps=reading.has_timestamps,
                unit=reading.unit,
            )
        )
    return runs


def _in_their_units(options: Options, readings: Sequence[Reading], request: Request) -> Options:
    first = readings[0]
    if (
        not isinstance(options.warmup, str | Seconds | None)
        and first.runs[0].groups[next(iter(first.runs[0].groups))].order
    ):
        checks.count(options.warmup, f"{request.option('warmup')}, a count of values,", minimum=0)
    if not first.is_timed and (options.every or not isinstance(options.period, str | None)):
        what = "every" if options.every else "period"
        raise InputError(
            f"{request.option(what)} needs the time of each row: name its column with "
            f"{request.option('time')}."
        )
    if not all(each.counts_seconds for each in readings):
        replace(options, within=()).require_no_units()
    if not any(isinstance(each, Seconds) for each in options.within):
        return options
    if first.unit not in SECONDS:
        replace(Options(), within=options.within).require_no_units()
    return replace(
        options,
        within=tuple(
            x / SECONDS[first.unit] if isinstance(x, Seconds) else x for x in options.within
        ),
    )


def _compared(results: RunResults, given: Mapping[str, Any], request: Request) -> RunResults:
    (real, *others), options, notes = contents(results)
    steps = {"every": options.every or (real.edges[1] - real.edges[0] if len(real.edges) else None)}
    unit, notes = given.get("unit"), list(notes)
    if unit is not None and (unit not in SECONDS or not real.has_timestamps):
        raise (
            unknown("unit", unit, SECONDS)
            if real.has_timestamps
            else InputError(
                "The data has no timestamps, so the model's times need no unit: leave out "
                f"{request.option('unit')}."
            )
        )

    def of_model(scale: float, **more: Any) -> RunResults:
        plain = replace(options, warmup="auto", pool=False, **more)
        files = _read(given["against"], request, plain, "auto", scale)
        if files.logged and real.has_timestamps:
            files.logged = [replace(run, has_timestamps=True, unit="s") for run in files.logged]
        plain = replace(
            plain, within=tuple(map(float, plain.within)), every=plain.every and float(plain.every)
        )
        return _results(files, request, plain, "auto")

    if unit is None and real.has_timestamps:
        model = contents(of_model(1, every=None, period="auto"))[0][0]
        length = model.frame.period or (model.span.end if model.span else 0)
        unit = {1440: "min", 10_080: "min", 24: "h", 168: "h"}.get(round(length), "s")
        notes.append(
            f"The model's times are taken to be in {unit}: if not, set {request.option('unit')}."
        )
    scale = SECONDS[unit or "s"]
    try:
        found = of_model(scale, period=real.frame.period and float(real.frame.period), **steps)
    except InputError:  # it may be shorter than the period
        found = of_model(scale, period="auto", every=None)
    (model, *more), _, theirs = contents(found)
    if others or more:
        raise InputError(
            "One side has several scenarios: compare one file, and the log of one scenario."
        )
    notes += [f"The model's log: {note}" for note in theirs]
    return Comparison(real, model, given.get("series"), options, notes, listing_in(results))
