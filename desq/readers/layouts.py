"""Logs that are known by their columns: desq's own, Ciw's, simmer's and vidigi's.

Each is read whole, as numbers, and replayed into the records that a watched model would leave.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from desq.monitors.series import Replication, Span, Subject, of_timeline
from desq.monitors.timeline import where
from desq.options import Warmup
from desq.readers.events import pair_in_order
from desq.readers.extraction import Rows
from desq.readers.groups import typed
from desq.readers.values.cells import is_missing
from desq.readers.values.labels import distinct_labels
from desq.readers.values.numbers import Numbers
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError
from desq.visits import log, rows
from desq.visits.replay import Place, Stays, Visits, journeys_of, stations_of
from desq.visits.run import RunRecord

_MOST_GROUPS = 50
_STEP_WORDS = re.compile(
    r"[_ ]?(wait|queue)?[_ ]?(begins?|starts?|started)$|^(start|begin)[_ ]", re.IGNORECASE
)


class LogColumns:
    """Of one run. A column of labels is a code for each row."""

    def __init__(
        self, arrays: Mapping[str, Any], texts: Mapping[str, list[str]], by: Sequence[str]
    ) -> None:
        self._arrays, self.texts, self._by = arrays, texts, by

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def where(self, chosen: np.ndarray) -> "LogColumns":
        return LogColumns(
            {name: each[chosen] for name, each in self._arrays.items()}, self.texts, self._by
        )

    def is_one_of(self, name: str, *labels: str) -> np.ndarray:
        return np.array([text.lower() in labels for text in self.texts[name]], bool)[self[name]]

    def labels(self, name: str) -> tuple[list[str], Ints]:
        """Those that occur, in the order of the file, and each row's place among them."""
        used, places = np.unique(self[name], return_inverse=True)
        return [self.texts[name][code] for code in used], places

    def groups(self) -> tuple[list[Mapping[str, Any]], Ints]:
        """The values of the columns to split by. Group 0 has none."""
        if not self._by:
            return [{}], np.zeros(len(next(iter(self._arrays.values()))), np.int64)
        used, places = np.unique([self[name] for name in self._by], axis=1, return_inverse=True)
        if used.shape[1] > _MOST_GROUPS + 1:
            raise InputError(
                f"{' with '.join(self._by)} takes more than {_MOST_GROUPS} values: split by a "
                "column with a few labels."
            )
        texts = [
            [self.texts[name][code] for name, code in zip(self._by, own, strict=True)]
            for own in used.T
        ]
        labels = [
            {n: typed(_unescaped(t)) if t else None for n, t in zip(self._by, own, strict=True)}
            for own in texts
        ]
        return [{}, *labels], places.ravel() + 1


class KnownLayout(NamedTuple):
    title: str
    times: tuple[str, ...]  # it has all of these, and of the next
    labels: tuple[str, ...]
    replay: Callable[[LogColumns], RunRecord | Replication]
    optional: tuple[str, ...] = ()  # labels
    optional_numbers: tuple[str, ...] = ()
    caveat: str = ""


def layout_of(found: Rows) -> KnownLayout | None:
    def fits(layout: KnownLayout) -> bool:
        numbers = set(layout.optional_numbers) - {"serve_start"}
        return all(map(found.chooser.has, (*layout.times, *layout.labels, *numbers)))

    return next(filter(fits, _LAYOUTS), None)


