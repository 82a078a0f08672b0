import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from desq.report.summary import summarize

import desq
from desq.estimate import Verdict, rounded
from desq.monitors.series import Series
from desq.report.advice import Finding
from desq.report.page import Page

EVIL = "<script>\"'$\\frac${{7*7}}"


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html[html.index("</style>") :])

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def monitor(size=5000, seed=1):
    filled = desq.Monitor()
    filled.extend(np.random.default_rng(seed).exponential(size=size))
    return filled


def test_the_page_is_in_order_self_contained_and_leaves_matplotlib_alone(tmp_path):
    waits = monitor()
    report = summarize([Series(EVIL, "wait", waits)], quantiles=[0.9])
    with mpl.rc_context({"text.usetex": True}):
        before = dict(mpl.rcParams), plt.get_fignums()
        report.save_html(tmp_path / "page.html")
        assert (dict(mpl.rcParams), plt.get_fignums()) == before
    page = Parsed((tmp_path / "page.html").read_text("utf-8"))

    value, low, high = rounded(waits.quantile(0.9))
    answer = f"90% of waits at {EVIL} are under {value}; between {low} and {high} with 95%"
    parts = [answer, "Verdicts", "Results", "Plots", f"desq {desq.__version__}"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert "script" not in page.tags
    assert len(page.links) == 3
    for link in page.links:
        svg = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert not [node for node in ElementTree.fromstring(svg).iter() if "script" in node.tag]


def test_every_field_stays_text():
    html = Page(EVIL, [EVIL + "\x1b\udc80"], [Finding(Verdict.OK, EVIL)], options={EVIL: (EVIL,)})
    html = html.render(["desq", "run", "my <b>model.py"])
    assert not re.search("<script|<b>|\x1b|\udc80", html)
    assert Parsed(html).text.count(EVIL) == 5
    assert "desq run 'my <b>model.py'" in Parsed(html).text


def test_the_longest_wait_leads():
    slow = desq.Monitor()
    slow.extend([9.0] * 5000)
    series = [Series("own", "value", slow), Series("a", "wait", monitor())]
    page = summarize([*series, Series("b", "wait", slow)], quantiles=[0.5])._page()
    assert [re.search("(?:at|values of) (\\w+)", line)[1] for line in page.headlines] == [
        "b",
        "a",
        "own",
    ]


@pytest.mark.parametrize(
    ("series", "lead", "plots"),
    [
        ([], "There is nothing to report.", 0),
        ([Series("a", "wait", monitor(0))], "There is no data", 0),
        ([Series("a", "wait", monitor(9), warmup=50)], "There is no data", 0),
        ([Series("a", "wait", monitor(0), run) for run in range(12)], "There is no data", 0),
        ([Series("a", "wait", monitor(1))], "This run is too short", 3),
        ([Series("a", "wait", monitor(99, run), run) for run in range(12)], "Across 12 runs", 4),
        ([Series(f"a{i}", "value", monitor(i)) for i in range(4)], "This run is too short", 8),
    ],
)
def test_awkward_reports_still_get_a_page(series, lead, plots):
    page = summarize(series)._page()
    assert page.headlines[0].startswith(lead)
    assert len(Parsed(page.render()).links) == plots


def test_of_many_columns_the_page_leads_with_one_that_its_table_shows():
    series = [Series(f"c{i}", "value", desq.Monitor()) for i in range(70)]
    for i, each in enumerate(series):
        each.source.record(i)
    assert "values of c69 " in summarize(series)._page().headlines[0]
