import base64
import re
import runpy
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import desq
from desq.estimate import Verdict, rounded
from desq.report.advice import Finding
from desq.report.page import Page
from desq.report.results_page import page_of
from desq.usercode.loader import bundled_models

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


def values(size=5000):
    return np.random.default_rng(1).exponential(size=size)


def test_the_page_is_in_order_self_contained_and_leaves_matplotlib_alone(tmp_path):
    report = desq.analyze({EVIL: values()}, quantiles=[0.9])
    with mpl.rc_context({"text.usetex": True}):
        before = dict(mpl.rcParams), plt.get_fignums()
        report.save_html(tmp_path / "page.html")
        assert (dict(mpl.rcParams), plt.get_fignums()) == before
    page = Parsed((tmp_path / "page.html").read_text("utf-8"))

    value, low, high = rounded(report.estimate("value", 0.9))
    answer = f"90% of values of {EVIL} are under {value}; between {low} and {high} with 95%"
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


def test_a_models_page_leads_with_its_journeys_and_draws_its_day():
    with desq.watch() as watch:
        runpy.run_path(str(bundled_models()["shop"]), run_name="__main__")
    page = page_of(watch.report(), "")
    assert "shopper" in page.headlines[0] and "tills" in page.headlines[1]
    captions = " ".join(picture.caption for picture in page.figures)
    assert "Where the time of a journey goes" in captions and "by time of arrival" in captions
    assert len(Parsed(page.render()).links) == len(page.figures)


def test_a_watch_that_saw_nothing_gets_a_page():
    with desq.watch() as watch:
        pass
    assert "nothing to report" in page_of(watch.report(), "").render()


@pytest.mark.parametrize(
    ("table", "options", "lead", "plots"),
    [
        ({"a": values(9)}, {"warmup": 50}, "There is no data", 0),
        ({"a": values(1)}, {}, "This run is too short", 3),
        ({"a": values(120), "run": [*range(12)] * 10}, {"replication": "run"}, "These runs", 3),
    ],
)
def test_awkward_results_still_get_a_page(table, options, lead, plots):
    page = page_of(desq.analyze(table, column="a", **options), "")
    assert page.headlines[0].startswith(lead)
    assert len(Parsed(page.render()).links) == plots