def read_log(
    found: Rows, layout: KnownLayout, warmup: Warmup, scale: float = 1
) -> list[Replication]:
    """``scale`` multiplies every time."""
    request, chooser, remarks = found.request, found.chooser, found.source.remarks
    run = (
        chooser.find(request.replication, "replication")
        if request.replication
        else chooser.likely_replication(())
    )
    is_own = layout.replay is _own
    labels = {
        n: chooser.find(n, "column") for n in (*layout.labels, *layout.optional) if chooser.has(n)
    }
    labels |= {
        name: chooser.find(log.label_column(name) if is_own else name, "by") for name in request.by
    }
    labels |= {} if run is None else {"run": run}
    numbers = {
        n: chooser.find(n, "column")
        for n in (*layout.times, *layout.optional_numbers)
        if chooser.has(n)
    }
    columns = _read(found, numbers, labels, finite=() if is_own else layout.times)
    for name in {*layout.times, "serve_start"} & numbers.keys():
        columns[name][:] *= scale
    remarks.note("layout", f"This is read as {layout.title}.{layout.caveat and ' '}{layout.caveat}")
    codes = columns["run"] if "run" in columns else np.zeros(len(columns[layout.times[0]]), int)
    order = np.argsort(codes, kind="stable")
    made = [
        layout.replay(columns.where(own))
        for own in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    ]
    return [
        each.replication(warmup) if isinstance(each, RunRecord) else _with_warmup(each, warmup)
        for each in made
    ]


def _read(
    found: Rows, numbers: Mapping[str, int], labels: Mapping[str, int], finite: Sequence[str]
) -> LogColumns:
    for position in numbers.values():
        found.want(position, as_number=True)
    for position in labels.values():
        found.want(position, as_number=False)
    readers = {
        n: Numbers(found.columns[at], found.request, found.source.remarks)
        for n, at in numbers.items()
    }
    codes: dict[str, dict[str, int]] = {name: {} for name in labels}
    parts: dict[str, list[Any]] = {name: [] for name in (*numbers, *labels)}
    for cells in found:
        for name, at in numbers.items():
            with found.reading(at):
                parts[name].append(readers[name].read(cells[at]))
            if name in finite:
                found.require_finite(parts[name][-1], cells, at)
        for name, at in labels.items():
            texts, places = distinct_labels(cells[at])
            known = codes[name]
            parts[name].append(
                np.array([known.setdefault(t.strip(), len(known)) for t in texts], np.int32)[places]
            )
    if not next(iter(parts.values())):
        raise found.none_left()
    arrays = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return LogColumns(
        arrays, {name: list(known) for name, known in codes.items()}, found.request.by
    )


