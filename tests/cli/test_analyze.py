import gzip
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import desq
from desq.cli.main import main
from desq.methods import METHOD_NAMES
from desq.readers import groups

WAITS = np.random.default_rng(1).exponential(size=6000)
RESOURCES = np.array(["nurse", "doctor", "Nurse "] * 2000)
RUNS = np.repeat(np.arange(5), 1200)


def table(waits=WAITS):
    rows = zip(RESOURCES, RUNS, waits, strict=True)
    return "resource,run,wait\n" + "".join(f"{who},{run},{wait}\n" for who, run, wait in rows)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(table() + "nurse,4,NA\ndoctor,4,\n,,\n")
    return tmp_path


@pytest.fixture
def analyze(capsys):
    def analyze(words):
        assert main(["analyze", *words.split(), "--json", "-"]) == 0
        return json.loads(capsys.readouterr().out)

    return analyze


def monitor_of(values, name=""):
    monitor = desq.Monitor(name)
    monitor.extend(values)
    return monitor


def test_a_column_gets_the_monitors_answers(analyze):
    report = analyze("log.csv --column WAIT --quantiles 0.9 --confidence 0.9")
    (series,) = report["series"]
    assert (series["name"], series["metric"], series["n"]) == ("wait", "value", 6000)
    assert series["counts"] == {"skipped": 2}
    assert series["quantiles"]["0.9"] == monitor_of(WAITS).quantile(0.9, confidence=0.9).to_dict()
    assert "--replication run" in " ".join(report["notes"])


def test_the_warmup_is_a_count_of_values(analyze):
    (series,) = analyze("log.csv --column wait --warmup 1000")["series"]
    assert series["n"] == 6000
    assert series["mean"]["value"] == pytest.approx(WAITS[1000:].mean())


def test_where_and_by(analyze):
    report = analyze("log.csv --by resource --where run=4 --warmup none")
    nurse, doctor = report["series"]
    assert (nurse["name"], nurse["n"], nurse["counts"]) == (
        "wait [resource=nurse]",
        800,
        {"skipped": 1},
    )
    assert doctor["mean"]["value"] == pytest.approx(
        WAITS[(RUNS == 4) & (RESOURCES == "doctor")].mean()
    )
    assert report["notes"] == ["'nurse' and 'Nurse' in resource are taken as the same."]


def test_where_says_that_it_takes_two_spellings_as_one(analyze):
    report = analyze("log.csv --column wait --where resource=nurse")
    assert "'nurse' and 'Nurse' in resource are taken as the same." in report["notes"]


def test_replications_are_pooled(analyze):
    report = analyze("log.csv --replication run --warmup 10")
    (series,) = report["series"]
    pooled = desq.pool(monitor_of(WAITS[run == RUNS]) for run in range(5))
    assert series["quantiles"]["0.99"] == pooled.quantile(0.99, warmup=10).to_dict()
    assert (series["counts"]["replications"], report["notes"]) == (5, [])


def test_a_column_that_numbers_one_run_gets_no_hint(analyze, folder):
    (folder / "one.csv").write_text("run,wait\n0,2\n0,1\n")
    assert analyze("one.csv --column wait")["notes"] == []


def test_several_files_are_apart_unless_pooled(analyze, folder):
    np.save(folder / "a.npy", WAITS[:3000])
    np.savetxt(folder / "b.txt", WAITS[3000:], header="wait")
    assert [each["name"] for each in analyze("a.npy b.txt")["series"]] == ["a.npy", "b.txt: wait"]
    (series,) = analyze("a.npy b.txt --pool --warmup none")["series"]
    assert (
        series["mean"]
        == desq.pool(map(monitor_of, WAITS.reshape(2, -1))).mean(warmup=None).to_dict()
    )


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_every_method_gives_what_quantile_does(analyze, method):
    (series,) = analyze(f"log.csv --column wait --method {method} --warmup 50 --quantiles 0.9")[
        "series"
    ]
    expected = desq.quantile(WAITS[50:], 0.9, method=method).to_dict()
    assert series["quantiles"]["0.9"] == expected | {"warmup": 50}


@pytest.mark.parametrize("options", ["", "--warmup none", "--method order", "--replication run"])
def test_sorted_values_are_never_ok(analyze, folder, options):
    (folder / "sorted.csv").write_text(table(np.sort(WAITS.reshape(5, -1)).ravel()))
    (series,) = analyze(f"sorted.csv --column wait {options}")["series"]
    assert "sorted" in series["mean"]["advice"]
    assert series["mean"]["value"] == pytest.approx(WAITS.mean())
    assert "ok" not in {each["verdict"] for each in (series["mean"], *series["quantiles"].values())}


def test_saved_monitors_of_every_kind(analyze):
    monitor, level = monitor_of(WAITS, "desk"), desq.LevelMonitor("queue")
    level.extend(np.arange(6000) / 2, WAITS.round())
    layout = desq.MaxTransformMonitor(0.9, n=6000)
    layout.extend(WAITS)
    for saved, path in [(monitor, "m"), (level, "l"), (layout, "x")]:
        saved.save(path)
    first, second, third = analyze("m l x")["series"]
    assert (first["name"], first["mean"]) == ("m: desk", monitor.mean().to_dict())
    assert second["mean"] == level.mean().to_dict()
    assert third["quantiles"] == {"0.9": layout.estimate("spectral").to_dict()}
    assert analyze("l --warmup 2.5")["series"][0]["mean"] == level.mean(warmup=2.5).to_dict()
    (series,) = analyze("x --method agq --html x.html")["series"]
    assert series["quantiles"]["0.9"] == layout.estimate("agq").to_dict()
    assert main(["analyze", "m", "--method", "agq"]) == main(["analyze", "m", "--by", "x"]) == 2


@pytest.mark.parametrize("files", ["", "-"])
def test_standard_input(analyze, monkeypatch, files):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(table().encode())))
    monkeypatch.setattr(sys, "stdin", piped)
    assert analyze(f"{files} --column wait")["series"][0]["n"] == 6000


def test_a_group_with_no_values_is_still_reported(analyze, folder):
    (folder / "gaps.csv").write_text("who,wait\n<b>,2\n,1\n=1+1,NA\n")
    found = analyze("gaps.csv --by who --method order --html gaps.html")["series"]
    assert {each["name"]: each["n"] for each in found} == {
        "wait [who=<b>]": 1,
        "wait [who=(empty)]": 1,
        "wait [who==1+1]": 0,
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("log.csv", "give --column one of 'run', 'wait'"),
        ("log.csv --column resource", "line 2: 'nurse' in resource is not a number"),
        ("log.csv --column wait --by wait", "limit of 100 groups"),
        ("log.csv --column wait --by shift", "give --by one of"),
        ("log.csv --column wait --warmup 1.5", "whole number"),
        ("log.csv --replication run --method agq", "leave out --method"),
        ("log.csv --method agg", "did you mean 'agq'"),
        ("log.csv --header 0", "counted from 1"),
        ("log.csv ./log.csv", "named twice"),
        ("log.csv --csv log.csv", "which is an input"),
        ("gone.csv", "No such file"),
    ],
)
def test_bad_input_gets_one_line(capsys, monkeypatch, words, message):
    monkeypatch.setattr(groups, "MOST_GROUPS", 100)
    assert main(["analyze", *words.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_reading_text_does_not_load_pandas():
    script = (
        "import sys, desq; desq.read_series('log.csv', 'wait', where='resource=nurse'); "
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
