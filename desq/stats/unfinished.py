"""How long those who were still there at the end would have taken in all."""

import numpy as np

from desq.util.arrays import Floats

_MARGIN = 1.25  # later arrivals may overtake them
_GOLDEN = 0.6180339887


def likely_totals(came: Floats, end: float, recent: Floats, thinning: int = 1) -> Floats:
    """``recent`` has the arrivals and durations of the last to finish, or of one in ``thinning``.

    Each gets the longer of two guesses. One is a duration among those that outlasted its age.
    The other is its age, plus its place in line times the recent gap between two who finish.
    """
    ages, places = end - came, 1 + np.argsort(np.argsort(came))
    if not recent.size:
        return 2 * ages
    finishes = np.sort(recent[0] + recent[1])[-max(len(came) // thinning, 20) :]
    in_line = ages + _MARGIN * places * (end - finishes[0]) / len(finishes) / thinning
    durations = np.sort(recent[1])
    first = durations.searchsorted(ages, "right")
    drawn = first + ((places * _GOLDEN + end * came.sum()) % 1 * (len(durations) - first)).astype(
        int
    )
    return np.maximum(in_line, np.append(durations, 0)[drawn])
