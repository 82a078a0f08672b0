"""The streaming estimators for independent data, beside ``np.quantile``."""

from collections.abc import Callable
from functools import partial

import numpy as np

import desq
from desq import iid
from desq.util.arrays import Floats
from studies._publish import Timing, publish_timings, race

N = 10_000_000


def profile(values: Floats) -> list[desq.Estimate]:
    estimator = iid.Profile()
    estimator.extend(values)
    return estimator.quantiles()


def row(what: str, ours: Callable[[], object], numpy: Callable[[], object]) -> Timing:
    seconds = race({"ours": ours, "numpy": numpy}, rounds=5)
    times = seconds["numpy"] / seconds["ours"]
    measured = (
        f"{seconds['ours'] * 1e3:.0f} ms, {times:.1f} times as fast as `np.quantile` "
        f"({seconds['numpy'] * 1e3:.0f} ms)"
    )
    return Timing(what, measured)


def main() -> None:
    values = np.random.default_rng(0).exponential(size=N)
    rows = [
        row(
            f'`"{method}"`, p = {p}',
            partial(desq.quantile, values, p, method=method),
            partial(np.quantile, values, p),
        )
        for method in ("max_transform", "next_to_max", "single_pass")
        for p in (0.5, 0.99)
    ]
    numpy = partial(np.quantile, values, iid.Profile()._ps)
    rows.append(row("`Profile`, 19 quantiles", partial(profile, values), numpy))
    publish_timings("iid", rows)


if __name__ == "__main__":
    main()
