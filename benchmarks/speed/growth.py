"""How time grows: the solver's with rows and columns, and a whole run's with periods and the window's length.

The runs are the full-size job with 1,000 stocks and no sorts. The power is the slope of log time on log size.
"""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.full_size import PROJECT, project, warm_up, write_parquet
from benchmarks.ingest import OURS, measure
from benchmarks.speed.regressions import QUANTILES, make_problem, time_ours
from benchmarks.speed.timing import Lines, Options, duration


def measure_growth(options: Options) -> Lines:
    def solver(n_rows: int, n_columns: int) -> float:
        return time_ours([make_problem(0, n_rows, n_columns)], QUANTILES, options.repeats).seconds

    yield _line("rows, at 37 columns", (1_000, 4_000, 16_000, 64_000), lambda n: solver(n, 37))
    yield _line("columns, at 4,000 rows", (10, 20, 40, 80), lambda n: solver(4_000, n))
    warm_up()
    yield _line("periods, in windows of 30", (60, 120, 240, 480), lambda n: _run(n, 30))
    yield _line("periods in each of 60 windows", (30, 60, 120, 240), lambda n: _run(n + 60, n))


def _run(n_months: int, window: int) -> float:
    with project(write_parquet, n_months, 1_000) as folder:
        (folder / "quantfactor.toml").write_text(PROJECT.replace("window = 60", f"window = {window}"))
        return measure(OURS, folder)[0]


def _line(what: str, sizes: Sequence[int], seconds_at: Callable[[int], float]) -> str:
    times = [seconds_at(size) for size in sizes]
    cells = "".join(f"{size:8,}:{duration(seconds):>9}" for size, seconds in zip(sizes, times, strict=True))
    return f"{what:32}{cells}   power {np.polyfit(np.log(sizes), np.log(times), 1)[0]:.2f}"
