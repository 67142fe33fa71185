"""The panels that both quantfactor and the package ipca are fitted to: returns (T, N) and characteristics (T, N, M)."""

import numpy as np
import pandas as pd

# By panel, the numbers of factors.
CASES = {"simulated": (1, 2), "starmine": (2,), "sp500": (1, 3)}
FILES = {"starmine": "stocks/starmine_1995.csv", "sp500": "stocks/sp500_monthly_returns.csv"}


def simulated():
    """Each period lacks up to two thirds of the entities, and has its own spread of each characteristic."""
    random = np.random.RandomState(0)
    z = random.standard_normal((20, 80, 3)) * random.uniform(0.5, 2, (20, 1, 3))
    factors = random.standard_normal((20, 1, 2)) + 0.5
    y = factors[..., 0] * (1 + z[..., 0]) + factors[..., 1] * (z[..., 1] - z[..., 0] / 2) + 0.3 * z[..., 2]
    y += random.standard_normal(y.shape)
    y[random.uniform(size=y.shape) < random.uniform(0, 2 / 3, (20, 1))] = np.nan
    return y, z


def starmine(path):
    """Eleven months of some thousands of stocks, which come and go."""
    rows = pd.read_csv(path, dtype={"id": str}).drop_duplicates(["date", "id"], keep=False)
    wide = rows.pivot(index="date", columns="id")
    names = ("size", "smi", "liq", "ret.1.0.m", "ret.12.0.m")
    return wide["ret.0.1.m"].to_numpy(float), _ranks([wide[name] for name in names])


def sp500(path):
    """The last ten years, with reversal, momentum, volatility and the highest return of a year."""
    returns = pd.read_csv(path, index_col=0)
    past = returns.shift()
    z = _ranks([past, past.shift().rolling(11).sum(), past.rolling(12).std(), past.rolling(12).max()])
    return returns.to_numpy(float)[-120:], z[-120:]


def _ranks(frames):
    return np.stack([each.rank(axis=1, pct=True).to_numpy(float) - 0.5 for each in frames], axis=2)


def load(name, find):
    """`find` gives the path of a file of real data."""
    return simulated() if name == "simulated" else {"starmine": starmine, "sp500": sp500}[name](find(FILES[name]))
