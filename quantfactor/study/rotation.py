"""Rotating each window's factors onto the previous window's, so that a factor can be followed through time.

The rotation is orthogonal, so it changes no fitted value. See docs/alignment.md.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic
from quantfactor.results.vectors import RotatableFit
from quantfactor.settings import read_by
from quantfactor.study.base import Study

_FEWEST_SHARED = {"loadings": 1, "factors": 3}


@dataclass(frozen=True, kw_only=True)
class RotatableStudy(Study):
    """A study whose factors are identified only up to a rotation. Its `fit_window` stores `rows_of(fit)`."""

    align: Literal["sign", "rotate"] = read_by("window", default="sign")

    @property
    def rotates(self) -> bool:
        return self.align == "rotate"

    def rows_of(self, fit: RotatableFit) -> dict[str, Rows]:
        return fit.unrotated_rows() if self.rotates else fit.stored_rows()


@dataclass(frozen=True, eq=False)
class Solution:
    """One window's `loadings`, with a row for each of `terms`, and its `factors`, with a row for each of `dates`."""

    terms: Sequence[Hashable]
    loadings: Floats
    dates: Sequence[Hashable]
    factors: Floats

    @property
    def n_factors(self) -> int:
        return int(self.loadings.shape[1])

    def rotated(self, matrix: Floats) -> "Solution":
        matrix = np.ascontiguousarray(matrix)  # The last digit of a product depends on the layout.
        return replace(self, loadings=self.loadings @ matrix, factors=self.factors @ matrix)


class Lineage:
    """The rotated windows so far at one quantile. Each factor is remembered from the last window that had it."""

    def __init__(self) -> None:
        # Newest first. Each has more factors than the one before it in the list.
        self._windows: list[Solution] = []

    def add(self, rotated: Solution) -> None:
        self._windows = [rotated, *(each for each in self._windows if each.n_factors > rotated.n_factors)]

    def rotation(self, own: Solution) -> Floats:
        """The orthogonal matrix that brings the loadings of `own` nearest to the remembered ones (Procrustes).

        The factors of the previous window are matched first. The directions that are then left are matched with
        factors that older windows had, and any that are still left with the window's own last factors.
        """
        free = np.eye(own.n_factors)
        if not self._windows:
            return free
        columns = []
        for other, numbers in self._sources(own.n_factors, own):
            mine, theirs = _shared(own.terms, own.loadings, other.terms, other.loadings[:, numbers])
            left, _, right = np.linalg.svd((mine @ free).T @ theirs)
            columns.append(free @ left[:, : len(right)] @ right)
            free = free @ left[:, len(right) :]
        return np.hstack(columns)

    def matches(self, rotated: Solution) -> list[Statistic]:
        """How like its remembered self each factor is: the cosine of the loadings, and the factors' correlation."""
        rows = []
        for other, numbers in self._sources(rotated.n_factors):
            pairs = {
                "loadings": _shared(rotated.terms, rotated.loadings, other.terms, other.loadings),
                "factors": _shared(rotated.dates, rotated.factors, other.dates, other.factors),
            }
            for method, (mine, theirs) in pairs.items():
                if len(mine) >= _FEWEST_SHARED[method]:
                    found = _cosines(mine[:, numbers], theirs[:, numbers], centre=method == "factors").tolist()
                elif method == "loadings":
                    found = [math.nan] * (numbers.stop - numbers.start)
                else:
                    continue
                numbered = enumerate(found, numbers.start + 1)
                rows += [Statistic("alignment", str(number), value, method=method) for number, value in numbered]
        return rows

    def _sources(self, n_factors: int, *last_resort: Solution) -> list[tuple[Solution, slice]]:
        """The windows that the first `n_factors` factors are remembered from, and which factors each gives."""
        sources, done = [], 0
        for other in (*self._windows, *last_resort):
            if (stop := min(other.n_factors, n_factors)) > done:
                sources.append((other, slice(done, stop)))
                done = stop
        return sources


def _shared(
    labels: Sequence[Hashable], rows: Floats, others: Sequence[Hashable], theirs: Floats
) -> tuple[Floats, Floats]:
    """The `rows` and `theirs` of the labels that both have."""
    place = {label: at for at, label in enumerate(others)}
    places = np.array([place.get(label, -1) for label in labels], np.int64)
    return rows[places >= 0], theirs[places[places >= 0]]


def _cosines(first: Floats, second: Floats, centre: bool) -> Floats:
    if centre:
        first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    with np.errstate(invalid="ignore"):
        cosines = (first * second).sum(axis=0) / np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return np.asarray(np.clip(cosines, -1, 1))