def _unescaped(text: str) -> str:
    """Without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if re.match(r"'\s*[-=+@]", text) else text


def _own(table: LogColumns) -> RunRecord:
    def rows_of(*records: str) -> LogColumns:
        return table.where(table.is_one_of("record", *records))

    run, made, stays, links = (
        rows_of("run"),
        rows_of("resource"),
        rows_of("journey"),
        rows_of("part_of"),
    )
    sizes, lines = rows_of("capacity", "level"), rows_of(*log.LINES)
    if not len(run["start"]):
        raise InputError(
            "The log has lost the row that describes its run: keep the rows of every record."
        )
    ranks, places = np.zeros(len(lines["name"]), np.int64), []
    for name, kind, since, most in zip(
        made["name"], made["outcome"], made["start"], made["value"], strict=True
    ):
        is_here = lines["name"] == name
        texts = {
            code: typed(_unescaped(text))
            for code in np.unique(lines["priority"][is_here])
            if (text := table.texts["priority"][code])
        }
        ordered = sorted(texts, key=lambda code: (isinstance(texts[code], str), texts[code]))
        for rank, code in enumerate(ordered, 1):
            ranks[is_here & (lines["priority"] == code)] = rank
        steps = np.array([sizes["start"], sizes["value"]])[:, sizes["name"] == name]
        priorities = {rank: texts[code] for rank, code in enumerate(ordered, 1)}
        title, metrics = (
            _unescaped(table.texts["name"][name]),
            log.KINDS[table.texts["outcome"][kind]],
        )
        places.append(
            Place(title, steps, metrics, since, math.inf if math.isnan(most) else most, priorities)
        )
    station = np.full(len(table.texts["name"]), -1)
    station[made["name"]] = np.arange(len(places))
    line = np.array([log.LINES.index(t) if t in log.LINES else 0 for t in table.texts["record"]])[
        lines["record"]
    ]
    who = np.nan_to_num(lines["journey"]).astype(np.int64)
    visits = Visits(
        station[lines["name"]],
        who,
        lines["start"],
        lines["granted"],
        lines["end"],
        line,
        ranks,
        lines.is_one_of("outcome", "preempted"),
    )
    (names, kinds), (groups, group) = stays.labels("name"), stays.groups()
    is_labelled = np.array([any(x is not None for x in each.values()) for each in groups])[group]
    group = group * np.isin(
        kinds, kinds[is_labelled]
    )  # a kind that lacks the variable has no group
    is_handed = np.array([text.endswith("handed_on") for text in table.texts["outcome"]])[
        stays["outcome"]
    ]
    known = Stays(
        stays["journey"].astype(np.int64), kinds + 1, stays["start"], stays["end"], group, is_handed
    )
    record = journeys_of(
        list(map(_unescaped, names)),
        known,
        visits,
        groups,
        np.array([links["journey"], links["value"]], np.int64),
    )
    setting, surroundings = json.loads(table.texts["name"][run["name"][0]])
    outcome = table.texts["outcome"][run["outcome"][0]]
    ends = outcome == "ended", outcome == "stopped_by_precision"
    return RunRecord(
        run["start"][0],
        run["end"][0],
        stations_of(places, visits, known),
        record,
        (),
        *ends,
        setting,
        surroundings,
    )


def _record(
    places: Sequence[Place],
    visits: Visits,
    names: Sequence[str],
    stays: Stays,
    groups: Sequence[Mapping[str, Any]],
) -> RunRecord:
    """Another program's run begins at 0, unless its log begins much later, and ends with it."""
    times = np.concatenate([visits.came, visits.granted, visits.end, stays.start, stays.end])
    first, last = float(np.nanmin(times, initial=np.inf)), float(np.nanmax(times, initial=0))
    start = 0 if 0 <= first < last / 10 else min(first, last)
    places = [replace(each, since=start, sizes=each.sizes + np.c_[[start, 0]]) for each in places]
    record = journeys_of(names, stays, visits, groups)
    return RunRecord(start, last, stations_of(places, visits, stays), record)


def _stays(
    table: LogColumns, who: Ints, kinds: Ints, came: Floats, left: Floats
) -> tuple[Stays, list[Mapping[str, Any]]]:
    """From each one's rows: its first time, and its last unless that is missing."""
    order, (groups, group) = np.lexsort([came, who]), table.groups()
    firsts = np.flatnonzero(np.diff(who[order], prepend=0))
    lasts, firsts = order[np.append(firsts[1:], len(order)) - 1], order[firsts]
    return Stays(
        who[firsts], kinds[firsts] + 1, came[firsts], left[lasts], group[firsts], who[firsts] < 0
    ), groups


def _sized(name: str, servers: int) -> Place:
    return Place(name, np.array([[0.0], [servers]])) if servers else Place(name)


def _ciw(table: LogColumns) -> RunRecord:
    if "record_type" in table:  # its last record has the whole wait
        table = table.where(~table.is_one_of("record_type", "interrupted service"))
    (nodes, node), who = table.labels("node"), table.labels("id_number")[1] + 1
    came, granted, left = table["arrival_date"], table["service_start_date"], table["exit_date"]
    turned_away = (
        table.is_one_of("record_type", "baulk", "rejection")
        if "record_type" in table
        else came < came
    )
    visits = Visits.plain(node, who, came, granted, np.where(turned_away, came, left))
    servers = np.array(
        [float(t) if re.fullmatch(r"[\d.]+", t) else 0 for t in table.texts.get("server_id", [""])]
    )
    servers = servers[table["server_id"]] if "server_id" in table else 0 * came
    places = [_sized(f"node {name}", int(servers[node == n].max())) for n, name in enumerate(nodes)]
    goes_on = np.array([bool(re.fullmatch(r"[1-9][\d.]*", t)) for t in table.texts["destination"]])[
        table["destination"]
    ]
    stays, groups = _stays(table, who, 0 * who, came, np.where(goes_on, np.nan, visits.end))
    return _record(places, visits, ["customer"], stays, groups)


