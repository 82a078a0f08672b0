"""Filters, durations between two columns, and the warning about sorted values."""

import numpy as np
import pytest

LOG = """\
resource,load,arrival,wait
nurse,0.50,1,4
Doctor,0.9,2,oops
NURSE ,0.9,3,1
porter,NA,4,7
doctor,0.5,5,2
"""


@pytest.mark.parametrize(
    ("where", "values"),
    [
        ("resource=nurse", [4, 1]),
        ({"resource": "nurse", "load": 0.9}, [1]),
        ({"load": 0.5}, [4, 2]),
        ({"resource": ["nurse", "porter"]}, [4, 1, 7]),
        ("resource != doctor", [4, 1, 7]),
        ("load=", [7]),
        (["arrival>2", "arrival<=4"], [1, 7]),
        (["wait!=oops", "wait>=2"], [4, 7, 2]),
    ],
)
def test_where(read, where, values):
    assert read(LOG, "wait", where=where) == values


def test_a_label_that_no_row_has_lists_those_there_are(read):
    with pytest.raises(ValueError, match="No row has 'nurs' in resource, which holds 'nurse', 'Do"):
        read(LOG, "wait", where="resource=nurs")
    assert read(LOG, "wait", where={"resource": ["porter", "cook"]}, warns="'cook'") == [7]
    with pytest.raises(ValueError, match="No row has arrival>9"):
        read(LOG, "wait", where="arrival>9")


def test_a_label_that_nearly_matches_gets_a_warning(read):
    assert read("who,wait\nAl,1\nAl.,2\n", where="who=Al", warns="'Al.' in who") == [1]


def between(read, *rows, **options):
    return read(
        "from;to\n" + "".join(f"{row}\n" for row in rows), start="from", end="to", **options
    )


@pytest.mark.parametrize(
    ("row", "duration"),
    [
        ("1.5;4", 2.5),
        ("1,5;4,25", 2.75),
        ("1700000000000000001;1700000000000000008", 7),
        ("2024-01-31 23:59:30;2024-02-01T00:01:00", 90),
        ("2024-01-31 10:00:00.000000001;2024-01-31 10:00:00.000000003", 2e-9),
        ("2024-02-28;2024-03-01", 2 * 86_400),
        ("0001-01-01 00:00:00;0001-01-01 00:00:05", 5),
        ("2024-03-31T01:30:00+01:00;2024-03-31T03:30:00+02:00", 3600),
        ("2024-03-31 01:30:00 UTC;2024-03-30 23:00:00 -03:30", 3600),
        ("31/01/2024 23:00;01/02/2024 01:00", 7200),
        ("1/31/24 11:00 PM;2/1/24 12:30 AM", 5400),
        ("01/02/2024 10:00;01/02/2024 10:05", 300),
        ("01.02.2024 10:00:00,5;02.02.2024 10:00:01", 86_400.5),
        ("31 Jan 2024 10:00;Feb 1, 2024 10:00", 86_400),
        ("08:00;08:05", 300),
        ("08:00:00;08:05:30.5", 330.5),
    ],
)
def test_durations(read, row, duration):
    assert between(read, row, row.split(";")[0] + ";NA") == [pytest.approx(duration, rel=1e-12)]


def test_dates_that_read_two_ways_are_not_guessed(read):
    row = "01/02/2024 10:00;02/02/2024 10:00"
    with pytest.raises(ValueError, match=r"line 2: '02/02/2024 10:00' in to .* dates='day-first'"):
        between(read, row)
    assert between(read, row, dates="day-first") == [86_400]
    assert between(read, row, dates="month-first") == [31 * 86_400]
    assert between(read, row, "13/02/2024 10:00;13/02/2024 10:01") == [86_400, 60]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["1;2", "5;3"], "line 3: '3' in to is before its start, 5"),
        (["10:50;10:10"], "line 2: .* before its start"),
        (["2024-01-01 10:00Z;2024-01-01 11:00"], "line 2: .* without a time zone"),
        (["2024-01-01;2024-01-02", "soon;2024-01-02"], "line 3: 'soon' in from is not a time"),
        (["2024-01-01;2024-02-30"], "line 2: '2024-02-30' in to is no date"),
        (["13/01/2024;14/01/2024", "01/13/2024;01/14/2024"], "line 3: .* when read day-first"),
        (["2024-01-01 10:00;2024-01-01 77:00"], "line 2: .* is not a time"),
        (["1;inf"], "line 2: .* not a finite number"),
        (["1 min;90 s"], "line 2: '90 s' in to .* unit"),
    ],
)
def test_faults_in_times(read, rows, message):
    with pytest.raises(ValueError, match=message):
        between(read, *rows)


def test_serial_dates_and_times_past_midnight_give_seconds_and_say_so(read):
    assert between(read, "45352.25;45352.75", warns="serial dates") == [43_200]
    assert between(read, "23:50;00:10", warns="next day") == [1200]


def lines(values):
    return "".join(f"{value}\n" for value in values)


VALUES = np.random.default_rng(2).exponential(size=2000)


@pytest.mark.parametrize(
    "values",
    [
        np.sort(VALUES),
        np.sort(VALUES[:10])[::-1],
        np.sort(VALUES.round()),
        np.sort(VALUES > 1).astype(int),
        np.sort(VALUES.reshape(4, -1)).ravel(),
    ],
)
def test_sorted_values_get_a_warning(read, values):
    assert read(lines(values), warns="sorted") == values.tolist()


@pytest.mark.parametrize("values", [VALUES, [1, 2, 3], [5] * 500, [0] * 500 + [1]])
def test_other_values_get_none(read, values):
    assert read(lines(values)) == list(values)
