"""Whether a run has settled, and where its warm-up ends."""

from enum import Enum, auto

import numpy as np

from desq._support.arrays import Floats
from desq.stats.sample import Sample


class Pattern(Enum):
    STEADY = auto()
    SLOW = auto()
    RISE = auto()
    FALL = auto()
    SHIFT = auto()
    CYCLE = auto()
    WANDER = auto()


def warmup_slices(sample: Sample) -> int:
    return transient_length(sample.sums / sample.weights)


def transient_length(means: Floats) -> int:
    if len(means) < 32:
        return 0
    later = means[len(means) // 4 :]
    if later.min() <= means[0] <= later.max():
        return 0
    side = np.sign(means - np.median(later))
    cut = int(np.argmax(side != side[0]))
    return cut if cut < len(means) // 2 else 0


def diagnose(sample: Sample) -> Pattern:
    return pattern_of(sample.sums / sample.weights)


def pattern_of(means: Floats) -> Pattern:
    if len(means) < 32 or np.ptp(means) == 0:
        return Pattern.STEADY
    ranks = np.searchsorted(np.sort(means), means).astype(float)
    ranks -= ranks.mean()
    if ranks[1:] @ ranks[:-1] < 0.8 * (ranks @ ranks):
        return Pattern.STEADY
    return Pattern.RISE if ranks[len(ranks) // 2 :].mean() > len(ranks) / 6 else Pattern.WANDER
