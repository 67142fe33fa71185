"""Value-weighted deciles beside tidyfinance and alphalens-reloaded, and the search for a count beside one sort.

Each program starts from its own prepared input in memory: a `Panel` for ours, and for the peers a frame whose returns
are already paired with their signals. Our time from the raw frame is given too.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import sorts_peers
from benchmarks.sorts_peers import best_of
from quantfactor import Panel, PortfolioSort


def paired_rows(n_months: int, n_stocks: int) -> pl.DataFrame:
    """Sorted by stock and then by date, as CRSP is."""
    random, size = np.random.default_rng(0), n_months * n_stocks
    dates = pl.date_range(date(1975, 1, 1), date(2500, 1, 1), "1mo", eager=True).dt.month_end().head(n_months)
    signal = random.standard_normal(size)
    return pl.DataFrame(
        {
            "entity": np.repeat(np.arange(10_000, 10_000 + n_stocks), n_months),
            "date": dates.gather(np.tile(np.arange(n_months), n_stocks)),
            "ret": 0.003 * signal + 0.08 * random.standard_t(4, size),
            "signal": signal,
            "weight": random.lognormal(6, 2, size),
        }
    )


def time_peers(python: str, rows: pl.DataFrame, repeats: int) -> dict[str, tuple[float, list[float]]]:
    with tempfile.TemporaryDirectory() as folder:
        rows.write_parquet(path := Path(folder, "rows.parquet"))
        command = [python, "-P", sorts_peers.__file__, str(path), str(repeats)]
        lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return {name: (seconds, means) for name, seconds, means in map(json.loads, lines)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--peers", default=sys.executable, help="a Python that has the two peers and pyarrow")
    parser.add_argument("--months", type=int, default=549, help="periods")
    parser.add_argument("--stocks", type=int, default=4_000, help="in each period")
    parser.add_argument("--repeats", type=int, default=3, help="the best time is kept")
    options = parser.parse_args()
    rows, repeats = paired_rows(options.months, options.stocks), options.repeats
    preparing, panel = best_of(
        lambda: Panel.from_frame(rows, value="ret", weight="weight", timing="lagged_characteristics"), repeats
    )
    deciles = PortfolioSort("signal", 10, "value", breakpoints="interpolated", ties="upper")
    ours, means = best_of(lambda: deciles.fit(panel).returns.mean(axis=0), repeats)
    print(f"{len(rows):,} rows. quantfactor: {ours:.3f} s to sort, after {preparing:.3f} s to prepare the panel")

    peers = time_peers(options.peers, rows, repeats)
    for name in ("tidyfinance", "alphalens"):
        if name not in peers:
            print(f"{name}: skipped, since {options.peers} does not have it")
            continue
        seconds, theirs = peers[name]
        print(
            f"{name}: {seconds:.2f} s, {seconds / ours:.1f} times our sort, {seconds / (ours + preparing):.1f} times "
            f"with our preparation; mean returns differ by {np.abs(means - theirs).max():.1e}"
        )
    search = PortfolioSort("signal", "inference", "value", at=(-1.645, 1.645), max_portfolios=400)
    searching, count = best_of(lambda: search.fit(panel).n_portfolios, repeats)
    print(f"Searching to 400 portfolios, then sorting into {count}: {searching:.2f} s, {searching / ours:.1f} sorts")


if __name__ == "__main__":
    main()
