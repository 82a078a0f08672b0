import errno
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import desq
from desq.monitors.base import to_bytes
from desq.reference import MM1
from desq.util import archive

SAMPLES = Path(__file__).parent / "samples"
WAITS = MM1().sample(90_000, rng=1)
TIMES = np.random.default_rng(1).exponential(size=len(WAITS)).cumsum()


def feed(monitor, part):
    if isinstance(monitor, desq.LevelMonitor):
        monitor.extend(TIMES[part], WAITS[part])
    else:
        monitor.extend(WAITS[part])
    return monitor


def through_a_file(monitor, folder):
    monitor.save(folder / "saved.desq")
    return desq.load(folder / "saved.desq")


def through_pickle(monitor, _):
    return pickle.loads(pickle.dumps(monitor))


@pytest.mark.parametrize("kind", [desq.Monitor, desq.LevelMonitor])
@pytest.mark.parametrize("stop", [0, 10, 16_384, 50_001])
@pytest.mark.parametrize("trip", [through_a_file, through_pickle])
def test_a_restored_monitor_ends_as_one_that_never_stopped(kind, stop, trip, tmp_path):
    restored = trip(feed(kind("naïve"), slice(stop)), tmp_path)
    assert (type(restored), restored.name, len(restored)) == (kind, "naïve", stop)
    feed(restored, slice(stop, None))
    unbroken = feed(kind(), slice(None))
    assert restored.quantiles([0.5, 0.99]) == unbroken.quantiles([0.5, 0.99])
    assert restored.mean() == unbroken.mean()


@pytest.mark.parametrize("n", [500, 30_000])
def test_files_in_format_1_open(n):
    """They hold 0, 1, ... 9 over and over; the level changes once a time unit."""
    for kind in ("monitor", "level"):
        monitor = desq.load(SAMPLES / f"{kind}-{n}-v1.desq")
        assert monitor.name == "digits"
        assert monitor.mean(warmup=None).value == pytest.approx(4.5)
        assert monitor.quantile(0.75, warmup=None).value == 7
        monitor.record(*([n + n, 0] if kind == "level" else [0]))
        assert len(monitor) == n + 1 + (kind == "level")


def test_a_damaged_file_is_refused_wherever_the_damage_is(tmp_path, filled):
    monitor = filled(WAITS[:20_000])
    data, path = to_bytes(monitor), tmp_path / "m.desq"
    for place in np.geomspace(45, len(data) - 1, 25).astype(int):
        path.write_bytes(data[:place])
        with pytest.raises(ValueError, match="cut off or damaged"):
            desq.load(path)
    flipped = bytearray(data)
    flipped[len(data) // 2] ^= 1
    path.write_bytes(flipped)
    with pytest.raises(ValueError, match="cut off or damaged"):
        desq.load(path)


@pytest.mark.parametrize(
    "change", [{"knots": np.zeros(3)}, {"counted": 10**9}, {"slice_length": 3}]
)
def test_a_state_that_does_not_fit_together_is_refused(change, tmp_path, filled):
    state = filled(WAITS).__getstate__() | change
    (tmp_path / "m.desq").write_bytes(archive.pack("monitor", state))
    with pytest.raises(ValueError, match="damaged"):
        desq.load(tmp_path / "m.desq")


@pytest.mark.parametrize("content", [b"", b"wait\n1\n", pickle.dumps([1])])
def test_a_foreign_file_is_refused(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="not saved by desq"):
        desq.load(tmp_path / "other")


def test_a_newer_file_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(archive, "VERSION", archive.VERSION + 1)
        desq.Monitor().save(tmp_path / "m.desq")
    with pytest.raises(ValueError, match="upgrade desq"):
        desq.load(tmp_path / "m.desq")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, filled):
    filled([1.0]).save(tmp_path / "m.desq")

    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(ValueError, match="No space left"):
        filled([1.0, 2.0]).save(tmp_path / "m.desq")
    assert len(desq.load(tmp_path / "m.desq")) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["m.desq"]
