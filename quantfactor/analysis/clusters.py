"""Clusters of entities with like loadings, and how far they agree with a given grouping, such as industries.

This is section 6.2.3 of Ando and Bai, "Quantile Co-Movement in Financial Markets". See docs/interactive.md.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.special import chdtrc, comb

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.by_entity import entity_numbers, groups_of
from quantfactor.results.display import html_table
from quantfactor.results.statistic import Statistic, statistics_frame

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

_STARTS, _PASSES = 10, 50
_METHOD = "k_means"

Counts = NDArray[np.int64]


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """`labels` numbers the clusters from 1, largest first; an entity left out has 0. `table` is clusters by `groups`.

    The adjusted Rand index is 1 where clusters and groups are the same, and near 0 where they are unrelated.
    """

    labels: Counts
    groups: tuple[str, ...]
    table: Counts
    adjusted_rand_index: float
    cramers_v: float
    chi_square: float
    p_value: float

    @property
    def n_clusters(self) -> int:
        return len(self.table)

    @property
    def statistics(self) -> pl.DataFrame:
        """The measures of agreement, and each cell of the table that is not empty, with the term "cluster:group"."""
        rows = [
            Statistic("clusters", estimate=self.n_clusters, method=_METHOD),
            Statistic("adjusted_rand_index", estimate=self.adjusted_rand_index, method=_METHOD),
            Statistic("cramers_v", None, self.cramers_v, np.nan, self.chi_square, self.p_value, "chi_square"),
        ]
        for row, column in np.argwhere(self.table).tolist():
            term = f"{row + 1}:{self.groups[column]}"
            rows.append(Statistic("cluster_members", term, float(self.table[row, column]), method=_METHOD))
        return statistics_frame(rows, None).drop("quantile")

    def summary(self) -> str:
        width = max(map(len, [*self.groups, "cluster"]))
        rows = zip(["cluster", *self.groups], [range(1, self.n_clusters + 1), *self.table.T], strict=True)
        agreement = (
            f"Adjusted Rand index {self.adjusted_rand_index:.3f}, Cramér's V {self.cramers_v:.3f}, "
            f"chi-square {self.chi_square:.1f} (p = {self.p_value:.3g})"
        )
        return "\n".join([*(f"{name:{width}}" + "".join(f"{n:6}" for n in counts) for name, counts in rows), agreement])

    __repr__ = summary

    def plot(self) -> "Chart":
        """A matplotlib figure of each cluster's entities by group."""
        from quantfactor.charts.estimates import cluster_members

        return cluster_members(self._counts.unpivot(index="group", variable_name="cluster", value_name="count"))

    def _repr_html_(self) -> str:
        return html_table("Clusters against groups", self._counts, self.summary().splitlines()[-1])

    @property
    def _counts(self) -> pl.DataFrame:
        return pl.DataFrame({"group": self.groups} | {f"cluster {n}": row for n, row in enumerate(self.table, 1)})


def cluster_entities(
    features: ArrayLike, groups: Iterable[object], *, n_clusters: int | None = None, seed: int = 0
) -> Clusters:
    """k-means on the standardised columns of `features`, which has a row per entity, compared with their `groups`.

    A column that is empty or constant is dropped; then an entity with a NaN is left out. One whose group is None is
    clustered, but is not in the table. By default there are as many clusters as groups.

    `features` may be a latent-factor fit, for its loadings. Where both name their entities, as a fit, a pandas index
    and a mapping do, they are matched on the names, and `labels` follows the order of `features`.
    """
    check_count("seed", seed, least=0)
    if n_clusters is not None:
        check_count("n_clusters", n_clusters, least=2)
    matrix, entities = entity_numbers("features", features)
    given = [None if group is None or group != group else str(group) for group in groups_of(groups, entities)]
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != len(given):
        raise InputError(f"features must have a row for each of the {len(given)} groups, not shape {matrix.shape}.")
    matrix = matrix[:, ~np.isnan(matrix).all(axis=0)]
    used = np.asarray(~np.isnan(matrix).any(axis=1))
    grouped = [(row, group) for row, group in enumerate(given) if used[row] and group is not None]
    names, columns = np.unique([group for _, group in grouped], return_inverse=True)
    if len(names) < 2:
        raise FitError(f"Comparing needs entities with loadings in two groups, and there are {len(names)}. Add groups.")
    labels = np.zeros(len(given), np.int64)
    labels[used] = _k_means(_standardised(matrix[used]), n_clusters or len(names), seed)
    table = np.zeros((labels.max(), len(names)), np.int64)
    np.add.at(table, (labels[[row for row, _ in grouped]] - 1, columns), 1)
    return Clusters(labels, tuple(names.tolist()), table, _adjusted_rand(table), *_association(table))


def _standardised(matrix: Floats) -> Floats:
    varying = matrix[:, np.ptp(matrix, axis=0) > 1e-12 * np.abs(matrix).max(axis=0)]
    if not varying.size:
        raise FitError("The entities have no loading or coefficient in which they differ. Fit at least one factor.")
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def _k_means(points: Floats, n_clusters: int, seed: int) -> Counts:
    """The best of several k-means++ starts. They depend on the points only through their order and distances."""
    n_distinct = len(np.unique(points, axis=0))
    if n_clusters > min(n_distinct, len(points) - 1):
        raise FitError(
            f"{n_clusters} clusters are too many for {len(points)} entities with {n_distinct} different loadings. "
            "Lower n_clusters, or use broader groups."
        )
    generator, best, least = np.random.default_rng(seed), None, np.inf
    for _ in range(_STARTS):
        with contextlib.suppress(ClusterError):
            centres, labels = kmeans2(points, n_clusters, _PASSES, minit="++", missing="raise", seed=generator)
            if (loss := ((points - centres[labels]) ** 2).sum()) < least * (1 - 1e-9):
                best, least = labels, loss
    if best is None:
        raise FitError(f"Every start left one of the {n_clusters} clusters empty. Lower n_clusters.")
    _, first, sizes = np.unique(best, return_index=True, return_counts=True)
    return np.asarray(np.argsort(np.lexsort((first, -sizes)))[best] + 1)


def _adjusted_rand(table: Counts) -> float:
    """Pairs that share both a cluster and a group, between their number by chance (0) and their most (1)."""
    both, rows, columns = (comb(counts, 2).sum() for counts in (table, table.sum(axis=1), table.sum(axis=0)))
    chance = rows * columns / comb(table.sum(), 2)
    room = (rows + columns) / 2 - chance
    return float((both - chance) / room) if room else np.nan


def _association(table: Counts) -> tuple[float, float, float]:
    """Cramér's V, Pearson's chi-square and its p-value."""
    counts = table[table.any(axis=1)]
    if len(counts) < 2:
        return np.nan, np.nan, np.nan
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi_square, freedoms = float(((counts - expected) ** 2 / expected).sum()), np.array(counts.shape) - 1
    strength = np.sqrt(chi_square / counts.sum() / freedoms.min())
    return float(strength), chi_square, float(chdtrc(freedoms.prod(), chi_square))
