"""A small project whose last month is yet to come."""

import time

import polars as pl

from quantfactor.simulate.market import simulate_market
from tests.workspace import Workspace

ROWS = simulate_market(40, 12, seed=2).rows
DATES = ROWS["date"].unique().sort().to_list()
EARLIER, NEWEST = ROWS.filter(pl.col("date") < DATES[-1]), ROWS.filter(date=DATES[-1])
STUDIES = {
    "tails": {"model": "qr_pca", "quantiles": [0.25], "n_factors": 1, "window": 6},
    "sort": {"model": "sort", "by": ["leverage"], "n_portfolios": 2},
}


def prepared(folder, rows=EARLIER, **dataset):
    return Workspace(folder).write(rows).configure(STUDIES, **dataset)


def eventually(find, seconds=180):
    """What `find` returns, once that is true. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found
