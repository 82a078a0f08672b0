"""Text files as people save them: the right values, or a message with the line and the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest

WAITS = [0.5, 12.25, 3.0]
CLEAN = "id,who,wait\n1,Zoë,0.5\n2,Al,12.25\n3,Bo,3\n"

SAME = {
    "clean": CLEAN,
    "byte-order mark": "\ufeffwait,id\n0.5,1\n12.25,2\n3,3\n",
    **{
        name: CLEAN.encode(name)
        for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "cr lf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  id  who    wait\n   1  Zoë     0.5 \n   2\tAl   12.25\n   3  Bo      3\n",
    "underlined": "id  who  wait\n--  ---  -----\n1   Zoë  0.5\n2   Al   12.25\n3   Bo   3\n",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas in tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'id,wait\n1,"0,5"\n2,"12,25"\n3,3\n',
    "one column of decimal commas": "wait\n0,5\n12,25\n3,0\n",
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "stray spaces": " id , who , Wait \n1 , Zoë , 0.5 \n2, Al,\xa012.25\n3, Bo, 3\n",
    "space before quotes": 'id, who, wait\n1, "Doe, Z", 0.5\n2, "Al", 12.25\n3, "B, o" , 3\n',
    "capitals": CLEAN.upper(),
    "title": "Clinic model, run of 3 May\n\n" + CLEAN,
    "padded title": "Clinic model,,\nSeed,42,\n,,\n" + CLEAN,
    "settings": "Seed:,42\nServers:,3\nwho,wait\nZoë,0.5\nAl,12.25\nBo,3\n",
    "settings and a gap": "Seed,42\nServers,3\n\nwho,wait\nZoë,0.5\nAl,12.25\nBo,3\n",
    "title over one column": "Clinic model\nwait\n0.5\n12.25\n3\n",
    "groups over the header": "Patient,,Times\n" + CLEAN,
    "units under the header": CLEAN.replace("wait\n", "wait\n,,(min)\n"),
    "comments": "# made by 'sim\"\n" + CLEAN.replace("\n2", '\n# "halfway\n2'),
    "header in a comment": "# clinic\n# time wait\n1 0.5\n2 12.25\n3 3\n",
    "ticket numbers": "ticket,wait\n#1,0.5\n#2,12.25\n#3,3\n",
    "blank rows": "\n\n" + CLEAN.replace("\n2", "\n\n  \n,,\n2") + "\n,,\n\n",
    "separator after rows": "id,wait\n1,0.5,\n2,12.25,\n3,3,\n",
    "separator after the header": "id,wait,\n1,0.5\n2,12.25\n3,3\n",
    "quoted line ends": 'note,wait\n"a\n1,2\n# b",0.5\n"say ""hi""",12.25\n5" pipe,3\n',
    "row names of R": '"who" "wait"\n"1" "Z Z" 0.5\n"2" "Al" 12.25\n"3" "Bo" 3\n',
    "row names of R, one column": '"wait"\n"1" 0.5\n"2" 12.25\n"3" 3\n',
    "a date as the title": "2024-05-03\n" + CLEAN,
    "a long banner": "# # # # # # # # # # # # # # # # # # # # # # # # # # # # # #\n" * 3000 + CLEAN,
    "a Markdown table": "| id | wait |\n|---|---:|\n| 1 | 0.5 |\n| 2 | 12.25 |\n| 3 | 3 |\n",
    "missing cells": "id,wait\n0,NA\n1,0.5\n2,\n3,n/a\n4,12.25\n5,NaN\n6,#N/A\n7,3\n8,None\n",
    "units": "id,wait\n1,0.5 min\n2,12.25 min\n3,3min\n",
    "clock durations": "id,wait\n1,0:00:00.5\n2,0 days 00:00:12.250000\n3,00:00:03\n",
    "exponents and odd digits": "id,wait\n1,5E-1\n2,１２.２５\n3,+3.\n",
    "numpy's repr": "id,wait\n1,np.float64(0.5)\n2,np.float64(12.25)\n3,3\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_as_a_clean_one(read, name):
    assert read(SAME[name], "wait") == WAITS


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n12.25\n3\n",
        "NA\n0.5\n\n12.25\n3",
        "0,5\n12,25\n3\n\n",
        "Waits at the desk\n\n0.5\n12.25\n3\n",
        "wait, in minutes\n0.5\n12.25\n3\n",
        "# wait\n5.000e-01\n1.225e+01\n3.000e+00\n",
        "who,wait\nZoë,0.5\nAl,12.25\nBo,3\n",
        "who,wait,notes\nZoë,0.5,\nAl,12.25,\nBo,3,\n",
        "Zoë,0.5\nAl,12.25\nBo,3\n",
        "2024-01-01 10:00,0.5\n2024-01-01 10:01,12.25\n2024-01-01 10:02,3\n",
        ",wait\n0,0.5\n1,12.25\n2,3\n",
        ",0\n0,0.5\n1,12.25\n2,3\n",
        "Unnamed: 0,wait\n0,0.5\n1,12.25\n2,3\n",
        '"","x"\n"1",0.5\n"2",12.25\n"3",3\n',
        "0.5,12.25,3\n",
        "0.5 12.25 3",
        "[0.5, 12.25, 3]\n",
    ],
)
def test_the_only_column_of_numbers_needs_no_name(read, content):
    assert read(content) == WAITS