def _simmer_arrivals(table: LogColumns) -> RunRecord:
    table = table.where(table["start_time"] >= 0)  # one that is not due yet has -1
    came, left, busy = table["start_time"], table["end_time"], table["activity_time"]
    who = table.labels("name")[1] + 1
    stems = [text.rstrip("0123456789") or "arrival" for text in table.texts["name"]]
    names, kinds = np.unique(stems, return_inverse=True)
    waits = left - came - busy
    granted = came + np.where(waits < 1e-12 * left, 0, waits)
    gave_up = (
        table.is_one_of("finished", "false", "0")
        if "finished" in table
        else (busy == 0) & (left > came)
    )
    granted = np.where(gave_up & ~np.isnan(left), np.nan, granted)
    resources, station = table.labels("resource") if "resource" in table else ([], 0 * who - 1)
    if "serve_start" in table:
        granted = np.where(np.isnan(left), table["serve_start"], granted)
    visits = Visits.plain(station, who, came, granted, left)
    stays, groups = _stays(table, who, kinds[table["name"]], came, left)
    is_known = ~np.isnan(left) | ("serve_start" in table)  # or else it may be waiting or in service
    return _record(
        [Place(name) for name in resources], visits.where(is_known), names.tolist(), stays, groups
    )


def _simmer_resources(table: LogColumns) -> Replication:
    table = table.where(np.argsort(table["time"], kind="stable"))
    (names, places), series, capacities = table.labels("resource"), [], {}
    span = Span(0, float(table["time"].max()))
    for number, name in enumerate(names):
        block = np.array([table[n] for n in ("time", "queue", "server", "capacity")])[
            :, places == number
        ]
        times, queued, busy, size = np.c_[[0, 0, 0, block[3, 0]], block]
        levels = {
            "queue_length": queued,
            "utilization": rows.share_of(busy, np.where(np.isinf(size), 0, np.maximum(busy, size))),
            "time_full": busy >= size,
        }
        fields: dict[str, Any] = {"subject": Subject.RESOURCE, "listed_as": name}
        series += [
            of_timeline(name, metric, [np.array([times, x])], span, **fields)
            for metric, x in levels.items()
        ]
        capacities[name] = [np.array([times, size.clip(max=rows.UNLIMITED)])]
    entered = where(np.array([times[1:], np.diff(queued + busy)]), np.diff(queued + busy) > 0)
    return Replication(
        series, span, arrivals=[[entered]] if entered.size else [], capacities=capacities
    )


def _with_warmup(run: Replication, warmup: Warmup) -> Replication:
    assert run.span
    span = replace(run.span, warmup=warmup)
    series = [
        of_timeline(
            s.name, s.metric, s.timeline or (), span, subject=s.subject, listed_as=s.listed_as
        )
        for s in run.series
    ]
    return replace(run, series=series, span=span)


def _vidigi(table: LogColumns) -> RunRecord:
    table = table.where(np.lexsort([table["time"], table["entity_id"]]))
    who, times = table.labels("entity_id")[1] + 1, table["time"]
    is_edge = table.is_one_of("event_type", "arrival_departure")
    departs = is_edge & table.is_one_of("event", "depart")
    ends = np.full(who.max() + 1, np.nan)
    ends[who[departs]] = times[departs]
    stays, groups = _stays(table, who, 0 * who, times, ends[who])
    names, visits = _vidigi_visits(table, who, departs)
    uses = table.where(table.is_one_of("event_type", "resource_use"))
    places = []
    for code, name in names.items():
        ids = (
            uses.where(uses["event"] == code).labels("resource_id")[0]
            if "resource_id" in table
            else []
        )
        places.append(_sized(name, sum(not is_missing(each) for each in ids)))
    return _record(places, visits, ["entity"], stays, groups)


