"""``desq study``, its TOML file, and what comes out."""

import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import desq
from desq.cli.main import main
from desq.study.study_file import KEYS
from desq.util.errors import InputError

STUDY = """
    model = "mmc"
    replications = 3
    until = 60
    warmup = "none"
    quantiles = [0.9]
    workers = 1
    baseline = { servers = 2 }

    [parameters]
    arrival_rate = 1.5

    [grid]
    servers = "2..3"
"""


def test_a_file_gives_a_table_json_csv_and_a_page_and_is_resumed(write, capsys):
    path = write("sub/bank.toml", STUDY)
    assert main(["study", path, "--json", "s.json", "--csv", "s.csv", "--html", "s.html"]) == 0
    table = capsys.readouterr().out
    assert "tellers.wait minus that with servers = 2" in table
    assert max(map(len, table.splitlines())) <= 80
    data, rows = json.loads(Path("s.json").read_text()), pd.read_csv("s.csv")
    row = rows.query("kind == 'difference' and p == 0.9 and servers == 3").squeeze()
    difference = data["scenarios"][1]["differences"][0]["quantiles"]["0.9"]
    assert row["value"] == pytest.approx(difference["value"])
    assert row["value"] < 0
    assert Path("s.html").read_text().count("<img") == 5
    assert Path("sub/bank.results.db").exists()

    assert main(["study", path, "--set", "servers=2,4", "--replications", "4", "--json", "-"]) == 0
    assert json.loads(capsys.readouterr().out)["work"] == {"ran": 5, "reused": 3, "stale": 0}
    assert desq.run_study(path).to_dict()["scenarios"] == data["scenarios"]


def test_the_queue_needs_no_file(write, capsys):
    write("calls.csv", "id,minutes\n1,1\n2,3\n")
    service = "observed('calls.csv', column='minutes'), deterministic(2)"
    words = ["--arrival-rate", "1", "--service", service, "--customers", "5e3", "--workers", "1"]
    assert main(["study", *words, "--target", "mean(wait) <= 2"]) == 0
    assert " ".join(capsys.readouterr().out.split()).count("servers = 3 is the smallest") == 2
    assert [path.name for path in Path().iterdir()] == ["calls.csv"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "did you mean 'replications'"),
        ("[grid]", "[gird]", "did you mean 'grid'"),
        ("arrival_rate", "arival_rate", "did you mean 'arrival_rate'"),
        ("workers = 1", "service_rate = 1", "goes under [grid] or [parameters]"),
        ('"2..3"', '"2..3"\n    precision = 0.1', "move it above the first [heading]"),
        ('"mmc"', '"mmcc"', "did you mean 'mmc'"),
        ('"mmc"', '"gone.py"', "Cannot read"),
        ('"mmc"', '"mmc:simulat"', "did you mean 'simulate'"),
        ("[0.9]", "[90]", "write 90% as 0.9"),
        ("[0.9]", "[0.9", "not valid TOML"),
        ("= 3", '= "three"', "replications must be"),
        ("workers = 1", "precision = 0.1", "keep one of them"),
        ("workers = 1", 'target = "wait < 2"', "write it like 'p95(wait) <= 2'"),
        ("workers = 1", 'target = "p0.95(wait) < 2"', "must be a percentage"),
        ("servers = 2 }", "servers = 7 }", "No scenario has the baseline's servers = 7"),
        ('"2..3"', "[]", "no values for servers"),
        ('"none"', "70", "set until higher"),
        ("arrival_rate", "seed", "a seed of its own"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(write, capsys, old, new, message):
    assert main(["study", write("bad.toml", STUDY.replace(old, new))]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not Path("bad.results.db").exists()


def test_the_file_takes_exactly_the_arguments_of_run_study():
    assert tuple(inspect.signature(desq.run_study).parameters) == KEYS


def test_a_series_that_is_unknown_or_ambiguous_is_named(days, bank):
    with pytest.raises(InputError, match=r"did you mean 'desk\.wait'"):
        days(bank, metrics=["dsk.wait"])
    with pytest.raises(InputError, match=r"fits .*name one of them"):
        days("triage", {"nurses": [1, 2]}, target="p90(wait) <= 1", until=200)


def test_users_text_stays_text_and_a_parameter_may_share_a_columns_name(days, tmp_path):
    study = days(lambda value, rng: rng.random(20), {"value": ["<script>$x^", "\x1b[2J"]})
    study.save_html(tmp_path / "page.html")
    assert "<script>" not in (tmp_path / "page.html").read_text() + study._repr_html_()
    assert "\x1b" not in str(study)
    assert study.to_records()[0]["parameter_value"] == "<script>$x^"


def test_the_plot_shows_the_estimates_with_a_curve_for_each_other_value(days, bank):
    study = days(bank, {"tellers": [1, 2], "rate": [0.9, 0.5, 0.7]})
    ax = desq.plot.study(study, "wait", 0.9, ax=Figure().add_subplot())
    curve = next(line for line in ax.lines if line.get_label() == "tellers = 2")
    rates = [0.5, 0.7, 0.9]
    values = [study.estimate("wait", 0.9, tellers=2, rate=rate).value for rate in rates]
    assert (list(curve.get_xdata()), list(curve.get_ydata())) == (rates, values)
    with pytest.raises(InputError, match="set a baseline"):
        desq.plot.study(study, difference=True)
    with pytest.raises(InputError, match="also give rate"):
        study.estimate("wait", tellers=1)
