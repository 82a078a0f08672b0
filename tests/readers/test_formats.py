"""Excel, Parquet, NumPy and OMNeT++ files."""

import gzip
import io
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import desq

WAITS = [0.5, 1.234, 3.0]
ROWS = [["who", "wait"], ["Al", 0.5], ["Bo", 1.234], ["Cy", 3]]
NOON = datetime(2024, 3, 1, 12)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_a_sheet_with_a_title_a_margin_and_a_total(read):
    rows = [["Clinic"], [], *([None, *row] for row in ROWS), [], [None, "Total", 4.734]]
    assert read(workbook(Notes=[["Made in", 2024]], Data=rows), warns="Line 8") == WAITS


def test_numbers_stored_as_text_in_a_sheet(read):
    assert read(workbook(A=[["wait"], [" 0.5"], [1.234], ["NA"], ["3"]])) == WAITS
    assert read(workbook(A=[["wait"], ["0,5"], [1.234], [3]]), decimal="comma") == WAITS


def test_several_sheets(read):
    content = workbook(Mon=ROWS, Tue=[["wait"], [9], [8]], Costs=[["cost"], [2], [1]])
    with pytest.raises(ValueError, match="sheets 'Mon', 'Tue': pick one with sheet="):
        read(content, "wait")
    assert read(content, sheet="tue") == [9, 8]
    assert read(content, "cost") == [2, 1]
    with pytest.raises(ValueError, match="did you mean 'Tue'"):
        read(content, sheet="Tues")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=B2*2", "oops", True])
def test_a_bad_cell_in_a_sheet_is_not_taken_as_empty(read, cell):
    with pytest.raises(ValueError, match=r"sheet 'B', line 5: '.+' in wait is not a number"):
        read(workbook(A=[["notes"]], B=[*ROWS, ["Di", cell]]), "wait")


def test_times_in_a_sheet(read):
    span = timedelta(hours=25, seconds=1.5)
    content = workbook(A=[["from", "to", "took"], [NOON.date(), NOON, span], [NOON, NOON + span]])
    assert read(content, start="from", end="to") == [43_200, 90_001.5]
    assert read(content, "took") == [90_001.5]


def test_the_missing_extra_names_itself(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ValueError, match=r"pip install 'desq\[excel\]'"):
        read(workbook(A=ROWS))


def parquet_file(**columns):
    content = io.BytesIO()
    parquet.write_table(pa.table(columns), content, row_group_size=2)
    return content.getvalue()


@pytest.mark.parametrize(
    "cells",
    [
        [0.5, None, 1.234, 3],
        [0.5, np.nan, 1.234, 3],
        ["0.5", None, "1.234", " 3"],
        pa.array(["0.5", "NA", "1.234", "3"]).dictionary_encode(),
        [Decimal("0.5"), None, Decimal("1.234"), Decimal(3)],
        [timedelta(seconds=0.5), None, timedelta(seconds=1.234), timedelta(seconds=3)],
    ],
)
def test_parquet_types(read, cells):
    content = parquet_file(__index_level_0__=[5, 6, 7, 8], wait=cells)
    assert read(content, "wait") == pytest.approx(WAITS, rel=1e-15)


def test_parquet_filters_and_timestamps(read):
    start = NOON.replace(tzinfo=UTC)
    content = parquet_file(
        __index_level_0__=[5, 6, 7],
        who=pa.array(["Al", None, "al"]).dictionary_encode(),
        done=[True, False, True],
        came=pa.array([start] * 3, pa.timestamp("ms", "Asia/Tokyo")),
        left=[start + timedelta(seconds=wait) for wait in WAITS],
        wait=WAITS,
        route=[[1], [2], [3]],
    )
    assert read(content) == WAITS
    assert read(gzip.compress(content), where={"who": "al", "done": True}) == [0.5, 3]
    assert read(content, start="came", end="left") == pytest.approx(WAITS)
    for column, message in [("came", "row 1: .* start="), ("route", "nested"), ("who", "'Al'")]:
        with pytest.raises(ValueError, match=message):
            read(content, column)


