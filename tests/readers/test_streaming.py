"""Large files: Arrow's blocks agree with the rows, faults keep their line, and memory is fixed."""

import csv
import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import desq
from desq.readers.text import encodings

WAITS = np.random.default_rng(1).exponential(size=4000).tolist()
DEEP = 3001  # the line of a fault

pytestmark = pytest.mark.usefixtures("small_blocks")


def log(inserted=None, separator=","):
    lines = ["id,who,wait", *(f'{number},"Al",{wait}' for number, wait in enumerate(WAITS))]
    lines[DEEP - 1 : DEEP - 1] = [inserted] if inserted is not None else []
    return "\n".join([*lines, ""]).replace(",", separator)


@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
@pytest.mark.parametrize("inserted", [None, "", "   ", ",,", '# a "note', "7,Al,NA", "7,Al,n.a."])
def test_harmless_lines_deep_in_a_file(read, inserted, separator):
    assert read(log(inserted, separator), "wait") == WAITS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends_that_fall_between_blocks(read, end, encoding):
    assert read(log().replace("\n", end).encode(encoding), "wait") == WAITS
    with pytest.raises(ValueError, match=f"line {DEEP}:"):
        read(log("7,Al,x").replace("\n", end).encode(encoding), "wait")


@pytest.mark.parametrize("inserted", ["id,who,wait", '"id","who","wait"', "Subtotal,,99.5"])
def test_rows_that_are_not_data_deep_in_a_file(read, inserted):
    assert read(log(inserted), "wait", warns=f"Line {DEEP} ") == WAITS


@pytest.mark.parametrize(
    ("inserted", "message"),
    [
        ("7,Al,oops", ": 'oops'"),
        ("7,Al,inf", ": 'inf'"),
        ('7,Al,"1,5"', ": '1,5'"),
        ("7,Al,5 min", ": '5 min'"),
        ("7,1.5", " has 2 cells"),
        ("7,Al,1,5", " has 4 cells"),
        ('7,"Al,1.5', " opens a quote"),
    ],
)
def test_a_fault_deep_in_a_file_keeps_its_line(read, inserted, message):
    with pytest.raises(ValueError, match=f"line {DEEP}{message}"):
        read(log(inserted), "wait", where="who=Al")


def test_lines_are_counted_across_blank_rows_and_quoted_line_ends(read):
    text = log("7,Al,oops").replace('"Al"', '"A\nl"').replace("\n1", "\n\n1")
    with pytest.raises(ValueError, match=f"line {text[: text.index('oops')].count(chr(10)) + 1}:"):
        read(text, "wait")


def test_a_change_of_encoding_deep_in_a_file(read):
    content = log("7,Zoë,1.5").encode("cp1252") + "8,Zoë,2.5\n".encode()
    assert read(content, "wait", where="who=zoë") == [1.5, 2.5]


def test_the_decimal_mark_may_first_show_deep_in_a_file(read):
    assert read("id\twait\n" + "1\t0\n" * 5000 + "1\t2,5\n" + "1\t0\n" * 99, "wait")[5000] == 2.5
    with pytest.raises(ValueError, match=r"line 5002: '2.500'"):
        read("id;wait\n" + "1;0\n" * 5000 + "1;2.500\n" + "1;0\n" * 99, "wait")


def test_a_bare_column_may_first_show_its_decimal_comma_deep_in_the_file(read):
    assert read("wait\n" + "0\n" * 5000 + "2,5\n" + "0\n" * 99)[5000] == 2.5


def test_a_line_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(encodings, "BLOCK", 1 << 20)
    assert read(f"note,wait\n{'x' * 2_000_000},1.5\ny,2.5\n", "wait") == [1.5, 2.5]
    with pytest.raises(ValueError, match="line 3 is longer than the limit of 4 MB"):
        read("wait\n1.5\n" + "7" * 5_000_000)
    with pytest.raises(ValueError, match="line 1 has more than the limit of 50,000 columns"):
        read(("1," * 60_000 + "\n") * 2)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    rows=st.lists(
        st.tuples(
            st.text('ab ,;"\n\té#', max_size=8),
            st.floats(allow_nan=False, allow_infinity=False) | st.none(),
        ),
        min_size=1,
        max_size=12,
    ),
    repeats=st.sampled_from([1, 300]),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
@pytest.mark.filterwarnings("ignore:.*(sorted|sum of)")
def test_what_the_csv_module_writes_is_read_back(
    write, rows, repeats, separator, quoting, encoding
):
    rows = [("first", 0.5), *rows * repeats]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([("id", "note", "wait"), *((1, *row) for row in rows)])
    values = desq.read_series(write(text.getvalue().encode(encoding)), "wait")
    assert values.tolist() == [wait for _, wait in rows if wait is not None]


def test_ten_times_the_rows_take_no_more_memory(write, monkeypatch):
    monkeypatch.setattr(encodings, "BLOCK", 1 << 16)

    def peak(copies):
        header, body = log().split("\n", 1)
        path = write(f"{header}\n{body * copies}")
        tracemalloc.start()
        try:
            found = desq.analyze(path, column="wait", warmup=None).estimate("wait")
            assert found.n == copies * len(WAITS)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(5)  # loads the kernels
    assert peak(100) < 1.25 * peak(10)
