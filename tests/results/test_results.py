"""The table that a run, a file and a study all give, and how it prints."""

import csv
import io
import json
import math

import numpy as np
import pandas as pd
import pytest
import simpy

import desq
from desq.cli.main import main
from desq.estimate import rounded
from desq.report.formats import to_csv
from desq.util.errors import InputError

WAITS = np.random.default_rng(1).exponential(size=5000)


def test_every_form_holds_the_monitors_own_answers(filled):
    results = desq.analyze({"wait": WAITS}, quantiles=[0.99, 0.5], confidence=0.9, warmup=100)
    expected = filled(WAITS).quantile(0.99, confidence=0.9, warmup=100)
    data = json.loads(json.dumps(results.to_dict(), allow_nan=False))
    assert results.estimate("wait", 0.99) == expected
    assert data["series"][0]["quantiles"]["0.99"] == expected.to_dict()
    assert data["results"][-1].items() >= expected.to_dict().items()
    for frame in (results.to_pandas(), pd.DataFrame(results.to_records())):
        assert list(frame.statistic) == ["mean", "quantile", "quantile"]
        assert list(frame.iloc[2][["p", "high"]]) == [0.99, expected.high]
    assert rounded(expected)[0] in results._repr_html_()
    assert results.estimate("wait", within=1).value == pytest.approx(
        (WAITS[100:] <= 1).mean(), 1e-3
    )


@pytest.mark.parametrize("name", ["r.csv", "r.parquet"])
def test_the_results_file_has_a_column_for_each_label(tmp_path, name):
    pd.DataFrame({"wait": WAITS, "n": [1, 2] * 2500}).to_csv(tmp_path / "in.csv", index=False)
    words = ["analyze", tmp_path / "in.csv", "--column", "wait", "--by", "n", "--results"]
    assert main([*map(str, words), str(tmp_path / name)]) == 0
    frame = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert list(frame.query("statistic == 'mean'").parameter_n.fillna(0)) == [0, 1, 2]


def test_a_tiny_series_stays_strict_json():
    results = desq.analyze({"one": [3]})
    assert "3 [-inf, inf]" in str(results)
    assert results.to_dict()["results"][0]["high"] is None
    assert results.to_records()[-1]["high"] == math.inf


@pytest.mark.parametrize("scale", [1e-200, 1, 1e12])
@pytest.mark.parametrize("by", [None, "ward"])
def test_long_names_and_many_quantiles_fit_80_columns(scale, by):
    table = {"wait." * 30: scale * WAITS, "ward": ["ward." * 30 + str(n % 9) for n in range(5000)]}
    text = str(desq.analyze(table, by=by, quantiles=np.linspace(0.1, 0.9, 9)))
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", ["=1+1", "+1", "-x", "@SUM(A1)", "[red]x", "a\x1b[2J"])
def test_a_name_stays_text(name):
    results, shown = desq.analyze({name: -WAITS}), ascii(name)[1:-1]
    assert f"{shown}: 5,000 values" in str(results)
    row = next(csv.DictReader(io.StringIO(to_csv(results.to_records()))))
    assert row["name"].removeprefix("'") == shown
    assert not row["name"].startswith(tuple("=+-@"))
    assert float(row["value"]) < 0


def test_printed_quantiles_are_never_out_of_order():
    for seed in range(40):
        values = np.random.default_rng(seed).uniform(0, 90, 20)
        lines = map(str.split, str(desq.analyze({"v": values})).splitlines())
        printed = [float(line[1]) for line in lines if line[:1] in (["p50"], ["p90"], ["p99"])]
        assert len(printed) == 3 and printed == sorted(printed)


def test_customers_lead_and_what_says_nothing_is_one_line(queue):
    with desq.watch() as watch:
        queue(1, servers=50, until=200)
    text = str(watch.report())
    assert text.index("guest:") < text.index("desk:")
    assert "nobody waited" in text and "queue length" not in text


def test_of_many_resources_the_worst_are_shown():
    def guest(env, desk, hold):
        with desk.request() as turn:
            yield turn
            yield env.timeout(hold)

    with desq.watch() as watch:
        env = simpy.Environment()
        scope = {"env": env, "simpy": simpy}
        exec("\n".join(f"shop{n} = simpy.Resource(env)" for n in range(40)), scope)
        for n in [*range(40)] * 2:
            env.process(guest(env, scope[f"shop{n}"], n + 1))
        env.run()
    text = str(watch.report())
    assert text.index("shop39") < text.index("shop38")
    assert "shop1 " not in text and "The JSON has all" in " ".join(text.split())


def test_a_max_transform_monitor_reports_its_one_quantile():
    with desq.watch() as watch:
        own = desq.MaxTransformMonitor(0.95, 5000)
        own.extend(WAITS)
    [entry] = watch.report().to_dict()["series"]
    assert (entry["mean"], entry["quantiles"]) == (None, {"0.95": own.estimate().to_dict()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": "wiat"}, "did you mean 'wait'"),
        ({"series": "wait", "p": 0.5, "within": 1}, "not both"),
        ({"series": "wait", "kind": "x"}, "no part with kind = x"),
        ({"series": "wait", "p": 99}, "0.99"),
    ],
)
def test_a_question_that_has_no_answer_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        desq.analyze({"wait": WAITS}).estimate(**arguments)