def npy(array=None, **arrays):
    content = io.BytesIO()
    np.savez(content, **arrays) if arrays else np.save(content, array)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (npy(WAITS), None),
        (npy([0.5, np.nan, 1.234, 3]), None),
        (npy(np.array(WAITS, ">f8")), None),
        (npy([WAITS]), None),
        (npy(np.array([500, "NaT", 1234, 3000], "m8[ms]")), None),
        (npy(np.column_stack([[7, 8, 9], WAITS])), "2"),
        (npy(np.asfortranarray(np.column_stack([[7, 8, 9], WAITS]))), "2"),
        (npy(np.rec.fromarrays([["a", "b", "c"], WAITS], names="who,wait")), None),
        (npy(wait=WAITS), None),
        (npy(seed=1, other=[1, 2], wait=WAITS), "wait"),
    ],
    ids=range(10),
)
def test_numpy_files(read, content, column):
    assert read(content, column) == WAITS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([1, None])), "pickled objects"),
        (npy(np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (npy([1j]), "complex"),
        (npy([1, np.inf]), "row 2: 'inf'"),
        (npy(np.ones((3, 2))), "one of '1', '2'"),
        (npy([]), "no rows"),
        (npy(WAITS)[:-4], "cut off"),
        (parquet_file(wait=WAITS)[:-9], "cut off"),
        (workbook(A=ROWS)[:-99], "cut off"),
        (workbook(A=[]), "no rows"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "cut off"),
    ],
    ids=range(11),
)
def test_faults_in_binary_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_saved_monitor_is_not_a_series(read, tmp_path):
    desq.Monitor().save(tmp_path / "saved")
    with pytest.raises(ValueError, match=r"desq\.load"):
        read(tmp_path / "saved")


OLDEST = """\
vector 0  "net.a"  "Queueing time (sec)"  1
0\t0.1\t0.5
vector 1  "net.b"  "Queueing time (sec)"  1
1\t0.2\t1.234
0\t0.3\t3
"""
OLD = """\
run Ring-0-20080514-18:19:44-1
attr iterationvars ""

vector 5  net.a  "Queue length"  ETV
vector 7  net.a  "Queueing time (sec)"  ETV
vector 11  net.b  "Queueing time (sec)"  ETV
7\t1\t0.1\t0.5
7\t9\t0.3\t3
5\t2\t0.1\t99
11\t5\t0.2\t1.234
"""
CURRENT = """\
version 3
run General-0-20240101-10:00:00-1
attr configname General
itervar load 0.9
config network "a \\"quoted\\" name"

vector 0 net.a queueingTime:vector ETV
attr title "queueing time, vector"
vector 1 net.b queueingTime:vector TV
vector 2 net.a busy:vector ETV
1\t0.2\t1.234
1\t0.25\tnan
2\t3\t0.1\t1
0\t1\t0.1\t0.5
0\t9\t0.3\t3
"""


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (OLDEST, None),
        (OLD, "queueing time (sec)"),
        (OLD.replace("\n", "\r\n").encode("utf-16"), "Queueing time (sec)"),
        (CURRENT, "queueingTime:vector"),
        (CURRENT.replace("\t", " "), "queueingTime"),
    ],
)
def test_vectors_of_one_name_are_merged_in_time_order(read, content, column):
    assert read(content, column) == WAITS


def test_choosing_among_vectors(read):
    assert read(CURRENT, "net.a.queueingTime") == [0.5, 3]
    assert read(CURRENT, "queueingTime", where=["module=net.a", "time>0.2"]) == [3]
    second_run = "run Two\nvector 5 net.a busy:vector TV\nvector 0 net.a x TV\n5 0 7\n0 0 8\n"
    assert read(CURRENT + second_run, "busy") == [1, 7]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (CURRENT, None, "one of 'queueingTime:vector', 'busy:vector'"),
        (CURRENT, "bussy", "no vector 'bussy'"),
        (CURRENT + "0\t10\t0.4", "queueingTime", "line 16: the line is cut off"),
        (CURRENT + "0\t10\t0.4\t1,5\n", "queueingTime", "line 16: '1,5' is not a number"),
        (CURRENT + "0\t10\t0.4\tinf\n", "queueingTime", "line 16: 'inf'"),
        (CURRENT + "8\t10\t0.4\t1\n", "busy", "line 16: vector 8 is not declared"),
        (CURRENT + "oops\n", "busy", "line 16: 'oops' is no entry"),
        ("version 3\nrun A\nscalar net.a x 1\n", None, "holds OMNeT.. scalars"),
        ("version 3\nrun A\n", None, "has no vectors"),
    ],
)
def test_faults_in_vectors(read, content, column, message):
    with pytest.raises(ValueError, match=message):
        read(content, column)


@pytest.mark.usefixtures("small_blocks")
def test_long_vectors_are_merged_across_blocks(read):
    rng = np.random.default_rng(3)
    values, modules = rng.random(3000).tolist(), rng.integers(3, size=3000)
    declared = [f"vector {module} m{module} wait TV\n" for module in range(3)]
    rows = [f"{modules[time]} {time} {values[time]}\n" for time in modules.argsort(kind="stable")]
    assert read("".join(["version 2\nrun A\n", *declared, *rows])) == values