def test_a_zipped_file(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("out/waits.csv", CLEAN)
    assert read(packed.getvalue(), "wait") == WAITS


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("7,0.5\n8,12.25\n9,3\n", "2"),
        ("0,1\n7,0.5\n8,12.25\n9,3.0\n", "1"),
        ("time,10,20\n7,1,0.5\n8,1,12.25\n9,1,3\n", "20"),
        ("wait,wait\n7,0.5\n8,12.25\n9,3\n", "2"),
        ("Wait,wait\n7,0.5\n8,12.25\n9,3\n", "wait"),
        ("id,Wait Time\n7,0.5\n8,12.25\n9,3\n", "wait_time"),
        ("id;ожидание\n7;0,5\n8;12,25\n9;3\n".encode("cp1251"), "Ожидание"),
        ("id,等待\n7,0.5\n8,12.25\n9,3\n".encode("gbk"), "等待"),
        ("id,dure\u0301e\n7,0.5\n8,12.25\n9,3\n", "durée"),
    ],
)
def test_naming_a_column(read, content, column):
    assert read(content, column) == WAITS


@pytest.mark.parametrize(
    ("ending", "line"),
    [
        ("Total,,15.75\n", 5),
        ("6,Total,15.75\n", 5),
        ("\nMean,,5.25\nMax,,12.25\n", 7),
        ("(3 rows affected)\n", 5),
        ("Source: the clinic,,\n", 5),
        ("id,who,wait\n", 5),
        ("#4,Cy,9\n", 5),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_warning(read, ending, line):
    assert read(CLEAN + ending, "wait", warns=f"Line {line} .* left out") == WAITS


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("who\twait\n1\tZ\t0.5\n2\tAl\t12.25\n3\tBo\t3\n", "taken as row names"),
        ("about 1.5\n0.5\n12.25\n3\n", r"Line 1 \(about 1.5\) is taken as the header"),
        ("wait\noops\n0.5\n12.25\n3\n", r"Line 2 \(oops\) is taken as the header"),
    ],
)
def test_a_doubtful_header_gets_a_warning(read, content, warning):
    assert read(content, warns=warning) == WAITS


def test_words_that_look_like_totals_may_be_data(read):
    assert read("who,wait\nAl,0.5\nBo,12.25\nMax,3\n") == WAITS
    assert read("kind,wait\ntotal,0.5\npart,12.25\ntotal,3\n") == WAITS


def test_a_total_without_a_label_gets_a_warning(read):
    assert len(read("3\n1\n4\n1\n5\n9\n23\n", warns="sum of the others")) == 7


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1.234,5", "2.000", "7"], [1234.5, 2000, 7]),
        (["1\u202f234,5", "2 000", "−7"], [1234.5, 2000, -7]),
        (["1'234.5", "1'234'567"], [1234.5, 1234567]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
    ],
)
def test_marks_between_thousands(read, cells, values):
    assert read("id;cost\n" + "".join(f"1;{cell}\n" for cell in cells), "cost") == values


