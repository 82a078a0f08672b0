"""Nothing is lost, and nothing stale is used."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from desq.monitors.saved import from_bytes
from desq.study.outcome import Key, Outcome, Trace
from desq.study.store import Shelf, Store
from desq.util.errors import InputError

SAMPLE = Path(__file__).with_name("store-v1.db")


def work(study):
    return tuple(study.to_dict()["work"].values())


def test_more_scenarios_and_replications_reuse_what_is_there(days, bank, tmp_path):
    store = tmp_path / "bank.db"
    assert work(days(bank, {"tellers": [1]}, store=store)) == (4, 0, 0)
    grown = days(bank, {"tellers": [2, 1]}, replications=6, store=store)
    assert work(grown) == (8, 4, 0)
    assert grown.to_records() == days(bank, {"tellers": [2, 1]}, replications=6).to_records()
    fewer = days(bank, {"tellers": [1]}, replications=3, quantiles=[0.8], store=store)
    assert work(fewer) == (0, 3, 0)
    assert fewer.estimate("wait", 0.8).n == 3 * 60
    assert work(days(bank, {"tellers": 1, "rate": 0.71}, store=store)) == (4, 0, 0)
    assert work(days(bank, {"tellers": [1]}, seed=1, store=store)) == (4, 0, 16)
    assert work(days(bank, {"tellers": [1]}, until=30, store=store))[:2] == (4, 0)


PROJECT = {
    "model.py": """
        import functools
        import helper
        from pathlib import Path
        RATE = 1.5
        LIMITS = {"a": [1, 2]}
        class Desk:
            size = 3
            def area(self): return self.size * 7
        @functools.cache
        def table(): return float(Path("times.txt").read_text())
        def scaled(factor):
            def simulate(rng):
                from late import EXTRA
                with open("log.txt", "a") as log: log.write("ran")
                parts = RATE, LIMITS["a"][1], Desk().area(), helper.twice(), EXTRA, table()
                return rng.random() + factor * sum(parts)  # a comment
            return simulate
        simulate = scaled(10)
        def unused(): return 99
    """,
    "helper.py": "BASE = 4\ndef twice(): return 2 * BASE",
    "late.py": "EXTRA = 5",
    "times.txt": "6",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("model.py", "rng.random() +", "rng.random() -", True),
        ("model.py", "1.5", "1.6", True),
        ("model.py", "[1, 2]", "[1, 3]", True),
        ("model.py", "size = 3", "size = 4", True),
        ("model.py", "* 7", "* 8", True),
        ("model.py", "scaled(10)", "scaled(11)", True),
        ("helper.py", "4", "5", True),
        ("helper.py", "2 *", "3 *", True),
        ("late.py", "5", "6", True),
        ("times.txt", "6", "7", True),
        ("model.py", "# a comment", "# another\n", False),
        ("model.py", "99", "98", False),
    ],
)
def test_a_change_reruns_the_study_only_if_it_matters(days, write, file, old, new, matters):
    for name, text in PROJECT.items():
        write(name, text)
    before = days("model.py", store="s.db")
    write(file, PROJECT[file].replace(old, new))
    after = days("model.py", store="s.db")
    assert work(after)[:2] == ((4, 0) if matters else (0, 4))
    assert (after.estimate("output") != before.estimate("output")) == matters


def test_changed_observed_times_and_object_parameters_are_noticed(days, write):
    queue = {"load": 0.5, "customers": 100, "service": write("times.csv", "time\n1\n2\n3\n")}
    assert [work(days("queue", queue, store="q.db"))[0] for _ in range(2)] == [4, 0]
    write("times.csv", "time\n1\n1\n4\n")
    assert work(days("queue", queue, store="q.db"))[0] == 4
    runs = [
        work(days(lambda x, rng: rng.choice(x), parameters={"x": x}, store="q.db"))[0]
        for x in (np.arange(2000), np.arange(2000), np.arange(2000) * (np.arange(2000) != 999))
    ]
    assert runs == [4, 0, 4]


def test_a_killed_study_resumes_to_the_same_numbers(days, write):
    script = """
        import os, signal, sys
        from desq import run_study
        def simulate(rng, x, words=frozenset("abcdef")):
            if x == 3 and os.environ.get("DIE"):
                os.kill(os.getpid(), signal.SIGKILL)
            return rng.normal(x, size=50)
        if __name__ == "__main__":
            os.environ["DIE"] = "now"
            run_study(simulate, {"x": "1..4"}, replications=4, warmup=None, store="s.db", workers=1)
    """
    killed = subprocess.run([sys.executable, write("doomed.py", script)], check=False)
    assert killed.returncode == -signal.SIGKILL
    resumed = days("doomed.py", {"x": "1..4"}, store="s.db")
    assert work(resumed) == (8, 8, 0)
    assert resumed.to_records() == days("doomed.py", {"x": "1..4"}).to_records()


def test_a_full_disk_is_named_and_corrupts_nothing(days, tmp_path, monkeypatch):
    def model(rng):
        return rng.random(3000)

    prepare = Store._prepare

    def small_disk(store):
        prepare(store)
        store._database.execute("PRAGMA max_page_count = 25")

    with monkeypatch.context() as patch:
        patch.setattr(Store, "_prepare", small_disk)
        with pytest.raises(InputError, match=r"disk is full.*make room"):
            days(model, replications=8, store=tmp_path / "s.db")
    resumed = days(model, replications=8, store=tmp_path / "s.db")
    assert 0 < work(resumed)[1] < 8
    assert resumed.to_records() == days(model, replications=8).to_records()


def test_a_damaged_replication_is_run_again(days, bank, tmp_path):
    first = days(bank, store=tmp_path / "s.db")
    with closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute("UPDATE series SET monitor = substr(monitor, 9) WHERE replication = 2")
    again = days(bank, store=tmp_path / "s.db")
    assert work(again) == (1, 3, 0)
    assert again.to_records() == first.to_records()


def test_other_files_are_refused_and_left_alone(days, bank, tmp_path):
    (tmp_path / "notes.txt").write_text("precious " * 100)
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE mine (x)")
    for name in ("notes.txt", "other.db"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match="desq did not write it"):
            days(bank, store=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(InputError, match="folder that exists"):
        days(bank, store=tmp_path / "nowhere" / "s.db")
    newer = shutil.copy(SAMPLE, tmp_path / "newer.db")
    with closing(sqlite3.connect(newer)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="upgrade desq"):
        days(bank, store=newer)


def test_the_sample_of_format_1_still_opens(tmp_path):
    with closing(Store(shutil.copy(SAMPLE, tmp_path))) as store:
        shelf = store.open_shelf(Shelf("sample", "0", "two servers"), "{}")
        assert [bool(store.usable(shelf, number)) for number in range(3)] == [True, False, False]
        facts = store.facts(shelf, [0])
        assert facts[Key("cost", "value")] == {0: {"number": 12.5}}
        waits = from_bytes(store.monitor(shelf, 0, Key("desk", "wait")))
        assert (len(waits), waits.mean(warmup=None).value) == (4, 1.5)
        store.add(shelf, 1, Outcome(7, [Trace(Key("cost", "value"), None, {"number": 1})]))
        assert store.usable(shelf, 1)
