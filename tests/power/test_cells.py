import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from desq.power.cells import Cells, tie_at

values = st.floats(allow_nan=True) | st.integers(-3, 3).map(float)


@given(st.lists(st.lists(values, max_size=20), min_size=1, max_size=4), st.floats(allow_nan=False))
def test_few_values_are_kept_exactly(chunks, x):
    cells = Cells()
    for chunk in chunks:
        cells = cells.including(np.array(chunk, dtype=float)).coarsened([])
    kept = sorted(value for chunk in chunks for value in chunk if value == value)
    assert [cells.at_rank(rank + 1) for rank in range(cells.n)] == kept
    assert cells.count_above(x) == sum(value > x for value in kept)
    assert cells.mirrored.count_above(-x) == sum(value < x for value in kept)


@pytest.mark.parametrize("law", ["standard_normal", "standard_cauchy"])
def test_merged_cells_stay_far_inside_the_simulation_error(law):
    rng, cells = np.random.default_rng(1), Cells()
    data = getattr(rng, law)(1_000_000)
    data[::1000], data[1::10] = np.inf, 0.25
    for chunk in data.reshape(10, -1):
        cells = cells.including(chunk).coarsened([(1.0, 1.0)])
    ordered = np.sort(data)
    assert len(cells.counts) <= 32_768
    assert cells.count_above(1.0) == (data > 1).sum()
    assert tie_at(cells, 0.25).size == 100_000
    assert (cells.at_rank(1), cells.at_rank(999_001)) == (ordered[0], np.inf)
    for rank in (10, 1_000, 50_000, 300_000, 950_000, 998_000):
        error = np.searchsorted(ordered, cells.at_rank(rank), side="right") - rank
        assert abs(error) <= 0.1 * np.sqrt(rank * (1 - rank / 1e6))


@pytest.mark.parametrize(
    ("data", "at", "size"),
    [
        ([0.2, 0.3, 0.1 + 0.2, 0.4], 0.3, 2),
        ([-1, -5e-17, 0, 5e-17, 1], 0, 3),
        ([0] * 90 + [5e-17] * 8 + [1, 2], 0, 98),
        ([1, 2, np.float32(2.0000002), 3], 2, 2),
        (1e9 + np.linspace(0, 1, 101), 1e9 + 0.5, 1),
        (np.linspace(0, 1e-30, 101), 1e-30, 1),
        ([*range(50), 1e20], 45, 1),
    ],
)
def test_ties_are_values_that_differ_only_by_rounding(data, at, size):
    assert tie_at(Cells().including(np.array(data, dtype=float)), at).size == size


def test_tiny_pvalues_are_not_ties():
    cells = Cells().including(np.array([0, 1e-300, 1e-40, 1e-20, 0.5, 1]))
    assert tie_at(cells, 1e-40, relative=True).size == 1
