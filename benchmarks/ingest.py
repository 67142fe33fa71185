"""Ingest, validate and rank a full-size panel, beside a bare polars read and one DuckDB insert of the same file.

Each job runs in a process of its own, which gives its wall time and peak memory, start-up included.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

BARE = """
import duckdb, polars
rows = polars.read_csv("panel.csv")
with duckdb.connect("bare.duckdb") as connection:
    connection.execute("SET enable_progress_bar = false; CREATE TABLE panel AS SELECT * FROM rows")
"""
OURS = "import quantfactor; quantfactor.run(direct=True, progress=False)"


def write_panel(path: Path, n_months: int, n_stocks: int, n_characteristics: int) -> None:
    """Sorted by stock and then by date, as CRSP is, with a tenth of the characteristics missing."""
    random = np.random.default_rng(0)
    dates = pl.date_range(date(1975, 1, 1), date(2100, 1, 1), "1mo", eager=True).dt.month_end().head(n_months)
    with path.open("wb") as file:
        for stocks in np.array_split(np.arange(10_000, 10_000 + n_stocks), 20):
            size = len(stocks) * n_months
            columns = {
                "permno": np.repeat(stocks, n_months),
                "date": dates.gather(np.tile(np.arange(n_months), len(stocks))),
                "ret": np.maximum(0.08 * random.standard_t(4, size), -1),
                "me": random.lognormal(6, 2, size),
            }
            for number in range(n_characteristics):
                columns[f"z{number}"] = np.where(random.random(size) < 0.1, np.nan, random.standard_normal(size))
            pl.DataFrame(columns, nan_to_null=True).write_csv(file, include_header=not file.tell(), float_precision=6)


def measure(code: str, folder: Path) -> tuple[float, float]:
    """Seconds and gigabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", code], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("A job failed.")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=549)
    parser.add_argument("--stocks", type=int, default=4_000)
    parser.add_argument("--characteristics", type=int, default=36)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_panel(folder / "panel.csv", size.months, size.stocks, size.characteristics)
        (folder / "quantfactor.toml").write_text('[datasets.stocks]\nfiles = ["panel.csv"]\n')
        megabytes = (folder / "panel.csv").stat().st_size / 1e6
        print(f"{size.months * size.stocks:,} rows by {size.characteristics} characteristics, {megabytes:,.0f} MB")
        jobs = {"read_csv and one insert": BARE, "quantfactor, first run": OURS, "quantfactor, file unchanged": OURS}
        results = {name: measure(code, folder) for name, code in jobs.items()}
        bare = results["read_csv and one insert"][0]
        for name, (seconds, gigabytes) in results.items():
            print(f"{name:30}{seconds:7.1f} s{seconds / bare:7.2f} times{gigabytes:7.2f} GB")
        started = time.perf_counter()
        with (folder / "panel.csv").open("rb") as file:
            hashlib.file_digest(file, "sha256")
        print(f"{'hashing the file':30}{time.perf_counter() - started:7.1f} s")


if __name__ == "__main__":
    main()