def _vidigi_visits(
    table: LogColumns, who: Ints, departs: np.ndarray
) -> tuple[dict[int, str], Visits]:
    """A queue belongs to the resource whose use most often follows it."""
    times, events = table["time"], table["event"]
    is_queue, is_use, is_end = (
        table.is_one_of("event_type", each)
        for each in ("queue", "resource_use", "resource_use_end")
    )
    steps = np.flatnonzero(is_queue | is_use | departs)
    queues, following = steps[:-1], steps[1:]
    goes_on = np.append(who[queues] == who[following], False)
    queues, following, goes_on = (
        steps[is_queue[steps]],
        np.append(following, 0)[is_queue[steps]],
        goes_on[is_queue[steps]],
    )
    is_served = goes_on & is_use[following]
    pairs = Counter(
        zip(events[queues[is_served]].tolist(), events[following[is_served]].tolist(), strict=True)
    )
    names = {
        code: _STEP_WORDS.sub("", table.texts["event"][code]) or table.texts["event"][code]
        for code in np.unique(events[is_use]).tolist()
    }
    station = np.full(len(table.texts["event"]), -1)
    station[list(names)] = range(len(names))
    leads_to = np.full(len(station), -1)
    for (queue, use), _ in reversed(pairs.most_common()):
        leads_to[queue] = station[use]
    came = times.copy()
    came[following[is_served]] = times[queues[is_served]]
    uses, released = _releases(table, who, is_use, is_end)
    rest = ~is_served & (leads_to[events[queues]] >= 0)
    left = np.where(goes_on[rest], times[following[rest]], np.nan)
    return names, Visits.plain(
        np.append(station[events[uses]], leads_to[events[queues[rest]]]),
        np.append(who[uses], who[queues[rest]]),
        np.append(came[uses], times[queues[rest]]),
        np.append(times[uses], left + np.nan),
        np.append(released, left),
    )


def _releases(
    table: LogColumns, who: Ints, is_use: np.ndarray, is_end: np.ndarray
) -> tuple[Ints, Floats]:
    """The row of each use, and when it ended: at the next end with the same resource's number."""
    chosen = np.flatnonzero(is_use | is_end)
    if not len(chosen):
        return chosen, np.empty(0)
    units = table["resource_id"][chosen] if "resource_id" in table else 0 * chosen
    if not np.isin(units[is_end[chosen]], units[is_use[chosen]]).all():
        units = 0 * chosen
    owners = who[chosen] * (int(units.max()) + 1) + units
    order = np.argsort(owners, kind="stable")
    starts, ends = pair_in_order(owners[order], is_use[chosen][order])
    return chosen[order][starts], np.where(ends < 0, np.nan, table["time"][chosen[order][ends]])


_SEEN_SERVERS = "A capacity is taken to be the number of servers that the log names."
_LAYOUTS = (
    KnownLayout(
        "desq's own log",
        ("start", "granted", "end"),
        ("record", "name", "priority", "outcome"),
        _own,
        optional_numbers=("journey", "value"),
    ),
    KnownLayout(
        "Ciw's records",
        ("arrival_date", "service_start_date", "exit_date"),
        ("id_number", "node", "destination"),
        _ciw,
        ("record_type", "server_id"),
        caveat=_SEEN_SERVERS,
    ),
    KnownLayout(
        "simmer's arrivals",
        ("start_time", "end_time", "activity_time"),
        ("name",),
        _simmer_arrivals,
        ("resource", "finished"),
        ("serve_start",),
        "A wait is the time between start and end that was no activity.",
    ),
    KnownLayout(
        "simmer's resources",
        ("time",),
        ("resource", "queue_size", "system"),
        _simmer_resources,
        optional_numbers=("server", "queue", "capacity"),
    ),
    KnownLayout(
        "vidigi's event log",
        ("time",),
        ("entity_id", "event_type", "event"),
        _vidigi,
        ("resource_id",),
        caveat=_SEEN_SERVERS,
    ),
)
