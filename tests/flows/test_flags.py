"""A column of True and False marks the stocks that set the breakpoints."""

import pytest

from tests.workspace import Workspace

# A and B set the breakpoint between 1 and 2, so the upper portfolio is B, C and D.
STOCKS = {"A": (1, 0.01, True), "B": (2, 0.02, True), "C": (3, 0.03, False), "D": (4, 0.07, False)}
TEXT = "id,date,ret,bm,nyse\n" + "".join(
    f"{name},{day},{ret},{bm},{nyse}\n" for name, (bm, ret, nyse) in STOCKS.items() for day in ("2020-01", "2020-02")
)
SORT = {"model": "sort", "n_portfolios": 2, "weighting": "equal"}
RETURNS = "SELECT value FROM portfolio_returns WHERE portfolio IN ('1', '2') ORDER BY portfolio"


def test_breakpoints_come_from_the_rows_marked_true(tmp_path):
    workspace = Workspace(tmp_path).write(TEXT).configure({"value": SORT | {"breakpoints_from": "nyse"}})
    workspace.run()
    assert workspace.frame(RETURNS)["value"].to_list() == pytest.approx([0.01, 0.04])


def test_a_study_that_names_no_characteristic_passes_over_flags(tmp_path):
    workspace = Workspace(tmp_path).write(TEXT).configure({"value": SORT})
    workspace.run()
    workspace.configure({"later": SORT}).run()
    assert workspace.frame(RETURNS)["value"].to_list() == pytest.approx([0.015, 0.015, 0.05, 0.05])


def test_a_study_that_names_part_of_a_price_bar_gets_it(tmp_path):
    rows = "".join(
        f"{entity},2020-0{month},{price},{price + 1},{price - 1},{price},{volume}\n"
        for entity, volume, step in (("A", 900, 1), ("B", 800, 2), ("C", 700, 3), ("D", 600, 4))
        for month, price in ((1, 100), (2, 100 + step))
    )
    workspace = Workspace(tmp_path).write("ticker,date,open,high,low,close,volume\n" + rows).configure(values="prices")
    workspace.run()
    assert workspace.rows("FROM characteristics") == []
    workspace.configure({"value": SORT | {"by": ["volume"]}}, values="prices").run()
    assert workspace.frame(RETURNS)["value"].to_list() == pytest.approx([0.035, 0.015])
    assert workspace.rows("SELECT DISTINCT name FROM characteristics") == [("volume",)]
    assert workspace.command("status").returncode == 0
