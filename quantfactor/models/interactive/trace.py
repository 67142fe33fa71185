"""Traces of the sampler: a bounded record of its draws, and the few of them that a fit keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions
from quantfactor.errors import label
from quantfactor.models.interactive.design import Parameters
from quantfactor.models.latent.regressors import terms_of
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.results.statistic import Statistic

MOST_CHAINS, MOST_POINTS, MOST_ROWS = 8, 100, 500


def _evenly(total: int, most: int) -> Positions:
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.int64)


class Record:
    """Evenly spaced draws of evenly spaced rows of a matrix. Which mix worst is not known until the chains end."""

    def __init__(self, shape: tuple[int, ...], n_chains: int, n_draws: int) -> None:
        self.positions, self.rows = _evenly(n_draws, MOST_POINTS), _evenly(shape[0], MOST_ROWS)
        self.values = np.zeros((min(n_chains, MOST_CHAINS), len(self.positions), len(self.rows), shape[1]))
        self._points = {position: point for point, position in enumerate(self.positions.tolist())}

    def add(self, draw: Floats, chain: int, position: int) -> None:
        if chain < MOST_CHAINS and position in self._points:
            self.values[chain, self._points[position]] = draw[self.rows]

    def worst(self, r_hat: Floats, columns: slice) -> tuple[int, int, Floats] | None:
        """The row, the column among `columns` and the draws of the recorded parameter with the largest R-hat."""
        recorded = r_hat[self.rows, columns]
        if np.isnan(recorded).all():
            return None
        row, column = divmod(int(np.nanargmax(recorded)), recorded.shape[1])
        return int(self.rows[row]), column, self.values[:, :, row, columns][:, :, column].copy()


@dataclass(frozen=True, eq=False)
class Traces:
    """`values` has each parameter's draws, chains by points. `draws` numbers the points, from 1 after the burn-in."""

    draws: Positions
    values: dict[str, Floats]

    def frame(self) -> pl.DataFrame:
        """The columns parameter, chain, draw and value."""
        return pl.DataFrame(self._rows(), schema=["parameter", "chain", "draw", "value"], orient="row")

    def statistics(self) -> list[Statistic]:
        """Rows named `trace`. The term is the draw's number, a colon and the parameter; the method names the chain."""
        rows = self._rows()
        return [
            Statistic("trace", f"{draw}:{name}", value, method=f"chain {chain}") for name, chain, draw, value in rows
        ]

    def _rows(self) -> Sequence[tuple[str, int, int, float]]:
        return [
            (name, chain, draw, value)
            for name, chains in self.values.items()
            for chain, points in enumerate(chains.tolist(), 1)
            for draw, value in zip(self.draws.tolist(), points, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Records:
    """Of the scale, of each entity's coefficients and then loadings, and of each period's factors."""

    scale: Record
    entities: Record
    periods: Record

    def traces(self, sample: PanelMatrix, r_hat: Parameters) -> Traces:
        """The scale, and the coefficient, loading and factor value whose chains agree least."""
        terms, values = terms_of(sample), {"scale of the likelihood": self.scale.values[:, :, 0, 0]}
        by_entity = np.hstack([r_hat.coef, r_hat.loadings])
        if worst := self.entities.worst(by_entity, slice(len(terms))):
            values[f"coefficient of {sample.entities[worst[0]]} on {terms[worst[1]]}"] = worst[2]
        if worst := self.entities.worst(by_entity, slice(len(terms), None)):
            values[f"loading of {sample.entities[worst[0]]} on factor {worst[1] + 1}"] = worst[2]
        if worst := self.periods.worst(r_hat.factors, slice(None)):
            values[f"factor {worst[1] + 1}, {label(sample.dates[worst[0]])}"] = worst[2]
        return Traces(self.scale.positions + 1, values)
