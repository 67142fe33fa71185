"""Value-weighted deciles by tidyfinance and alphalens-reloaded. `sorts_speed.py` runs this in their own environment.

It reads a Parquet file whose returns are already paired with their signals, and prints a line of JSON for each peer.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

Job = Callable[[], list[float]]


def tidyfinance(path: str) -> Job:
    peer, pl = import_module("tidyfinance"), import_module("polars")
    rows = pl.read_parquet(path).rename({"entity": "permno", "ret": "ret_excess", "weight": "mktcap_lag"})

    def job() -> list[float]:
        found = peer.compute_portfolio_returns(
            rows, "signal", "univariate", breakpoint_options_main={"n_portfolios": 10}
        )
        found = found if isinstance(found, pl.DataFrame) else pl.from_pandas(found)
        return list(found.group_by("portfolio").agg(pl.col("ret_excess_vw").mean()).sort("portfolio")["ret_excess_vw"])

    return job


def alphalens(path: str) -> Job:
    """It has no value weights, so its mean by quantile is taken of weighted returns and of the weights."""
    utils, performance = import_module("alphalens.utils"), import_module("alphalens.performance")
    rows = import_module("pandas").read_parquet(path).rename(columns={"entity": "asset", "signal": "factor"})
    rows = rows.astype({"date": "datetime64[ns]"}).set_index(["date", "asset"]).sort_index()

    def job() -> list[float]:
        data = rows[["factor"]].assign(**{"1D": rows["ret"] * rows["weight"], "2D": rows["weight"]})
        data["factor_quantile"] = utils.quantize_factor(data, quantiles=10)
        means, _ = performance.mean_return_by_quantile(data, by_date=True, demeaned=False)
        return list((means["1D"] / means["2D"]).groupby(level="factor_quantile").mean())

    return job


def best_of(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The least wall time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - started)
    return min(times), result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for prepare in (tidyfinance, alphalens):
        if find_spec(prepare.__name__):
            print(json.dumps([prepare.__name__, *best_of(prepare(sys.argv[1]), int(sys.argv[2]))]))
