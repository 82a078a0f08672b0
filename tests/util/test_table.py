import math
import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from desq.estimate import Estimate, Verdict, rounded, unbounded
from desq.util.table import Numeral, Section, Table

WAIT = Estimate(4.5213, 4.2087, 4.9531, 0.95, 1000, "auto")
SHORT = Estimate(12.5, 9.0, math.inf, 0.95, 10, "auto", Verdict.TOO_SHORT)

numbers = st.floats(-1e300, 1e300)
estimates = st.builds(
    lambda three, verdict: Estimate(*np.sort(three)[[1, 0, 2]], 0.95, 9, "auto", verdict),
    st.tuples(numbers, numbers, numbers),
    st.sampled_from(Verdict),
)
cells = st.one_of(st.none(), st.text(max_size=120), numbers, st.integers(0, 10**12), estimates)


@st.composite
def tables(draw):
    columns = draw(st.lists(st.text(max_size=30), min_size=1, max_size=8))
    row = st.lists(cells, min_size=len(columns), max_size=len(columns))
    rows = draw(st.lists(row | st.builds(Section, st.text()), min_size=1, max_size=3))
    return Table(columns, rows, draw(st.text()), [draw(st.text(max_size=200))])


@given(tables(), st.sampled_from(["utf-8", "ascii", "cp1252"]))
def test_any_table_fits_is_printable_and_keeps_its_numbers_whole(table, encoding):
    text = table.text(80, encoding)
    text.encode(encoding)
    assert all(cell_len(line) <= 80 for line in text.split("\n"))
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f]", text)
    for row in table.rows:
        for cell in () if isinstance(row, Section) else row:
            if isinstance(cell, Estimate):
                value, low, high = rounded(cell)
                assert value in text
                assert f"[{low}, {high}]" in text


def test_values_and_intervals_line_up_under_their_halves_of_the_heading():
    table = Table(["name", "estimate [95% interval]"], [["desk", WAIT], ["lab", SHORT]])
    assert table.text().splitlines() == [
        "name  estimate [95% interval]",
        "----  -----------------------",
        "desk      4.52 [4.21, 4.95]",
        "lab      12.5* [9.0, inf]",
        "",
        "* too_short",
    ]


def test_a_verdict_with_a_cell_of_its_own_needs_no_mark():
    assert "*" not in Table(["wait", "verdict"], [[SHORT, SHORT.verdict]]).text()


def test_a_wide_table_stacks_intervals_and_then_repeats_its_keys():
    def lines(columns):
        header = ["name", *(f"c{i}" for i in range(columns))]
        return Table(header, [["desk", *[WAIT] * columns]]).text().splitlines()

    assert len(lines(3)) == 3
    assert lines(5)[2].split() == ["desk", *["4.52"] * 5]
    assert lines(5)[3].count("[4.21, 4.95]") == 5
    assert sum(line.startswith("desk") for line in lines(12)) == 3
    assert "".join(lines(12)).count("[4.21, 4.95]") == 12


def test_each_kind_of_cell():
    row = [np.int64(12000), 0.25, math.nan, True, None, Numeral("5%")]
    row.append(unbounded(math.nan, 0.95, 0, "auto", ""))
    shown = Table(list("abcdefg"), [row]).text().splitlines()[2]
    assert shown.split() == ["12,000", "0.25", "n/a", "True", "5%", "n/a*"]


def test_wide_characters_keep_the_columns_straight():
    lines = Table(["name", "n"], [["受付窓口", 1], ["desk", 22]]).text().splitlines()
    assert {cell_len(line) for line in lines} == {12}


def test_html_keeps_all_text_as_text():
    evil = "<script>\x1b"
    html = Table([evil], [Section(evil, evil), [evil], [Numeral(evil)]], evil, [evil]).html()
    assert "<script" not in html
    assert html.count(r"&lt;script&gt;\x1b") == 7
