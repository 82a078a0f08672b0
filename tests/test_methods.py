import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import desq
from desq.iid._dispatch import METHODS as FOR_INDEPENDENT_DATA
from desq.methods import METHOD_NAMES, options_of
from desq.reference import NEAR1
from desq.util.errors import InputError

VALUES = NEAR1(0, 0).sample(28_000, rng=1)


def test_every_method_for_independent_data_is_listed():
    assert set(METHOD_NAMES) == {"auto", "spectral", "agq", "ngq", *FOR_INDEPENDENT_DATA}


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize("container", [np.array, list, iter])
def test_every_method_finds_the_quantile(method, container):
    estimate = desq.quantile(container(VALUES.tolist()), 0.9, method=method, confidence=0.9375)
    standard_error = math.sqrt(0.9 * 0.1 / len(VALUES)) / 0.1
    assert abs(estimate.value - math.log(10)) < 5 * standard_error
    assert standard_error / 3 < estimate.half_width < 10 * standard_error
    assert (estimate.method, estimate.verdict) == (method, "ok")


@pytest.mark.parametrize("warmup", ["auto", None, 1000])
def test_auto_is_what_a_monitor_does(warmup):
    monitor = desq.Monitor()
    monitor.extend(VALUES)
    expected = monitor.quantile(0.99, confidence=0.9, warmup=warmup)
    assert desq.quantile(VALUES, 0.99, confidence=0.9, warmup=warmup) == expected


def test_the_papers_layout_takes_the_length_of_an_array_or_is_told_it():
    monitor = desq.MaxTransformMonitor(0.9, len(VALUES), v=4, groups=7)
    monitor.extend(VALUES)
    cubic = desq.quantile(VALUES, 0.9, method="spectral", v=4, degree=3)
    told = desq.quantile(iter(VALUES), 0.9, method="agq", v=4, groups=7, n=len(VALUES))
    assert (cubic, told) == (monitor.estimate("spectral", degree=3), monitor.estimate("agq"))
    assert "spacing of 1 " in desq.quantile(VALUES, 0.9, method="ngq", spacing=1).advice


@pytest.mark.parametrize("method", ["auto", "spectral"])
def test_an_iterator_is_never_held_whole(method):
    listed, repeats = VALUES.tolist(), 60
    desq.quantile(listed * 2, 0.99, method=method)  # compile first
    tracemalloc.start()
    estimate = desq.quantile((x for _ in range(repeats) for x in listed), 0.99, method=method)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert estimate.n + estimate.warmup == repeats * len(listed)
    assert peak < repeats * VALUES.nbytes


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_no_data_is_too_short(method):
    assert desq.quantile([], 0.5, method=method).verdict == "too_short"


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize("values", [[1, math.nan], "123", 5, np.array(5.0), np.ones((9, 2))])
def test_bad_values_are_refused(method, values):
    with pytest.raises(InputError):
        desq.quantile(values, 0.5, method=method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "spectrl"}, "did you mean 'spectral'"),
        ({"method": None}, "Unknown method"),
        ({"degree": 3}, "'auto' takes no degree: leave it out, or use warmup"),
        ({"method": "ngq", "warmup": 5}, "'ngq' takes no warmup"),
        ({"method": "order", "v": 5}, "'order' takes no v"),
        ({"method": "spectral", "degree": 9}, "degree must be 2 or 3"),
        ({"warmup": -1}, "warmup"),
        ({"confidence": 95}, "write 95% as 0.95"),
        ({"p": 99}, "write 99% as 0.99"),
    ],
)
def test_a_bad_option_is_refused_before_any_value_is_taken(arguments, message):
    values = iter([1.0, 2.0])
    with pytest.raises(InputError, match=message):
        desq.quantile(values, **{"p": 0.5} | arguments)
    assert list(values) == [1, 2]


def test_options_of_reads_the_methods_for_independent_data():
    assert "v" in options_of("max_transform")
    assert "confidence" not in options_of("order")


def test_listing_the_methods_loads_none_of_them():
    code = "import sys, desq.methods; print({'numpy', 'desq.iid'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
