import csv
import json

import pytest

from desq.cli.main import main

MEAN = """
from dataclasses import dataclass
import numpy as np
from power_neighbour import WIDTH

rng = np.random.default_rng()
print("loaded")

@dataclass
class Normal:
    shift: "float"
    def __call__(self, rng, size, n=WIDTH):
        return rng.normal(self.shift, size=(size, n))

def statistic(x):
    return x.mean(axis=-1)

null = Normal(0)
seed = 1

if __name__ == "__main__":
    raise SystemExit(3)
"""


@pytest.fixture
def design(tmp_path):
    def write(text):
        (tmp_path / "power_neighbour.py").write_text("WIDTH = 4")
        (tmp_path / "design.py").write_text(text)
        return str(tmp_path / "design.py")

    return write


def as_json(capsys, *words):
    assert main(["power", *words, "--json", "-"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_power_design_writes_every_format(design, tmp_path, capsys):
    file = design(MEAN + "alternatives = {'<b>$a': Normal(1), '=1+1': Normal(2)}")
    page, sheet = tmp_path / "page.html", tmp_path / "sheet.csv"
    data = as_json(capsys, file, "--levels", "1%,5%", "--html", str(page), "--csv", str(sheet))
    power = data["estimates"][2]
    assert (data["kind"], power["level"], power["alternative"]) == ("power", 0.05, "<b>$a")
    assert power["value"] == pytest.approx(0.6388, abs=2 * (power["high"] - power["low"]) / 2)
    assert page.read_text().count("data:image/svg") == 2
    assert "<b>$a" not in page.read_text()
    assert "'=1+1" in [row["alternative"] for row in csv.DictReader(sheet.open())]


def test_flags_replace_the_file_and_workers_change_nothing(design, capsys):
    file = design(MEAN + "alternatives = {'a': Normal(1)}\nreps = 700")
    assert as_json(capsys, file)["reps"] == 700
    assert as_json(capsys, file, "--precision", "3%")["reps"] > 700
    flags = ("--reps", "1e3", "--seed", "0")
    data = as_json(capsys, file, *flags, "--workers", "2")
    assert (data["reps"], data["seed"]) == (1000, 0)
    assert data == as_json(capsys, file, *flags)


@pytest.mark.parametrize(
    ("extra", "kind", "index", "exact"),
    [
        ("reps = 20_000", "null_distribution", 20, 0.25),
        ("alternative = Normal(1.2)\npower = 0.8", "sample_size", 0, 5),
    ],
)
def test_the_names_choose_the_call(design, tmp_path, capsys, extra, kind, index, exact):
    data = as_json(capsys, design(MEAN + extra), "--html", str(tmp_path / "page.html"))
    assert data["kind"] == kind
    assert data["estimates"][index]["value"] == pytest.approx(exact, rel=0.04)
    assert "data:image/svg" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x = 1", (), "defines no statistic"),
        ("statistic = max", (), "defines no null"),
        ("x = 1\nimport no_such_module", (), "design.py, line 2"),
        ("def f(:", (), "not valid Python"),
        (MEAN + "alternative = Normal(1)", (), "no wanted power"),
        (MEAN + "alternative = null\npower = 0.8", ("--precision", "1%"), "no use for --precision"),
        (MEAN + "statistic = lambda x: 1 / 0", (), "ZeroDivisionError"),
        (MEAN, ("--reps", "many"), "whole number"),
    ],
)
def test_bad_designs_get_one_line(design, capsys, text, flags, message):
    assert main(["power", design(text), *flags]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
