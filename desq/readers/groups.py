"""The groups that a file's rows fall into: those asked for, and those that should have been."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Column
from desq.readers.values.labels import Labels, distinct_labels
from desq.util.arrays import Floats, Ints
from desq.util.errors import InputError

MOST_GROUPS = 10_000
MOST_RUNS = 100_000  # replications, summed over the groups


class Group(NamedTuple):
    labels: tuple[str, ...] | None = ()  # one for each column that the values are split by
    replication: str | None = None


class Grouping:
    def __init__(
        self,
        columns: Sequence[Column],
        by: Sequence[int],
        replication: int | None,
        source: Source,
        request: Request,
    ) -> None:
        self._source, self._request, self._by = source, request, len(by)
        self.positions = [*by] if replication is None else [*by, replication]
        self._labels = [Labels(columns[position], source.remarks) for position in self.positions]
        self._names = [*request.by, *(columns[position].name for position in by[len(request.by) :])]
        self._groups: set[tuple[str, ...]] = set()
        self._runs: set[Group] = set()

    def title(self, labels: tuple[str, ...]) -> str:
        """Such as ``resource=nurse``."""
        pairs = zip(self._labels, labels, strict=False)
        return ", ".join(f"{column.name}={label or '(empty)'}" for column, label in pairs)

    def labels_of(self, labels: tuple[str, ...]) -> dict[str, object]:
        return {name: typed(label) for name, label in zip(self._names, labels, strict=False)}

    def split(
        self, cells: Mapping[int, pa.Array], values: Floats, with_all: bool = False
    ) -> Iterator[tuple[Group, Floats]]:
        if not values.size:
            return
        if not self.positions:
            yield Group(), values
            return
        numbers = []
        for rank, (position, labels) in enumerate(zip(self.positions, self._labels, strict=True)):
            most = MOST_GROUPS if rank < self._by else MOST_RUNS
            numbers.append(labels.read(cells[position], most))
            if len(labels.shown) > most:
                raise self._too_many(rank < self._by)
        for keys, part in _parts(numbers, values):
            yield self._group(keys), part
        if with_all and len(numbers) == self._by:
            yield Group(None), values
        for (number,), part in (
            _parts(numbers[-1:], values) if with_all and len(numbers) > self._by else ()
        ):
            yield Group(None, self._labels[-1].shown[number]), part

    def _group(self, numbers: list[int]) -> Group:
        shown = [each.shown[number] for each, number in zip(self._labels, numbers, strict=True)]
        group = Group(tuple(shown[: self._by]), *shown[self._by :])
        self._groups.add(tuple(shown[: self._by]))
        self._runs.add(group)
        if len(self._groups) > MOST_GROUPS or len(self._runs) > MOST_RUNS:
            raise self._too_many(len(self._groups) > MOST_GROUPS)
        return group

    def _too_many(self, of_groups: bool) -> InputError:
        limit = f"{MOST_GROUPS:,} groups" if of_groups else f"{MOST_RUNS:,} replications"
        columns = " and ".join(
            each.name for each in self._labels[: self._by if of_groups else None]
        )
        return InputError(
            f"Splitting {self._source.name} by {columns} gives more than the limit of {limit}: "
            f"choose a column with fewer labels, or keep some with {self._request.option('where')}."
        )


def _parts(numbers: Sequence[Ints], values: Floats) -> Iterator[tuple[list[int], Floats]]:
    most = max(int(each.max()) for each in numbers)
    if not most:
        yield [0] * len(numbers), values
        return
    keys = np.array(numbers, np.min_scalar_type(most))  # sorting small integers is a radix sort
    order = np.lexsort(keys[::-1])
    keys = keys.take(order, axis=1)
    starts = np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1
    parts = np.split(values.take(order, axis=1), starts, axis=1)
    yield from zip(keys[:, [0, *starts]].T.tolist(), parts, strict=True)


def typed(label: str) -> object:
    """A label as JSON should have it.

    >>> typed("2"), typed("0.5"), typed("TRUE"), typed("007")
    (2, 0.5, True, '007')
    """
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", label):
        return float(label) if "." in label else int(label)
    return {"true": True, "false": False}.get(label.lower(), label)


_MOST_LABELS, _FEWEST_ROWS = 30, 10


class Mixing:
    """Notices whether the labels of a column that was not asked for split the values."""

    def __init__(self) -> None:
        self._totals: dict[str, Floats] | None = {}  # the count, sum and sum of squares

    def extend(self, cells: pa.Array, values: Floats) -> bool:
        """Says whether it is worth looking further."""
        texts, codes = distinct_labels(cells)
        if self._totals is None or len({*self._totals, *texts}) > _MOST_LABELS:
            self._totals = None
            return False
        codes, values = codes[np.isfinite(values)], values[np.isfinite(values)].clip(-1e100, 1e100)
        sums = np.array([np.bincount(codes, values**power, len(texts)) for power in range(3)]).T
        for text, own in zip(texts, sums, strict=True):
            self._totals[text] = self._totals.get(text, 0) + own
        return True

    def extremes(self) -> tuple[tuple[str, float], tuple[str, float]] | None:
        """The labels with the lowest and the highest mean, if those plainly differ."""
        groups = {
            label: own for label, own in (self._totals or {}).items() if own[0] >= _FEWEST_ROWS
        }
        if len(groups) < 2:
            return None
        counts, sums, squares = np.array(list(groups.values())).T
        means = sums / counts
        spreads, low, high = (
            np.maximum(squares / counts - means**2, 0),
            means.argmin(),
            means.argmax(),
        )
        gap, spread = means[high] - means[low], np.sqrt((spreads[low] + spreads[high]) / 2)
        error = np.sqrt(spreads[low] / counts[low] + spreads[high] / counts[high])
        is_large = gap > 0.4 * spread and (gap > 2 * spread or means[high] > 1.5 * abs(means[low]))
        labels = list(groups)
        return (
            ((labels[low], means[low]), (labels[high], means[high]))
            if is_large and gap > 6 * error
            else None
        )
