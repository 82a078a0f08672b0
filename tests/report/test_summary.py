import csv
import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from desq.report.summary import summarize

import desq
from desq.estimate import Estimate, Verdict, rounded
from desq.monitors.series import Series
from desq.report.formats import to_csv, to_json
from desq.util.errors import InputError


class Fixed:
    """A source whose p quantile is ``100 * p * scale``, and which counts the questions."""

    def __init__(self, scale=1.0, verdict=Verdict.OK, advice="", warmup=0):
        self.scale, self.extras, self.asked = scale, (verdict, advice, warmup), 0

    def __len__(self):
        return 1000

    def mean(self, **options):
        return self.quantiles([0.3])[0]

    def quantiles(self, ps, **options):
        self.asked += 1
        values = [100 * p * self.scale for p in ps]
        return [Estimate(x, 0.9 * x, 1.1 * x, 0.95, 1000, "auto", *self.extras) for x in values]


def monitor(values):
    filled = desq.Monitor()
    filled.extend(values)
    return filled


def resource(name, scale=1.0, run=0, **counts):
    counts = {"served": 1000, "reneged": 0, "waiting": 0} | counts
    others = ["utilization", "hold", "sojourn", "queue_length"]
    return [
        *(Series(name, metric, Fixed(0.01), run) for metric in others),
        Series(name, "wait", Fixed(scale), run, counts=counts),
    ]


def test_one_resource_in_full():
    assert str(summarize(resource("desk", 1.001, reneged=7, waiting=2))).splitlines() == [
        "metric        statistic  estimate [95% interval]  verdict",
        "------------  ---------  -----------------------  -------",
        "desk: 1,000 served, 7 reneged, 2 still waiting",
        "wait          mean           30.0 [27.0, 33.0]    ok",
        "              p50            50.0 [45.0, 55.1]    ok",
        "              p90            90.1 [81.1, 99.1]    ok",
        "              p99            99.1 [89.2, 109.0]   ok",
        "queue length  mean          0.300 [0.270, 0.330]  ok",
        "              p99           0.990 [0.891, 1.089]  ok",
        "utilization   mean          0.300 [0.270, 0.330]  ok",
        "",
        "note: Those still waiting at the end are not counted in the waits.",
    ]


def test_json_csv_and_records_hold_the_monitors_own_answers():
    waits = monitor(np.random.default_rng(1).exponential(size=5000))
    series = Series("desk", "wait", waits, 2, warmup=100, counts={"served": 5000}, notes=("Hm.",))
    report = summarize([series], quantiles=[0.99, 0.5, 0.5], confidence=0.9)
    expected = waits.quantile(0.99, confidence=0.9, warmup=100)

    [entry] = json.loads(to_json(report.to_dict()))["series"]
    assert [entry[key] for key in ("name", "metric", "run", "n")] == ["desk", "wait", 2, 5000]
    assert list(entry["quantiles"]) == ["0.5", "0.99"]
    assert entry["quantiles"]["0.99"] == expected.to_dict()
    assert entry["mean"] == waits.mean(confidence=0.9, warmup=100).to_dict()
    assert (entry["counts"], entry["notes"]) == ({"served": 5000}, ["Hm."])

    written = pd.read_csv(io.StringIO(to_csv(report.to_records())))
    for frame in (written, pd.DataFrame(report.to_records())):
        assert list(frame.statistic) == ["mean", "quantile", "quantile"]
        assert list(frame.iloc[2][["p", "value", "high"]]) == pytest.approx(
            [0.99, expected.value, expected.high], rel=1e-14
        )
    assert rounded(expected)[0] in report._repr_html_()


def test_empty_and_tiny_series_say_so_and_stay_strict_json():
    report = summarize([Series("none", "wait", monitor([])), Series("one", "wait", monitor([3]))])
    assert "no data" in str(report)
    assert "3 [-inf, inf]" in str(report)
    empty, one = json.loads(json.dumps(report.to_dict(), allow_nan=False))["series"]
    assert (empty["mean"]["value"], one["mean"]["value"], one["mean"]["high"]) == (None, 3, None)
    assert report.to_records()[-1]["high"] == math.inf
    assert str(summarize([])) == "There is nothing to report."


