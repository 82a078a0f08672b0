"""Pairing the rows of a log that has one for each event."""

from collections.abc import Iterable, Iterator

import numpy as np

from desq.readers.extraction import END, START
from desq.util.arrays import Floats, Ints
from desq.util.spool import in_order


def pair_in_order(owners: Ints, is_start: np.ndarray) -> tuple[Ints, Ints]:
    """For rows sorted by owner and time: each start's row, and its end's or -1. An end that
    nothing began is passed over.

    >>> starts, ends = pair_in_order(np.array([1, 1, 1, 1, 2]), np.array([0, 1, 1, 0, 1], bool))
    >>> starts.tolist(), ends.tolist()
    ([1, 2, 4], [3, -1, -1])
    """
    is_first = np.append(True, owners[1:] != owners[:-1])
    group, steps = is_first.cumsum() - 1, np.where(is_start, 1, -1)
    begun = steps.cumsum()
    begun -= (begun - steps)[is_first][group]
    # Each new low in an owner's balance is an end with no start. The offsets keep owners apart.
    offsets = group * (2 * len(owners) + 2)
    lows = np.minimum(np.minimum.accumulate(begun - offsets) + offsets, 0)
    is_end = ~is_start & (lows == np.where(is_first, 0, np.roll(lows, 1)))
    starts, ends = np.flatnonzero(is_start), np.flatnonzero(is_end)
    rank = np.arange(len(starts)) - np.searchsorted(group[starts], group[starts])
    place = np.searchsorted(group[ends], group[starts]) + rank
    has_end = place < np.searchsorted(group[ends], group[starts], "right")
    return starts, np.where(has_end, np.append(ends, -1)[np.minimum(place, len(ends))], -1)


def paired(events: Iterable[Floats]) -> Iterator[tuple[Floats, int]]:
    """From rows of entity, time, event and group: rows of start, duration (NaN if it has no end)
    and the start's group, and how many ends had no start."""
    for block in in_order(events):  # an entity's rows stay in one block
        entities, times, kinds, groups = block.take(np.lexsort(block[2::-1]), axis=1)
        starts, ends = pair_in_order(entities, kinds == START)
        durations = np.where(ends < 0, np.nan, times[ends] - times[starts])
        yield (
            np.array([times[starts], durations, groups[starts]]),
            int((kinds == END).sum() - (ends >= 0).sum()),
        )
