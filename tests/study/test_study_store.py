"""Nothing is lost, and nothing stale is used."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest

import desq
from desq.study.store import VERSION, Store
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
                os.kill(os.getppid(), signal.SIGKILL)  # the study, and not only this replication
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
        database.execute(f"PRAGMA user_version = {VERSION + 1}")
    with pytest.raises(InputError, match="upgrade desq"):
        days(bank, store=newer)


def test_a_store_of_format_1_opens_with_a_warning_and_is_left_as_it_was(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    stored = desq.load(path)
    assert stored.estimate("cost").value == 12.5
    assert (stored.estimate("desk.wait").n, stored.estimate("desk.wait").value) == (4, 1.5)
    assert "old seeding" in " ".join(str(stored).split())
    assert path.read_bytes() == SAMPLE.read_bytes()


def test_old_replications_are_kept_beside_new_ones_and_never_mixed(days, bank, tmp_path):
    path = shutil.copy(SAMPLE, tmp_path)
    new = days(bank, store=path)
    assert work(new) == (4, 0, 1)
    stored = desq.load(path)
    assert stored.estimate("desk.wait", version=1).n == 4
    assert stored.estimate("desk.wait", version=2) == new.estimate("desk.wait")


def test_the_sample_of_format_2_opens_with_its_journeys_and_times(tmp_path):
    path = shutil.copy(SAMPLE.with_name("store-v2.db"), tmp_path)
    stored = desq.run_study(path, within=2, every=10, quantiles=[0.75])
    # On each of three days, four come at once and each is served for 1 to 2.
    assert stored.estimate("visit.time_in_system", servers=2).n == 12
    assert stored.estimate("desk.wait", within=2, servers=2).value == 1
    assert "old seeding" not in str(stored)


def test_a_store_gives_any_quantile_with_no_model_whatever_its_name(days, bank, tmp_path):
    first = days(bank, {"tellers": [1, 2]}, quantiles=[0.8], store=tmp_path / "bank.results")
    stored = desq.run_study(tmp_path / "bank.results", quantiles=[0.8])
    assert stored.to_dict()["results"] == first.to_dict()["results"]
    assert desq.load(tmp_path / "bank.results").estimate("wait", 0.33, tellers=1).n == 240
    with pytest.raises(InputError, match="would need the model"):
        desq.run_study(tmp_path / "bank.results", replications=9)


def test_an_input_that_compiled_code_reads_or_that_is_declared_is_noticed(days, write):
    def through_arrow(path):
        return {
            "x": pyarrow.csv.read_csv(path)["mean"][0].as_py() + np.random.default_rng().random()
        }

    def unseen():
        return {
            "x": float(subprocess.check_output("tail -n 1 in*", shell=True))
            + np.random.default_rng().random()
        }

    for model, options in (
        (through_arrow, {"parameters": {"path": "in.csv"}}),
        (unseen, {"inputs": "*.csv"}),
    ):
        for mean in (1, 5):
            write("in.csv", f"mean\n{mean}\n")
            assert int(days(model, store="s.db", **options).estimate("x").value) == mean


def test_no_flipped_bit_changes_a_number(days, tmp_path):
    def go():
        study = days(
            lambda rng, k: rng.exponential(k, 30), {"k": [1, 2]}, replications=2, store=path
        )
        return study.to_records()

    path = tmp_path / "s.db"
    intact, good = go(), path.read_bytes()
    rng = np.random.default_rng(1)
    for place in rng.choice(np.flatnonzero(np.frombuffer(good, np.uint8)), 40):
        bad = bytearray(good)
        bad[place] ^= 1 << rng.integers(8)
        path.write_bytes(bad)
        with suppress(InputError):
            assert go() == intact
