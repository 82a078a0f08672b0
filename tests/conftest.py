import os

import pytest
from hypothesis import HealthCheck, settings

import desq

os.environ["MPLBACKEND"] = "Agg"

# Seeded, and free of deadlines: the first example may have to wait for a kernel to compile.
settings.register_profile(
    "desq",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("desq")


def pytest_collection_modifyitems(items):
    """The longest go first, so that no worker is left with them at the end."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


@pytest.fixture(scope="session")
def filled():
    """Makes a monitor that holds the values."""

    def fill(values):
        monitor = desq.Monitor()
        monitor.extend(values)
        return monitor

    return fill


@pytest.fixture(scope="session")
def at_least():
    """The fewest hits in ``runs`` tries that a true ``share`` gives, but for one time in 1,000."""
    from scipy.stats import binom

    return lambda share, runs: binom.ppf(0.001, runs, share)