@pytest.mark.parametrize("resources", [1, 9])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e12])
def test_long_names_and_many_quantiles_fit_80_columns(resources, scale):
    series = [each for i in range(resources) for each in resource(f"{'ward.' * 30}{i}", scale)]
    text = str(summarize(series, quantiles=np.linspace(0.1, 0.9, 9)))
    assert max(map(len, text.splitlines())) <= 80
    assert text.count(rounded(Fixed(scale).quantiles([0.7])[0])[2]) >= resources


@pytest.mark.parametrize("name", ["=1+1", "+1", "-x", " @SUM(A1)", "\t=1", "[red]x", "\x1b[2J\r\n"])
def test_a_name_stays_text(name):
    report = summarize([Series(name, "value", Fixed(-1))])
    shown = ascii(name)[1:-1]
    assert f"{shown}: 1,000 values" in str(report)
    row = next(csv.DictReader(io.StringIO(to_csv(report.to_records()))))
    assert row["name"].removeprefix("'") == shown
    assert not row["name"].lstrip().startswith(tuple("=+-@"))
    assert float(row["value"]) == -30
    assert report.to_dict()["series"][0]["name"] == name


def test_advice_is_said_once_and_the_warmup_has_its_column():
    advice = "Run about 4 times as long; the first 1,200 values were cut as warm-up."
    series = [Series(name, "wait", Fixed(1, Verdict.TOO_SHORT, advice, 1200)) for name in "ab"]
    text = str(summarize(series))
    assert text.count("Run about") == 1
    assert "warm-up cut" in text
    assert text.count("1,200") == 2


def test_a_few_runs_keep_their_own_rows():
    text = str(summarize(each for run in range(3) for each in resource("desk", run + 1, run)))
    assert [line[:11] for line in text.splitlines() if "served" in line] == [
        f"desk, run {run}" for run in range(3)
    ]


def test_many_runs_are_condensed_and_only_some_are_worked_out():
    series = [each for run in range(1001) for each in resource("desk", 1 + run / 500, run)]
    report = summarize(series)
    text = str(report)
    assert "desk: 1,001 runs; in all, 1,001,000 served; below, 200 evenly spaced runs" in text
    [p50] = [line.split() for line in text.splitlines() if "p50" in line]
    assert p50 == ["p50", "100", "50", "150", "200", "ok"]
    assert sum(each.source.asked for each in series) <= 4 * 200
    assert len(report.to_dict()["series"]) == len(series)


def test_of_many_names_the_highest_are_shown_and_no_runaway_is_hidden():
    series = [Series(f"shop{i}", "wait", Fixed(i + 1)) for i in range(2000)]
    series.append(Series("drain", "wait", Fixed(0.1, Verdict.NOT_STATIONARY, "It drifts.")))
    text = str(summarize(series))
    shown = dict.fromkeys(line.split()[0] for line in text.splitlines() if line.startswith("shop"))
    assert list(shown) == [f"shop{i}" for i in range(1999, 1975, -1)]
    assert "the 24 highest of 2,001" in text
    assert "not_stationary: It drifts (drain wait p99)." in text


def test_a_max_transform_monitor_reports_its_one_quantile():
    source = desq.MaxTransformMonitor(0.95, 20_000)
    source.extend(np.random.default_rng(1).exponential(size=20_000))
    report = summarize([Series("own", "value", source)])
    [entry] = report.to_dict()["series"]
    assert (entry["mean"], entry["quantiles"]) == (None, {"0.95": source.estimate().to_dict()})
    assert "p95" in str(report)


@pytest.mark.parametrize("options", [{"quantiles": []}, {"quantiles": [99]}, {"confidence": 95}])
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(InputError):
        summarize([], **options)


def test_a_stores_counts_are_in_its_own_words_and_an_unused_resource_is_brief():
    def counts(served, waiting):
        return {"served": served, "reneged": 0, "waiting": waiting}

    series = [
        Series("shelf", "wait", Fixed(), counts=counts(9, 0)),
        Series("shelf", "put_wait", Fixed(), counts=counts(10, 2)),
        Series("shelf", "item_wait", Fixed(), counts=counts(9, 1)),
        Series("idle", "wait", monitor([]), counts=counts(0, 0)),
        Series("idle", "utilization", Fixed()),
    ]
    text = str(summarize(series))
    assert "shelf: 9 gets, 9 items taken, 1 item left, 10 puts, 2 puts still waiting" in text
    assert "idle: 0 served" in text
    assert "utilization" not in text
