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
