"""Whether a run or its replications have settled, and where the warm-up ends."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from desq.stats.batches import lag_one
from desq.stats.sample import Sample
from desq.stats.student import t_value
from desq.util.arrays import Floats

_FEWEST_SLICES = 24
# Each threshold is set so that short runs of busy but stable queues seldom pass it.
_SURE_CHANGE, _LIKELY_CHANGE, _SURE_CYCLE = 5.0, 3.9, 6.5  # in standard errors
_FEWEST_MEMORIES = 45  # a queue at load 1 seldom seems to forget its past this many times
FEWEST_TO_BE_SURE = 200
_LONG_ENOUGH_TO_SETTLE = 1_000_000
_BULK = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Pattern(Enum):
    """What a run looks like, from the most to the least trustworthy."""

    STEADY = auto()
    SLOW = auto()  # it may be steady, but is too short to tell
    WANDER = auto()
    CYCLE = auto()
    SHIFT = auto()
    FALL = auto()
    RISE = auto()
    BACKLOG = auto()  # ever more are waiting, whatever the values look like
    SORTED = auto()
    REPEATED = auto()  # replications that are copies of each other


def transient_length(means: Floats) -> int:
    """How many slices to cut from the start.

    Cutting costs a stationary run coverage, so only a first slice outside the range of the last
    three quarters is suspect. The cut ends where the slices first cross their later median.
    """
    if len(means) < _FEWEST_SLICES or not np.isfinite(means).all():
        return 0
    later = means[len(means) // 4 :]
    if later.min() <= means[0] <= later.max():
        return 0
    sides = np.sign(means - np.median(means[len(means) // 2 :]))
    cut = int(np.argmax(sides != sides[0]))
    return cut if cut <= len(means) // 3 else 0


def slice_means(sample: Sample) -> Floats:
    """Less the origin, and without a last slice that has hardly begun."""
    means = sample.sums / sample.weights
    return means[:-1] if len(means) > 2 and sample.weights[-1] < sample.weights[-2] / 2 else means


def diagnose(sample: Sample) -> Pattern:
    """Look at the run's level, its spread and its mean, whatever quantile is wanted."""
    means = slice_means(sample)
    if len(means) < _FEWEST_SLICES or not sample.n:
        return Pattern.STEADY
    patterns = []
    for number, (view, variance) in enumerate(_views(sample)):
        # A regular series, such as one that alternates, varies less than chance: no news in that.
        beyond_chance = view[: len(means)].var() * sample.n / len(means) / variance
        if beyond_chance > 0.5:
            patterns.append(
                pattern_of(view[: len(means)], cycles=not number and beyond_chance > 1.5)
            )
    is_sure = [pattern for pattern in patterns if pattern not in (Pattern.STEADY, Pattern.SLOW)]
    if is_sure and sample.n >= FEWEST_TO_BE_SURE:
        return is_sure[0]
    if is_sure or Pattern.SLOW in patterns:
        is_endless = sample.n >= _LONG_ENOUGH_TO_SETTLE and _wanders(normal_scores(means))
        return Pattern.WANDER if is_endless else Pattern.SLOW
    return Pattern.STEADY


def _views(sample: Sample) -> list[tuple[Floats, float]]:
    """Each slice's level, mean and spread, and the variance of one observation's part in each."""
    cuts = [sample.distribution.quantile(p) for p in _BULK]
    below = np.array([sample.mass_below(x, inclusive=True) for x in cuts])
    outside = sample.weights - below[-1] + sample.mass_below(cuts[0], inclusive=False)
    shares, share = below.sum(axis=1) / sample.weights.sum(), outside.sum() / sample.weights.sum()
    deviation = sample.distribution.moments().deviation
    views = [
        (-below.mean(axis=0), np.minimum.outer(shares, shares).mean() - shares.mean() ** 2),
        (sample.sums / (deviation or 1), float(deviation > 0 and np.isfinite(sample.sums).all())),
        (outside, share * (1 - share)),
    ]
    return [(totals / sample.weights, variance) for totals, variance in views if variance > 1e-12]


