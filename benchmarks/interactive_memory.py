"""Time and peak memory of the interactive quantile model: `python benchmarks/interactive_memory.py`.

The panel is simulated, with two regressors for each entity, unless `--prices` names a wide file of prices.
"""

import argparse
import resource
import sys
import time

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from quantfactor import InteractiveQuantile
from quantfactor.panel.panel import Panel
from quantfactor.simulate.ando_bai import scale_factor
from quantfactor.solver.alternation import compile_alternation

MOST_BYTES = 2e9


def read_returns(path: str) -> Panel:
    """The file has dates in its first column, and a column of prices for each stock."""
    prices = pl.read_csv(path, infer_schema=False)[:, 1:].cast(pl.Float64, strict=False).to_numpy()
    return Panel.from_arrays(np.diff(prices, axis=0) / prices[:-1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--entities", type=int, default=6000, help="of the simulated panel")
    parser.add_argument("--periods", type=int, default=500, help="of the simulated panel")
    parser.add_argument("--prices", help="a wide CSV file to fit in its place")
    parser.add_argument("--quantiles", type=float, nargs="+", default=[0.05, 0.5, 0.95], help="each is fitted in turn")
    parser.add_argument("--factors", type=int, help="in place of the criterion")
    parser.add_argument("--draws", type=int, help="also run the sampler, with so many draws in each chain")
    options = parser.parse_args()
    panel = read_returns(options.prices) if options.prices else scale_factor(options.entities, options.periods).panel
    settings = {"method": "bayes", "draws": options.draws} if options.draws else {}
    n_factors = "ic" if options.factors is None else options.factors
    compile_alternation()
    for quantile in options.quantiles:
        model = InteractiveQuantile(quantile, n_factors=n_factors, **settings)
        start = time.process_time()
        with threadpool_limits(1):
            fit = model.fit(panel)
        print(f"{fit!r}; {time.process_time() - start:.0f} s of CPU time. {fit.message or ''}", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory of the whole process: {peak / 1e9:.2f} GB.")
    return int(peak > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main())
