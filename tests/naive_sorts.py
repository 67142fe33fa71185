"""Portfolio sorts written the slow, plain way, and panels with ties and gaps to try them on."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from quantfactor import Panel

NAMES = ("a", "b", "x", "flag")


@dataclass
class Data:
    """Periods by entities. `a` and `b` have ties, `x` has none, and `flag` is 0 or 1."""

    y: np.ndarray
    w: np.ndarray
    z: dict

    @property
    def panel(self):
        return Panel.from_arrays(self.y, np.stack([*self.z.values()], axis=-1), names=[*self.z], weights=self.w)

    def periods(self):
        return [Data(y, self.w[t], {name: z[t] for name, z in self.z.items()}) for t, y in enumerate(self.y)]


def generate(n_periods=12, n_entities=70, gaps=0.06):
    random, shape = np.random.default_rng(0), (n_periods, n_entities)
    a = random.normal(size=shape).round(1)
    b = (0.4 * a + random.normal(size=shape)).round(1)
    x, flag = 0.5 * a + random.normal(size=shape), 1.0 * (random.random(shape) < 0.6)
    y = 0.02 * a - 0.01 * b + 0.01 * x + random.normal(0, 0.05, shape) + random.normal(0, 0.03, (n_periods, 1))
    w = random.lognormal(size=shape)
    for array in (a, b, x, flag, y, w):
        array[random.random(shape) < gaps] = np.nan
    return Data(y, w, dict(zip(NAMES, (a, b, x, flag), strict=True)))


def edges(values, count, breakpoints="order"):
    """`count` is a number of portfolios, or a list of percentiles."""
    ordered = sorted(values)
    shares = [Fraction(j, count) for j in range(1, count)] if isinstance(count, int) else map(Fraction, map(str, count))
    if breakpoints == "order":
        return [ordered[max(math.floor(len(ordered) * share), 1) - 1] for share in shares]
    positions = [(len(ordered) - 1) * share for share in shares]
    spans = [(ordered[math.floor(at)], ordered[math.ceil(at)], at % 1) for at in positions]
    return [low + float(part) * (high - low) for low, high, part in spans]


def place(value, cuts, ties="lower"):
    return sum(cut < value if ties == "lower" else cut <= value for cut in cuts)


def ranked(period, by):
    return [i for i in range(len(period.y)) if not any(math.isnan(period.z[name][i]) for name in by)]


def assign(period, by, counts, combine="independent", breakpoints="order", ties="lower", breakpoints_from=None):
    """Each sorted entity's interval of each characteristic."""
    cells = dict.fromkeys(ranked(period, by), ())
    setters = [i for i in cells if breakpoints_from is None or period.z[breakpoints_from][i] == 1]
    for name, count in zip(by, counts, strict=True):
        z, cuts = period.z[name], {}
        for cell in set(cells.values()):
            peers = [z[i] for i in setters if combine != "dependent" or cells[i] == cell]
            cuts[cell] = edges(peers, count, breakpoints)
        cells = {i: (*cell, place(z[i], cuts[cell], ties)) for i, cell in cells.items()}
    return cells


def weights_of(period, weighting):
    return period.w if weighting == "value" else np.ones(len(period.y))


def cell_means(cells, shape, y, w):
    means = np.full(shape, np.nan)
    for cell in product(*map(range, shape)):
        if inside := [i for i in cells if cells[i] == cell and not math.isnan(y[i] + w[i])]:
            means[cell] = sum(w[i] * y[i] for i in inside) / sum(w[i] for i in inside)
    return means


def sort(data, by, counts, weighting="equal", **rules):
    """Periods by the intervals of each characteristic."""
    shape = [count if isinstance(count, int) else len(count) + 1 for count in counts]
    return np.array(
        [
            cell_means(assign(period, by, counts, **rules), shape, period.y, weights_of(period, weighting))
            for period in data.periods()
        ]
    )


def least_squares(x, y, w):
    root = np.sqrt(w)
    return np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0]


def newey_west(scores, lags):
    """The Bartlett-weighted sum of the products of `scores`, in which a missing period is zero."""
    time = np.arange(len(scores))
    kernel = np.maximum(1 - abs(time[:, None] - time) / (lags + 1), 0)
    return np.nan_to_num(scores).T @ kernel @ np.nan_to_num(scores)


def row(frame, name, term=None):
    [found] = (frame.filter(name=name) if term is None else frame.filter(name=name, term=term)).to_dicts()
    return found