def pattern_of(means: Floats, *, cycles: bool = True) -> Pattern:
    """Fit a line, a step and a wave to the slices' ranks, and see if any beats the noise."""
    if len(means) < _FEWEST_SLICES or not np.ptp(means) > 0:
        return Pattern.STEADY
    scores = normal_scores(means)
    line = np.arange(len(scores), dtype=float)
    trend = Pattern.RISE if line @ scores > 0 else Pattern.FALL
    shapes = {trend: line[None], Pattern.SHIFT: _best_step(scores)}
    strengths = {pattern: _strength(scores, shape) for pattern, shape in shapes.items()}
    if cycles and _strength(scores, _best_wave(scores)) > max(_SURE_CYCLE, *strengths.values()):
        return Pattern.CYCLE
    if max(strengths.values()) > _SURE_CHANGE:
        # Ranks would blunt a step, so the values themselves choose between it and a line.
        values = (means - means.mean()) / np.ptp(means)
        is_step = _unexplained(values, shapes[Pattern.SHIFT]) < _unexplained(values, shapes[trend])
        return Pattern.SHIFT if is_step else trend
    is_doubtful = max(strengths.values()) > _LIKELY_CHANGE or _wanders(scores)
    return Pattern.SLOW if is_doubtful else Pattern.STEADY


def _wanders(scores: Floats) -> bool:
    memory = lag_one(scores)
    return len(scores) * (1 - memory) < _FEWEST_MEMORIES * memory


def normal_scores(values: Floats) -> Floats:
    ordered = np.sort(values)
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, side="right")) / 2
    scores = ndtri(ranks / len(values))
    return scores - scores.mean()


