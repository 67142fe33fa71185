"""Simulated monthly macro series, as the levels that FRED-MD's transformation codes make stationary."""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.simulate.market import autoregression, student

_N_FACTORS = 3
_CODES = (5, 5, 2, 6, 1, 4, 7, 3)


@dataclass(frozen=True, eq=False)
class Macro:
    """`levels` and `values` are months by series. The values are the truth that each series' code recovers."""

    codes: tuple[int, ...]
    levels: Floats
    values: Floats


def simulate_macro(n_series: int = 40, n_months: int = 180, seed: int = 0) -> Macro:
    """Three persistent factors, and errors with fat tails."""
    random = np.random.default_rng(seed)
    factors = np.column_stack([autoregression(random, n_months, 0.7, 1.0) for _ in range(_N_FACTORS)])
    errors = student(random, n_months * n_series).reshape(n_months, n_series)
    shocks = factors @ random.standard_normal((_N_FACTORS, n_series)) + errors
    codes = tuple(_CODES[series % len(_CODES)] for series in range(n_series))
    values, levels = np.empty_like(shocks), np.empty_like(shocks)
    for series, code in enumerate(codes):
        value = values[:, series] = shocks[:, series] * {5: 0.005, 6: 0.0001, 7: 0.0001}.get(code, 0.1)
        once, twice = value.cumsum(), value.cumsum().cumsum()
        undone = {1: value, 2: 5 + once, 3: 100 + twice, 4: np.exp(value)}
        if code > 4:
            undone = {5: 100 * np.exp(once), 6: 100 * np.exp(twice), 7: 100 * (1 + once).cumprod()}
        levels[:, series] = undone[code]
    return Macro(codes, levels, values)
