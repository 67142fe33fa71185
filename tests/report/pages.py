"""A report as its reader meets it, and a small project that fills every kind of section."""

from html.parser import HTMLParser

import polars as pl

from quantfactor.cli.report import run_report
from quantfactor.simulate import simulate_market

SCRIPT = "<script>alert(1)</script>"
QUOTED = "o'clock\"; -- $name {{ 7 * 7 }}"
MATHS = r"_$\frac$ 规模"
ENTITY = '<img src=x id="a" onerror=alert(1)>'
FORMULA = "=1+1"

_MARKET = simulate_market(60, 44).rows
_FIRST, _SECOND = _MARKET.filter(pl.col("date") == pl.col("date").max()).sort("market_cap")["entity"][-2:]
ROWS = _MARKET.rename({"leverage": SCRIPT, "book_to_market": MATHS}).with_columns(
    pl.col("entity").replace({_FIRST: FORMULA, _SECOND: ENTITY}),
    pl.when(pl.int_range(pl.len()) % 17 > 0).then(MATHS).alias(MATHS),
)
DATES = ROWS["date"].unique().sort().to_list()
STUDIES = {
    SCRIPT: {"model": "qr_pca", "window": 14, "bootstrap": 9, "forecast": {"quantiles": [0.1]}},
    QUOTED: {"model": "sort", "by": [MATHS], "n_portfolios": "inference", "transform": "rank", "at": [-0.4, 0.4]},
    "additive": {"model": "additive_mean", "knots": 0, "iterations": 2},
    "premia": {"model": "fama_macbeth"},
    "latent": {
        "model": "pca",
        "window": 30,
        "max_factors": 3,
        "forecast": {"targets": [ENTITY, FORMULA], "lags": 1, "quantiles": [0.2, 0.8]},
    },
}


class Page(HTMLParser):
    """`text` is all that can be read. Each of `figures` has a title, its text, its table's rows and its SQL."""

    def __init__(self, html):
        super().__init__()
        self.html, self.figures, self.tags, self.ids = html, [], set(), []
        self._words, self._open, self._section = [], [], None
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.ids += [value for name, value in attributes if name == "id"]
        self._open.append(tag)
        if tag == "section":
            self._section = self.ids[-1]
        elif tag == "figure":
            kind = dict(attributes)["class"]
            self.figures.append({"section": self._section, "kind": kind, "title": "", "sql": "", "rows": []})
        elif tag == "tr":
            self.figures[-1]["rows"].append([])

    def handle_endtag(self, tag):
        del self._open[len(self._open) - 1 - self._open[::-1].index(tag) :]

    def handle_data(self, data):
        if self._open[-2:] == ["figcaption", "b"]:
            self.figures[-1]["title"] += data
        elif self._open[-1:] == ["pre"]:
            self.figures[-1]["sql"] += data
        elif self._open[-1:] in (["td"], ["th"]):
            self.figures[-1]["rows"][-1].append(data)
        if self._open[-1:] not in (["pre"], ["style"]):
            self._words.append(data)

    def figure(self, title, section=None):
        return next(each for each in self.figures if each["title"] == title and section in (None, each["section"]))


def report_of(workspace):
    return Page(run_report(workspace.project, None).read_text(encoding="utf-8"))
