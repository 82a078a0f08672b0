import argparse
import io
import json
import math
import sys

import numpy as np
import pytest

from desq.cli import options
from desq.options import Options
from desq.report.page import Page
from desq.util.errors import InputError
from desq.util.table import Table, Tabular


class Answer(Tabular):
    def _tables(self):
        return [Table(["name"], [["café"]])]

    def to_records(self):
        return [{"name": "café", "high": math.inf, "value": math.nan}]

    def to_dict(self):
        return {"name": "café", "bounds": (np.float32(1), math.inf), "n": np.int64(3)}


def parse(*words):
    parser = argparse.ArgumentParser(exit_on_error=False)
    options.add_analysis_options(parser)
    options.add_output_options(parser)
    return parser.parse_args(words)


def analysis(*words):
    return Options.parse(options.given(parse(*words), options.ANALYSIS), "--")


def deliver(*words):
    options.deliver(parse(*words), Answer(), lambda: Page("title"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_flags_take_shares_or_percentages():
    args = analysis("--quantiles", "99.9%,.5,", "--confidence", "90%", "--warmup", "1e3")
    assert (args.quantiles, args.confidence, args.warmup) == ((0.5, 0.999), 0.9, 1000)
    assert analysis("--warmup", "None").warmup is None
    assert analysis("--warmup", "2.5").warmup == 2.5


@pytest.mark.parametrize(
    ("flag", "complaint"),
    [
        ("--confidence=95", "write 95% as 0.95"),
        ("--confidence=100%", "between 0 and 1"),
        ("--quantiles=0.5,nan", "a finite number, not 'nan'"),
        ("--quantiles=", "give at least one"),
        ("--quantiles=x%", "a finite number, not 'x%'"),
        ("--warmup=-1", "at least 0"),
        ("--warmup=soon", "'auto', 'none' or a number"),
    ],
)
def test_a_bad_flag_names_its_remedy(flag, complaint):
    with pytest.raises(InputError, match=complaint):
        analysis(flag)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--json", "nowhere/a.json"], "no folder nowhere"),
        (["--html", "."], "is a folder"),
        (["--json", "-", "--csv", "-"], "standard output, which is taken by --json"),
        (["--json", "a", "--csv", "./a"], "taken by --json"),
        (["--csv", "./waits.csv"], "an input"),
    ],
)
def test_outputs_are_refused_before_the_run(words, complaint):
    with pytest.raises(InputError, match=complaint):
        options.check_outputs(parse(*words), inputs=["waits.csv"])


def test_outputs_stay_put_when_the_model_changes_folder(tmp_path):
    args = parse("--json", "a.json", "--csv", "-")
    options.check_outputs(args, inputs=["-"])
    assert (args.json, args.csv) == (str(tmp_path / "a.json"), "-")


def test_json_on_standard_output_is_alone_there_and_strict(capsys):
    deliver("--json", "-")
    out, err = capsys.readouterr()
    assert json.loads(out) == {"name": "café", "bounds": [1, None], "n": 3}
    assert "café" in err


def test_one_failed_output_loses_none_of_the_others(tmp_path, capsys):
    with pytest.raises(InputError, match=r"Cannot write gone/a\.json"):
        deliver("--json", "gone/a.json", "--csv", "a.csv", "--html", "a.html")
    assert (tmp_path / "a.csv").read_text("utf-8") == "name,high,value\ncafé,inf,\n"
    assert "<h1>title</h1>" in (tmp_path / "a.html").read_text("utf-8")
    assert "café" in capsys.readouterr().out


def test_a_closed_pipe_loses_no_file(tmp_path, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(BrokenPipeError):
        deliver("--json", "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["n"] == 3


def test_an_ascii_terminal_gets_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    deliver()
    assert rb"caf\xe9" in sys.stdout.buffer.getvalue()