@pytest.mark.parametrize(
    ("content", "as_point", "as_comma"),
    [
        ("id;wait\n1;7\n2;1.234\n", 1.234, 1234),
        ("id;wait\n1;7\n2;1,234\n", 1234, 1.234),
        ('id,wait\n1,7\n2,"1,234"\n', 1234, 1.234),
        ("id;wait\n0,5;7\n2;1.234\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_is_not_guessed(read, content, as_point, as_comma):
    with pytest.raises(ValueError, match=r"line 3: '1.234' in wait .* decimal='comma'"):
        read(content, "wait")
    assert read(content, "wait", decimal="point") == [7, as_point]
    assert read(content, "wait", decimal=",") == [7, as_comma]


def test_two_whole_numbers_or_one_with_a_decimal_comma(read):
    with pytest.raises(ValueError, match="If each line is one number, give decimal='comma'"):
        read("1,5\n2,25\n")
    assert read("1,5\n2,25\n", decimal="comma") == [1.5, 2.25]
    assert read("1,5\n2,25\n", "2") == [5, 25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("12.25", "about 12"), "line 3: 'about 12' in wait is not a number"),
        (CLEAN.replace("0.5", "oops"), "line 2: 'oops' in wait is not a number"),
        ("wait\noops\n1.5\n", "line 2: 'oops'"),
        ("wait\n1.5\n2.5\noops\n", "line 4: 'oops'"),
        ("wait\n1.5\n#DIV/0!\n2\n", "line 3: '#DIV/0!'"),
        ("wait\n-\n1.5\n", "line 2: '-'.* give header="),
        ("who,wait\nAl,oops\nBo,1.5\nCy,2\n", "line 2: 'oops'"),
        (CLEAN.replace("12.25", "1_000"), "line 3: '1_000'"),
        (CLEAN.replace("12.25", "0x10"), "line 3: '0x10'"),
        (CLEAN.replace("12.25", "10²"), "line 3: '10²'"),
        (CLEAN.replace("12.25", "(12)"), r"line 3: '\(12\)'"),
        (CLEAN.replace("12.25", "12:30"), "line 3: '12:30' .* h:mm:ss"),
        (CLEAN.replace("12.25", "Inf"), "line 3: .* not a finite number.* where='wait<inf'"),
        (CLEAN.replace("12.25", "1e999"), "line 3: .* not a finite number"),
        (CLEAN.replace("12.25", '"12,25"'), "line 3: '12,25' .* decimal point"),
        ("id,wait\n1,5 min\n2,30 s\n", "line 3: '30 s' .* are in min"),
        ("id,wait\n1,5\n2,30%\n", "line 3: '30%' .* have none"),
        (CLEAN.replace("12.25", "12,25"), "line 3 has 4 cells where the table has 3"),
        ("id,wait\n1,0,5\n2,12,25\n3,3,0\n", "line 2 has 3 cells where the table has 2"),
        (CLEAN.replace("Al,", ""), "line 3 has 2 cells where the table has 3"),
        (CLEAN.replace("Zoë,", ""), "line 2 has 2 cells where the table has 3"),
        ("id,wait\n1,5\n2\n3,7\n", "line 3 has 1 cell where"),
        (CLEAN + "4,C", "line 5 has 2 cells .* cut off"),
        (CLEAN.replace("Al", '"Al'), "line 3 opens a quote"),
        ('who,wait\n"Al,1\n"Bo",2\n"Cy",3\n', "line 2 opens a quote"),
        ("wait,wait\n1,2\n", "2 columns named 'wait'.* 1 or 2"),
        ("id,waits,x\n1,2,3\n", "no column 'wait': give column= one of 'waits', 'id', 'x'"),
        ("1.5\n2.5\n", "no column 'wait' and no header"),
        ("id,wait\n", "no rows of data"),
        ("id,wait\n1,NA\n2,\n", "wait is empty or NA in every row"),
        ("", "is empty"),
        ("\ufeff", "no rows"),
        ("\n \n# nothing\n", "no rows"),
        (CLEAN.encode() + "4,Cy,1.5\n".encode("utf-16-le"), "line 5.* zero bytes"),
        (CLEAN.encode("utf-16") + b"4,Cy,1.5\r\n", "line 5 is not utf-16"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off or damaged"),
        (bytes(range(256)) * 9, "binary data"),
        (bytes(999), "binary data"),
        (b"SQLite format 3\0", "an SQLite database"),
        ('{"wait": [1, 2]}', "is JSON"),
    ],
    ids=lambda value: repr(value)[-40:],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "wait")


@pytest.mark.parametrize(
    ("content", "message"),
    [("wait\n#DIV/0!\n1.5\n", "line 2: '#DIV/0!'"), ("who,wait\n", "no rows of data")],
)
def test_a_fault_is_named_when_no_column_is(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_several_columns_of_numbers_are_listed(read):
    with pytest.raises(ValueError, match=r"give column= one of 'id', 'wait'\.$"):
        read(CLEAN)


def test_options_overrule_what_is_detected(read):
    assert read("7\n0.5\n12.25\n3\n", header=1) == WAITS
    assert read("1,2\n3,4\nid,wait\n1,0.5\n2,12.25\n3,3\n", "wait", header=3) == WAITS
    assert read("0,1\n7,0.5\n", "2", header="none") == [1, 0.5]
    assert read(CLEAN.replace(",", "~"), "wait", separator="~") == WAITS
    assert read("wait, min\n0,5\n12,25\n3\n", separator="none") == WAITS
    assert read(CLEAN.encode("cp500"), "wait", encoding="cp500") == WAITS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": 0}, "position as text"),
        ({"start": "id"}, "both start= and end="),
        ({"column": "wait", "start": "id", "end": "id"}, "not both"),
        ({"header": 0}, "at least 1"),
        ({"header": 99}, "no rows from line 99"),
        ({"separator": "::"}, "one ASCII character"),
        ({"decimal": ";"}, "Unknown decimal mark"),
        ({"encoding": "hex"}, "Unknown encoding"),
        ({"encoding": "ascii"}, "line 2 is not ascii"),
        ({"dates": "us"}, "day-first"),
        ({"sheet": "A"}, "has no sheets"),
        ({"where": "nurse"}, "like resource=nurse"),
        ({"where": "id>x"}, "give a number"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_paths_that_are_not_files(read, tmp_path):
    with pytest.raises(ValueError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(ValueError, match="No such file"):
        read(tmp_path / "gone.csv")
    with pytest.raises(ValueError, match="give the file's path"):
        read([1.0, 2.0])
