import numpy as np
import pytest
from matplotlib.figure import Figure

import desq
from desq.util.errors import InputError


@pytest.fixture
def ax():
    return Figure().add_subplot()


def normal(rng, size, shift=0.0):
    return rng.normal(shift, size=size)


def shifted(names):
    moves = {name: lambda x, shift=float(name): x + shift for name in names}
    return desq.estimate_power(lambda x: x, normal, from_null=moves, reps=1000, rng=1)


def test_numbered_alternatives_make_a_curve_with_its_band(ax):
    result = shifted([2, 0.5, 1])
    desq.plot.power_curve(result, ax=ax)
    powers = [result.power(name) for name in (0.5, 1, 2)]
    assert list(ax.lines[0].get_ydata()) == [power.value for power in powers]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (powers[0].low, powers[-1].high)


def test_named_alternatives_are_listed(ax):
    result = shifted(["1", "2"])
    desq.plot.power_curve(result, level=0.1, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "2"]
    assert ax.lines[0].get_xdata()[1] == result.power("2", 0.1).value


def test_a_search_marks_its_answer(ax):
    found = desq.sample_size(lambda x: x, normal, normal, over="effect", reps=1000, rng=1)
    desq.plot.power_curve(found, ax=ax)
    assert list(ax.lines[0].get_xdata()) == list(found.curve)
    assert ax.lines[-1].get_xdata()[0] == found.estimate.value


def test_null_distributions_are_densities_or_probabilities(ax):
    table = desq.null_distribution({"z": lambda x: x, "sign": np.sign}, normal, reps=5000, rng=1)
    heights, edges, _ = desq.plot.null_histogram(table, name="z", ax=ax).patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.999, abs=0.001)
    bars = desq.plot.null_histogram(table, name="sign", ax=ax).collections[-1].get_segments()
    assert [bar[1, 0] for bar in bars] == [-1, 1]
    assert sum(bar[1, 1] for bar in bars) == pytest.approx(1)
    with pytest.raises(InputError, match="power_curve draws"):
        desq.plot.power_curve(table, ax=ax)
