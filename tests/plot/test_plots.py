import io
import math

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import desq
from desq import plot
from desq.estimate import Estimate, unbounded
from desq.plot._axes import band
from desq.util.errors import InputError

OF_RUNS = [plot.tail, plot.timeline, plot.narrowing]


def draws(size, seed=1):
    return np.random.default_rng(seed).exponential(size=size)


def monitor(values, name=""):
    filled = desq.Monitor(name)
    filled.extend(values)
    return filled


def level():
    filled = desq.LevelMonitor()
    filled.extend(np.cumsum(draws(2000)), draws(2000, 2).round())
    return filled


@pytest.fixture
def ax():
    return Figure(figsize=(4, 3)).add_subplot()


def legend(ax):
    ax.figure.savefig(io.BytesIO(), format="svg")  # a bad label or limit fails only when drawn
    return ax.get_legend_handles_labels()[1]


def test_the_tail_follows_the_exact_curve_and_its_band_is_the_intervals(ax):
    waits = monitor(draws(20_000))
    assert plot.tail(waits, 0.9999, confidence=0.9, ax=ax) is ax
    trusted, whole = ax.lines[:2]
    values, shares = whole.get_data()
    errors = np.sqrt((1 - shares) / (20_000 * shares))
    assert (abs(values + np.log(shares)) < 4 * errors).all()
    assert (ax.get_yscale(), shares[-1]) == ("log", pytest.approx(1e-4))
    assert np.isnan(trusted.get_xdata()[-1])
    assert legend(ax) == ["90% confidence band", "too_short"]

    outline = ax.collections[0].get_paths()[0].vertices
    expected = waits.quantile(1 - shares[40], confidence=0.9)
    assert set(outline[outline[:, 1] == shares[40], 0]) == {expected.low, expected.high}


def test_the_timeline_shades_the_warmup_that_the_estimates_cut(ax):
    values = draws(12_800) + 50 * np.exp(-np.arange(12_800) / 150)
    plot.timeline(values, ax=ax)
    mean = monitor(values).mean()
    shaded = ax.transData.inverted().transform(ax.patches[0].get_verts())[:, 0]
    assert mean.warmup > 0
    assert (shaded.min(), shaded.max()) == pytest.approx((0, mean.warmup), abs=1e-6)
    assert ax.lines[0].get_ydata()[::2] == pytest.approx(values.reshape(128, -1).mean(axis=1))
    assert list(ax.lines[1].get_ydata()) == [mean.value] * 2


def test_a_pools_timeline_averages_the_replications_that_get_that_far(ax):
    plot.timeline(desq.pool([monitor([1.0] * 256), monitor([3.0] * 128)]), warmup=None, ax=ax)
    assert ax.lines[2].get_ydata()[[0, 127, 128, -1]] == pytest.approx([2, 2, 1, 1])


@pytest.mark.parametrize(
    ("source", "end"),
    [
        (monitor(draws(9000)), 9000),
        (desq.pool([monitor(draws(500, seed)) for seed in range(8)]), 8),
    ],
)
def test_narrowing_ends_at_the_answer(ax, source, end):
    plot.narrowing(source, 0.9, ax=ax)
    assert list(ax.lines[0].get_xydata()[-1]) == [end, source.quantile(0.9).value]


@pytest.mark.parametrize("draw", OF_RUNS)
@pytest.mark.parametrize("data", [[3.0], [2.5] * 500, -1e200 * draws(500), level()])
def test_awkward_data_still_draws_within_finite_limits(ax, draw, data):
    draw(data, label="_$\\frac$\x1b", ax=ax)
    assert legend(ax)[0] == "\u200b_\\$\\frac\\$\\x1b"
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


@pytest.mark.parametrize("draw", [*OF_RUNS, plot.periodogram, plot.group_quantiles])
@pytest.mark.parametrize("data", [desq.Monitor(), desq.MaxTransformMonitor(0.9), "waits", None])
def test_a_refusal_leaves_no_empty_figure_behind(draw, data):
    before = plt.get_fignums()
    with pytest.raises(InputError):
        draw(data)
    assert plt.get_fignums() == before


def test_curves_share_axes_in_their_own_colours_and_no_setting_changes():
    before = dict(mpl.rcParams)
    ax = plot.tail(monitor(draws(500), "a"))
    plot.tail(monitor(draws(500, 2), "b"), ax=ax)
    colors = {line.get_label(): line.get_color() for line in ax.lines}
    assert colors["a"] != colors["b"]
    assert legend(ax).count("95% confidence band") == 1
    assert dict(mpl.rcParams) == before
    plt.close(ax.figure)


def test_the_periodogram_and_the_groups_show_what_the_estimates_rest_on():
    source = desq.MaxTransformMonitor(0.9, 14_000)
    source.extend(draws(14_000))
    left, right = Figure().subplots(1, 2)
    plot.periodogram(source, degree=3, ax=left)
    frequencies, logs = np.asarray(left.collections[0].get_offsets()).T
    grid, curve = left.lines[0].get_data()
    assert curve == pytest.approx(np.polynomial.Polynomial.fit(frequencies, logs, 3)(grid))

    plot.group_quantiles(source, ax=right)
    groups = np.asarray(right.collections[0].get_offsets())[:, 1]
    assert groups.mean() == pytest.approx(source.estimate("agq").value)
    assert list(right.lines[-1].get_ydata()) == [groups.min(), groups.max()]


def test_an_infinite_bound_runs_off_the_axes(ax):
    band(ax, [1, 2], [Estimate(5, 4, 6, 0.95, 9, ""), unbounded(5.5, 0.95, 1, "", "")])
    low, high = ax.get_ylim()
    reach = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert 3 < low < 4 < 6 < high < 7
    assert -math.inf < reach.min() < low < high < reach.max() < math.inf


def test_every_public_name_loads():
    assert sorted(plot.__all__) == sorted(plot._HOMES)
    assert all(callable(getattr(plot, name)) for name in dir(plot))
