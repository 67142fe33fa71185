"""The running sums from which each entity's forecasts of returns are scored.

Origins are added one at a time and in order, so the digits do not depend on where one run stopped and the next began.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask
from quantfactor.forecast.returns.benchmarks import BENCHMARKS
from quantfactor.forecast.scoring.backtests import fz0, pinball

METHODS = ("model", *BENCHMARKS)
N_LAGS = 4
# The dynamic quantile regression: a constant, the last hits, the forecast, and then its response.
_WIDTH = N_LAGS + 3
_UPPER = np.triu_indices(_WIDTH)


@dataclass(frozen=True, eq=False)
class Scored:
    """The losses and hits of one origin's forecasts. A kind is a measure and level, in the order of `risk.kinds`.

    `counted` (kinds by entities) marks where every method has a loss. `losses` (methods by kinds by entities) is zero
    elsewhere. `hits` and the forecast `quantiles` are methods by levels by entities.
    """

    counted: Mask
    losses: Floats
    hits: Mask
    quantiles: Floats

    @classmethod
    def of(cls, forecasts: Floats, outcomes: Floats, levels: Floats) -> "Scored":
        """`forecasts` is methods by kinds by entities. NaN is missing."""
        quantiles, shortfalls, means = np.split(forecasts, [len(levels), 2 * len(levels)], axis=1)
        by_measure = (
            pinball(outcomes, quantiles, levels[:, None]),
            fz0(outcomes, quantiles, shortfalls, levels[:, None]),
        )
        losses = np.concatenate([*by_measure, (outcomes - means) ** 2], axis=1)
        counted = np.isfinite(losses).all(axis=0)
        hits = (outcomes < quantiles) & counted[: len(levels)]
        return cls(counted, np.where(counted, losses, 0.0), hits, quantiles)


@dataclass(frozen=True, eq=False)
class Tally:
    """Running sums, with a column for each of `entities`. `part` gives named views of the rows; see `_shapes`."""

    entities: pl.Series
    levels: Floats
    sums: Floats

    @classmethod
    def empty(cls, entities: pl.Series, levels: Floats) -> "Tally":
        return cls(entities, levels, np.zeros((sum(map(math.prod, _shapes(len(levels)).values())), len(entities))))

    @cached_property
    def part(self) -> dict[str, Floats]:
        shapes = _shapes(len(self.levels))
        blocks = np.split(self.sums, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        return {
            name: block.reshape(*shapes[name], len(self.entities)) for name, block in zip(shapes, blocks, strict=True)
        }

    def only(self, wanted: Mask) -> "Tally":
        return Tally(self.entities.filter(wanted), self.levels, self.sums.compress(wanted, axis=1))

    def over(self, entities: pl.Series, *others: "Tally") -> "Tally":
        """A tally of `entities`, which are in order, that goes on from this one's sums and those of `others`."""
        tally = Tally.empty(entities, self.levels)
        for known in (self, *others):
            kept = known.only(known.entities.is_in(entities.implode()).to_numpy())
            tally.sums[:, entities.search_sorted(kept.entities).to_numpy()] = kept.sums
        return tally

    def add(self, scored: Scored) -> None:
        part, n_levels = self.part, len(self.levels)
        counted, n_before = scored.counted[:n_levels], part["n"][:n_levels]
        np.copyto(part["first"], scored.hits, where=counted & (n_before == 0))
        # Forecasts are measured from the first one, so that a constant forecast is exactly a column of zeros.
        np.copyto(part["anchor"], scored.quantiles, where=counted & (n_before == 0))
        columns = [np.ones(counted.shape), *part["recent"], scored.quantiles - part["anchor"]]
        columns.append(scored.hits - self.levels[:, None])
        is_used = counted & (n_before >= N_LAGS)
        used = [np.where(is_used, column, 0.0) for column in columns]
        for products, row, column in zip(part["products"], *_UPPER, strict=True):
            products += used[row] * used[column]
        part["hits"] += scored.hits
        part["pairs"] += scored.hits * part["recent"][0]
        np.copyto(part["recent"], np.concatenate([scored.hits[None], part["recent"][:-1]]), where=counted)
        differences = scored.losses[0] - scored.losses[1:]
        part["n"] += scored.counted
        part["losses"] += scored.losses
        part["differences"] += differences
        part["squares"] += differences**2

    def products(self, method: int, level: int) -> Floats:
        """Each entity's cross-products, as a matrix."""
        full = np.empty((len(self.entities), _WIDTH, _WIDTH))
        full[:, *_UPPER] = full[:, *_UPPER[::-1]] = self.part["products"][:, method, level].T
        return full


def _shapes(n_levels: int) -> dict[str, tuple[int, ...]]:
    """The shape of each part of a tally, for one entity.

    `differences` and `squares` sum the model's loss less each benchmark's, and its square. `pairs` counts the hits that
    follow a hit. `first` is the first hit indicator, `anchor` the first forecast, and `recent` the latest indicators.
    `products` is the upper triangle of the dynamic quantile regression's cross-products.
    """
    n_kinds, by_level = 2 * n_levels + 1, (len(METHODS), n_levels)
    return {
        "n": (n_kinds,),
        "losses": (len(METHODS), n_kinds),
        **dict.fromkeys(("differences", "squares"), (len(BENCHMARKS), n_kinds)),
        **dict.fromkeys(("hits", "pairs", "first", "anchor"), by_level),
        "recent": (N_LAGS, *by_level),
        "products": (len(_UPPER[0]), *by_level),
    }
