"""Small panels with known returns, to be written under any vendor's column names."""

from datetime import date

import numpy as np
import polars as pl

from tests.workspace import month_ends


def bars(n_entities=4, n_periods=30, monthly=False):
    """Price bars. The first entity splits ten for one at its tenth date, which only `close` and its like show."""
    chance = np.random.default_rng(0)
    days = pl.date_range(date(2021, 1, 4), date(2025, 1, 1), eager=True)
    days = month_ends(n_periods) if monthly else days.filter(days.dt.weekday() < 6).head(n_periods).to_list()
    frames = []
    for number in range(n_entities):
        ret = chance.normal(0, 0.02, n_periods).round(6)
        adjusted = 20.0 * (number + 1) * np.cumprod(1 + ret)
        factor = np.where((np.arange(n_periods) < 9) & (number == 0), 10.0, 1.0)
        close = adjusted * factor
        previous = close / (1 + ret)
        opening = previous * (1 + chance.normal(0, 0.002, n_periods))
        columns = {
            "code": f"S{number:02d}",
            "number": 600_000 + number,
            "date": days,
            "open": opening,
            "high": np.maximum(opening, close) * 1.004,
            "low": np.minimum(opening, close) * 0.996,
            "close": close,
            "previous": previous,
            "change": close - previous,
            "adjusted": adjusted,
            "factor": factor,
            "volume": chance.integers(10_000, 900_000, n_periods),
            "ret": ret,
            "percent": (100 * ret).round(4),
            "signal": chance.normal(0, 1, n_periods).round(3),
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def named(rows, header):
    """`header` is such as "Datum=date,Kurs=close": each column of the file, and the column of `rows` that it holds."""
    pairs = (cell.rpartition("=") for cell in header.split(","))
    return rows.select(pl.col(source).alias(name or source) for name, _, source in pairs).write_csv()


def economy(n_periods=60, names=("A", "B", "C", "D", "E", "F")):
    """Monthly levels: three that trend, two rates that wander, and a balance of either sign."""
    chance = np.random.default_rng(1)
    trends = [size * np.exp(np.cumsum(chance.normal(0.003, 0.003, n_periods))) for size in (15_000, 100, 240)]
    rates = [size + np.cumsum(chance.normal(0, 0.1, n_periods)) for size in (6, 3)]
    series = [*trends, *rates, chance.normal(0, 0.01, n_periods)]
    return pl.DataFrame({"date": month_ends(n_periods, 2000)} | dict(zip(names, series, strict=False)))
