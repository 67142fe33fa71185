"""What a sorted period stores: a *record* of named arrays for the windows, and rows of `portfolio_returns`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.panel.characteristics.ranks import rank
from quantfactor.results.rows import Rows
from quantfactor.sorts.cells import COUNT, N_FIGURES, SUMS, VALUE
from quantfactor.sorts.choice import CountTable
from quantfactor.sorts.grid import breakpoints
from quantfactor.sorts.legs import is_reported
from quantfactor.sorts.period import SortedPeriod
from quantfactor.sorts.sample import PeriodSample
from quantfactor.sorts.settings import Recipe

Record = Mapping[str, NDArray[Any]]
ReturnRow = tuple[str, float, int, float, float, str | None]

# A curve is drawn at these 200ths of the characteristic's distribution, which lie closer together in the tails.
_CURVE_STEPS = np.array([1, 2, 5, *range(10, 191, 10), 195, 198, 199]), 200


def of_returns(period: SortedPeriod) -> dict[str, NDArray[Any]]:
    """The portfolios' labels and figures, with turnover and the controls' slopes if the sort has them."""
    record = {"labels": _as_array(period.labels), "figures": period.figures}
    optional = {"turnover": period.turnover, "slopes": period.slopes}
    return record | {name: each for name, each in optional.items() if each is not None and len(each)}


@lru_cache(maxsize=64)
def _as_array(labels: tuple[str, ...]) -> NDArray[np.str_]:
    return np.array(labels)


def of_curves(recipe: Recipe, period: SortedPeriod) -> dict[str, Floats]:
    """An array for each characteristic, with a row for each interval: its figures, then its upper edge.

    The figures are averaged over the other characteristics. In a dependent sort the later characteristics' edges differ
    by group, so those have no array unless they are cut by distinct value.
    """
    record = {}
    start = 0
    for position, partition in enumerate(period.grid.partitions):
        if recipe.is_additive:
            figures = period.cells[start : start + partition.count]
            start += partition.count
        else:
            cells = period.cells.reshape(*period.grid.shape, -1)
            cells = np.moveaxis(cells, position, 0).reshape(partition.count, -1, N_FIGURES)
            figures = cells.mean(axis=1)
            figures[:, SUMS] /= cells.shape[1]
        if not position or recipe.settings.combine != "dependent" or partition.values is not None:
            edges = np.append(partition.edges[0], np.inf) if partition.values is None else partition.values
            record[f"curve{position}"] = np.column_stack([figures, edges])
    return record


def of_sample(sample: PeriodSample) -> dict[str, Floats]:
    """A row per characteristic: its rank correlation with the return, then its quantiles."""
    rows = np.full((len(sample.keys), 1 + len(_CURVE_STEPS[0])), np.nan)
    known = ~np.isnan(sample.values)
    returns, *signals = rank(np.vstack([sample.values, sample.keys]).compress(known, axis=1))
    for row, keys, signal in zip(rows, sample.keys, signals, strict=True):
        if (scale := (signal @ signal) * (returns @ returns)) > 0:
            row[0] = signal @ returns / np.sqrt(scale)
        if len(keys):
            row[1:] = breakpoints(np.sort(keys), *_CURVE_STEPS, "interpolated")
    return {"sample": rows}


def of_table(table: CountTable) -> dict[str, NDArray[Any]]:
    return {"legs": table.legs, "local_slopes": table.slopes, "size": np.array(table.size), "noise": table.noise}


def as_table(record: Record) -> CountTable:
    return CountTable(record["legs"], record["local_slopes"], int(record["size"]), record["noise"])


def net_of_cost(returns: Floats, turnover: Floats, cost: float) -> Floats:
    """Returns after trading costs, or NaN if `cost` is zero. Turnover is half the amount traded, hence the 2."""
    return returns - 2 * cost * turnover if cost else np.full(returns.shape, np.nan)


def return_rows(recipe: Recipe, period: SortedPeriod) -> list[ReturnRow]:
    values = period.figures[:, VALUE]
    turnover = np.full(len(values), np.nan) if period.turnover is None else period.turnover
    net_values = net_of_cost(values, turnover, recipe.settings.cost)
    figures = np.array([values, period.figures[:, COUNT], turnover, net_values])
    return [
        (recipe.prefix + label, value, int(count), traded, net, period.reason(at))
        for at, (label, (value, count, traded, net)) in enumerate(zip(period.labels, figures.T.tolist(), strict=True))
        if is_reported(recipe, label)
    ]


def as_rows(returns: Sequence[ReturnRow]) -> Rows:
    labels, values, counts, turnover, net_values, messages = zip(*returns, strict=True)
    return Rows.of(
        len(returns),
        portfolio=list(labels),
        value=np.array(values),
        n_entities=np.array(counts, np.int32),
        turnover=np.array(turnover),
        net_value=np.array(net_values),
        message=list(messages),
    )
