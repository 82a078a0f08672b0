"""The speed and memory of ``Monitor``, beside its peers. Needs the ``studies`` extra."""

import tracemalloc
from collections.abc import Callable

import numpy as np
from datasketches import kll_doubles_sketch
from fastdigest import TDigest

import desq
from desq.reference import MM1
from desq.util.arrays import Floats
from studies._publish import Timing, hardware, publish, publish_timings, race

_PS = [0.5, 0.9, 0.99]
_BULK = 10_000_000


def _bulk(name: str, values: Floats) -> list[Timing]:
    def monitor() -> object:
        fresh = desq.Monitor()
        fresh.extend(values)
        return fresh.quantiles(_PS)

    def kll() -> object:
        sketch = kll_doubles_sketch()
        sketch.update(values)
        return sketch.get_quantiles(_PS)

    def t_digest() -> object:
        return TDigest.from_values(values).quantile_vec(_PS)

    # Two races, since NumPy's copy is slower after a long pause, which would flatter desq.
    seconds = race({"desq": monitor, "numpy": lambda: np.quantile(values, _PS)}, rounds=31)
    beside = race({"desq": monitor, "KLL": kll, "t-digest": t_digest})
    fastest = min("KLL", "t-digest", key=lambda sketch: beside[sketch])
    numpy, sketch = seconds["numpy"] / seconds["desq"], beside[fastest] / beside["desq"]
    what = f"`extend` on 10 million {name}, then three quantiles with intervals"
    return [
        Timing(
            what, f"{1000 * seconds['desq']:.0f} ms, {numpy:.1f} times as fast as `np.quantile`"
        ),
        Timing(
            "The same, beside the faster of KLL and t-digest",
            f"{sketch:.1f} times as fast as {fastest}",
        ),
    ]


def _one_at_a_time(values: list[float]) -> Timing:
    def feed(add: Callable[[float], object]) -> None:
        for value in values:
            add(value)

    seconds = race(
        {
            "desq": lambda: feed(desq.Monitor().record),
            "KLL": lambda: feed(kll_doubles_sketch().update),
        },
        rounds=21,
    )
    ratio = seconds["desq"] / seconds["KLL"]
    measured = f"{1e9 * seconds['desq'] / len(values):.0f} ns, {ratio:.2f} times KLL's `update`"
    return Timing("`record`, one value at a time", measured)


def _one_interval(values: Floats) -> Timing:
    seconds = race(
        {"desq": lambda: desq.quantile(values, 0.99), "sort": lambda: np.sort(values)}, rounds=101
    )
    ratio = f"{seconds['desq'] / seconds['sort']:.1f} times `np.sort`"
    return Timing(
        f"One interval on {len(values):,} waits", f"{1000 * seconds['desq']:.1f} ms, {ratio}"
    )


def _memory() -> list[Timing]:
    queue, rng, monitor, most = MM1(), np.random.default_rng(1), desq.Monitor(), 0
    for _ in range(10):
        monitor.extend(queue.sample(_BULK, rng=rng))
        most = max(most, monitor.nbytes)
    tracemalloc.start()
    monitors = [desq.Monitor() for _ in range(1000)]
    for small in monitors:
        small.extend(range(10))
    each = tracemalloc.get_traced_memory()[0] / len(monitors)
    tracemalloc.stop()
    return [
        Timing("Memory, up to 10⁸ waits", f"{most / 1e6:.1f} MB"),
        Timing("Memory with 10 values, all told", f"{each:.0f} bytes"),
    ]


def main() -> None:
    waits = MM1().sample(_BULK, rng=1)
    rows = [
        *_bulk("M/M/1 waits", waits),
        *_bulk("independent values", np.random.default_rng(1).exponential(size=_BULK)),
        _one_at_a_time(waits[:2_000_000].tolist()),
        _one_interval(waits[:138_000]),
        *_memory(),
    ]
    publish("speed.md", "hardware", f"Measured on {hardware()}.")
    publish_timings("monitors", rows)


if __name__ == "__main__":
    main()
