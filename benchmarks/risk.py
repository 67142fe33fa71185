"""Forecasts of returns against their benchmarks, in each half of the dates forecast, with init's project."""

import argparse
import tempfile
from pathlib import Path

import duckdb
import polars as pl

import quantfactor as qf
from quantfactor.cli.init import write_project
from quantfactor.forecast.scoring.return_scores import pooled_scores

_RELATIVE = {"quantile": "pinball_ratio", "shortfall": "fz0_difference", "mean": "rmse_ratio"}


def period_scores(file: Path) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder) / "quantfactor.toml"
        write_project([str(file.resolve())], project, [], False)
        summary = qf.run(project, study=["tails"], direct=True, progress=False)
        with duckdb.connect(summary.warehouse, read_only=True) as connection:
            return connection.sql("FROM period_scores").pl()


def describe(periods: pl.DataFrame) -> None:
    print(f"  {periods['date'].min()} to {periods['date'].max()}, {periods['date'].n_unique()} dates")
    for (measure, level), rows in pooled_scores(periods).partition_by("measure", "quantile", as_dict=True).items():
        found = {(method, metric): value for method, metric, value in rows["method", "metric", "value"].iter_rows()}
        relative, best = max(
            (value, method) for (method, metric), value in found.items() if metric == _RELATIVE[measure]
        )
        line = f"    {measure:9} {level or '':4} {_RELATIVE[measure]:14} {relative:7.3f} against {best:19}"
        line += f" (p = {found[best, 'dm_p_value']:.3f})"
        if measure == "quantile":
            line += f"  hits {found['model', 'hit_rate']:.2%} (p = {found['model', 'coverage_p_value']:.2f})"
            line += f", its {found[best, 'hit_rate']:.2%}"
        print(line)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="Panels of returns or prices.")
    for file in parser.parse_args().files:
        print(file.name)
        periods = period_scores(file)
        is_early = pl.col("date").rank("dense") <= pl.col("date").n_unique() // 2
        describe(periods.filter(is_early))
        describe(periods.filter(~is_early))


if __name__ == "__main__":
    main()
