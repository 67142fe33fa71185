"""Simulated monthly macro series, as the levels that FRED-MD's transformation codes make stationary."""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.simulate.market import autoregression, student

_N_FACTORS = 3
_CODES = (5, 5, 2, 6, 1, 4, 7, 3)


@dataclass(frozen=True, eq=False)
class Macro:
    """`levels` and `values` are months by series. Each series' code turns its levels into its values."""

    codes: tuple[int, ...]
    levels: Floats
    values: Floats


def simulate_macro(n_series: int = 40, n_months: int = 180, seed: int = 0) -> Macro:
    """Simulate monthly macro series like FRED-MD's, from three persistent factors and errors with fat tails.

    The series take turns among McCracken and Ng's seven transformation codes. Each series' levels are built so that
    its code recovers its stationary values.

    Parameters
    ----------
    n_series : int, default 40
        The number of series, N.
    n_months : int, default 180
        The number of months, T.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    macro
        It has `codes`, a tuple with each series' transformation code; `levels` (T, N), as a file would hold them; and
        `values` (T, N), the transformed series that follow the factor model.

    Examples
    --------
    >>> from quantfactor.simulate.macro import simulate_macro
    >>> macro = simulate_macro(n_series=4, n_months=60)
    >>> macro.codes, macro.values.shape
    ((5, 5, 2, 6), (60, 4))
    """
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