def _best_step(scores: Floats) -> Floats:
    count = len(scores)
    before = np.arange(count // 12, count - count // 12)
    fit = np.cumsum(scores)[before - 1] ** 2 / (before * (count - before))
    return (np.arange(count) >= before[fit.argmax()]).astype(float)[None]


def _best_wave(scores: Floats) -> Floats:
    """The strongest wave that repeats at least twice."""
    finer = 8
    power = np.abs(np.fft.rfft(scores, finer * len(scores)))
    repeats = 2 + power[2 * finer : -finer // 2].argmax() / finer
    angles = 2 * np.pi * repeats * np.arange(len(scores)) / len(scores)
    return np.array([np.cos(angles), np.sin(angles)])


def _strength(scores: Floats, shape: Floats) -> float:
    """The shape's size in standard errors, with the noise taken as first-order autoregressive."""
    terms, count = shape.shape
    memory = lag_one(_residuals(scores, shape))
    memory = min(max(memory + (1 + terms + 3 * memory) / count, 0), 0.95)  # undo the fit's bias
    scores, shape = scores[1:] - memory * scores[:-1], shape[:, 1:] - memory * shape[:, :-1]
    gain = _unexplained(scores, shape[:0]) / max(_unexplained(scores, shape), 1e-12)
    return math.sqrt(max(gain - 1, 0) * (count - terms - 2))


def _residuals(values: Floats, shape: Floats) -> Floats:
    """What a constant and the rows of ``shape`` leave over: ``lstsq``, at a tenth of its cost."""
    rows = [row - row.sum() / len(row) for row in (*shape, values)]
    while len(rows) > 1:
        term = rows.pop(0)
        rows = [row - term * (term @ row / (term @ term or 1)) for row in rows]
    return rows[0]


def _unexplained(values: Floats, shape: Floats) -> float:
    residuals = _residuals(values, shape)
    return float(residuals @ residuals)


_STEPS = 64
_FEWEST_TO_CALL_COPIES = 10


def common_warmup(runs: Sequence[Sample]) -> float:
    """How much to cut from the start of every run."""
    edges, means = _average_course(runs)
    return float(edges[cut]) if (cut := transient_length(means)) else 0


def diagnose_together(runs: Sequence[Sample]) -> Pattern:
    pattern = pattern_of(_average_course(runs)[1])
    is_sure = sum(run.n for run in runs) >= FEWEST_TO_BE_SURE
    return pattern if is_sure or pattern is Pattern.STEADY else Pattern.SLOW


def are_copies(runs: Sequence[Sample]) -> bool:
    """Whether all runs are the same, though their values vary: a sign of one seed used for all."""
    if len(runs) < 2 or runs[0].n < _FEWEST_TO_CALL_COPIES or not runs[0].sums.any():
        return False
    return all(np.array_equal(first.sums, second.sums) for first, second in pairwise(runs))


def _average_course(runs: Sequence[Sample]) -> tuple[Floats, Floats]:
    """Edges, and between them the runs' mean distance from where each ends up."""
    runs = [run for run in runs if run.n]
    if not runs:
        return np.empty(0), np.empty(0)
    start, end = max(run.edges[0] for run in runs), np.median([run.edges[-1] for run in runs])
    steps = min(_STEPS, int(np.median([min(run.n, len(run.sums)) for run in runs])))
    edges = np.linspace(start, end, steps + 1)
    sums, weights = np.zeros(steps), np.zeros(steps)
    for run in runs:
        half = len(run.sums) // 2
        totals = run.sums - run.sums[half:].sum() / run.weights[half:].sum() * run.weights
        sums += np.diff(np.interp(edges, run.edges, np.append(0.0, totals.cumsum())))
        weights += np.diff(edges.clip(run.edges[0], run.edges[-1]))
    return (edges, sums / weights) if (weights > 0).all() else (np.empty(0), np.empty(0))


BACKLOG_STEPS = 32
_SURE_GROWTH, _LIKELY_GROWTH = 3.4, 2.0  # in standard errors of a random walk
_SMALLEST_BACKLOG = 5


def course_of(sample: Sample, steps: int = BACKLOG_STEPS) -> Floats:
    """The mean in each of so many equal parts of a run."""
    if not sample.n:
        return np.zeros(steps)
    edges = np.linspace(sample.edges[0], sample.edges[-1], steps + 1)
    totals = np.interp(edges, sample.edges, np.append(0.0, sample.sums.cumsum()))
    return sample.origin + np.diff(totals) / np.diff(edges)


def diagnose_backlog(courses: Sequence[Sequence[float]]) -> Pattern:
    """Whether the number waiting grows beyond chance, from its course in each replication.

    One run is held against a random walk with its own steps, which is what a queue at load 1
    does. Several are held against each other, after their first third.
    """
    runs = np.array([course for course in courses if len(course)]).reshape(-1, BACKLOG_STEPS)
    if not len(runs):
        return Pattern.STEADY
    middle, late = runs[:, 12:20].mean(axis=1), runs[:, 24:].mean(axis=1)
    if len(runs) > 1 and late.mean() < 1.4 * middle.mean():  # a steady climb gives 1.75
        return Pattern.STEADY
    if late.mean() >= _SMALLEST_BACKLOG / 2 and exceeds(late, middle, 0.001):
        return Pattern.BACKLOG
    course = runs.mean(axis=0)
    steps, end = np.diff(course), course[-1]
    if end < _SMALLEST_BACKLOG or course[16:].min() < end / 5 or late.mean() < middle.mean():
        return Pattern.STEADY
    # Means over slices take a third from the variance of a walk's steps.
    error = math.sqrt(1.5 * len(steps)) * steps.std(ddof=1)
    if steps.sum() > _SURE_GROWTH * error and late.mean() > 1.15 * middle.mean():
        return Pattern.BACKLOG
    return Pattern.SLOW if steps.sum() > _LIKELY_GROWTH * error else Pattern.STEADY


def worst(*patterns: Pattern) -> Pattern:
    return max(patterns, key=lambda pattern: pattern.value)


def rises_and_falls(means: Floats) -> bool:
    """Whether it goes both up and down by half its range, as a stock that is refilled does."""
    up, down = means - np.minimum.accumulate(means), np.maximum.accumulate(means) - means
    return bool(min(up.max(), down.max()) > np.ptp(means) / 2)


_MOST_MEMORY, _ENOUGH_PERIODS = 0.2, 60


def diagnose_periods(means: Floats) -> Pattern:
    """From the mean of each period of one run. A queue that carries over needs many of them."""
    means = means[np.isfinite(means)]
    if len(means) < 4 or not np.ptp(means) > 0:
        return Pattern.STEADY
    is_sticky = len(means) < _ENOUGH_PERIODS and lag_one(normal_scores(means)) > _MOST_MEMORY
    return worst(pattern_of(means, cycles=False), Pattern.SLOW if is_sticky else Pattern.STEADY)


def exceeds(later: Floats, earlier: Floats, level: float) -> bool:
    """Whether replications are higher later on, by a one-sided paired t-test at this level."""
    growth = (later - earlier)[np.isfinite(later - earlier)]
    if len(growth) < 3:
        return False
    error = growth.std(ddof=1) / math.sqrt(len(growth))
    return bool(growth.mean() > t_value(len(growth) - 1, 1 - 2 * level) * error)
