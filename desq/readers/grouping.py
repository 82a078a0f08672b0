"""Splitting a batch of values by the labels of their rows, keeping the order within each part."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from desq._support.arrays import Floats
from desq._support.errors import InputError
from desq.readers.request import Request
from desq.readers.source import Source
from desq.readers.table import Column
from desq.readers.values.labels import Labels

MOST_GROUPS = 10_000
MOST_RUNS = 100_000  # replications, summed over the groups


class Group(NamedTuple):
    labels: tuple[str, ...] = ()  # one for each column that the values are split by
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
        self._groups: set[tuple[str, ...]] = set()
        self._runs: set[Group] = set()

    def title(self, labels: tuple[str, ...]) -> str:
        """Such as ``resource=nurse``."""
        pairs = zip(self._labels, labels, strict=False)
        return ", ".join(f"{column.name}={label or '(empty)'}" for column, label in pairs)

    def split(
        self, cells: Mapping[int, pa.Array], values: Floats
    ) -> Iterator[tuple[Group, Floats]]:
        if not len(values):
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
        # Sorting small integers is a radix sort.
        keys = np.array(numbers, np.min_scalar_type(max(len(each.shown) for each in self._labels)))
        order = np.lexsort(keys[::-1])
        keys = keys.take(order, axis=1)
        starts = np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1
        groups = [self._group(each) for each in keys[:, [0, *starts]].T.tolist()]
        yield from zip(groups, np.split(values[order], starts), strict=True)

    def _group(self, numbers: list[int]) -> Group:
        shown = [each.shown[number] for each, number in zip(self._labels, numbers, strict=True)]
        group = Group(tuple(shown[: self._by]), *shown[self._by :])
        self._groups.add(group.labels)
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
