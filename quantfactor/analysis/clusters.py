"""Clusters of entities with similar loadings, and how far they agree with a given grouping, such as industries.

This is section 6.2.3 of Ando and Bai, "Quantile Co-Movement in Financial Markets". See docs/interactive.md.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.special import chdtrc, comb

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.by_entity import entity_numbers, groups_of
from quantfactor.results.display import SummaryPart
from quantfactor.results.fit import Analysis, Charts
from quantfactor.results.statistic import Statistic

_STARTS, _PASSES = 10, 50
_METHOD = "k_means"


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Analysis):
    """Clusters of N entities, and their agreement with known groups. `qf.cluster_entities` has an example.

    Attributes
    ----------
    labels : array of shape (N,)
        Each entity's cluster, numbered from 1 with the largest first. 0 for an entity that was left out.
    n_clusters : int
    groups : tuple of str
        The names of the groups, sorted.
    table : array of shape (n_clusters, len(groups))
        The number of entities in each cluster and group.
    adjusted_rand_index : float
        1 if the clusters are the groups, and near 0 if they are unrelated.
    cramers_v, chi_square, p_value : float
        Cramér's V, and Pearson's test that clusters and groups are independent.

    Methods
    -------
    statistics_frame(), tables()
        Those measures, and a row named "cluster_members", with the term "cluster:group", for each count above zero.
    summary(), plot(kind="members")
        `table` as text and as a chart.
    """

    labels: NDArray[np.int64]
    groups: tuple[str, ...]
    table: NDArray[np.int64]
    adjusted_rand_index: float
    cramers_v: float
    chi_square: float
    p_value: float

    @property
    def n_clusters(self) -> int:
        """The number of rows of `table`."""
        return len(self.table)

    def _statistics(self) -> list[Statistic]:
        rows = [
            Statistic("clusters", estimate=self.n_clusters, method=_METHOD),
            Statistic("adjusted_rand_index", estimate=self.adjusted_rand_index, method=_METHOD),
            Statistic("cramers_v", None, self.cramers_v, np.nan, self.chi_square, self.p_value, "chi_square"),
        ]
        for row, column in np.argwhere(self.table).tolist():
            term = f"{row + 1}:{self.groups[column]}"
            rows.append(Statistic("cluster_members", term, float(self.table[row, column]), method=_METHOD))
        return rows

    def _title(self) -> str:
        return f"{self.n_clusters} clusters against {len(self.groups)} groups"

    def _summary(self) -> list[SummaryPart]:
        rows = [[group, *map(str, counts)] for group, counts in zip(self.groups, self.table.T, strict=True)]
        agreement = (
            f"Adjusted Rand index {self.adjusted_rand_index:.3f}, Cramér's V {self.cramers_v:.3f}, "
            f"chi-square {self.chi_square:.1f} (p = {self.p_value:.3g})"
        )
        return [[["cluster", *map(str, range(1, self.n_clusters + 1))], *rows], agreement]

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"members": lambda: fits.cluster_members(self.groups, self.table)}


def cluster_entities(
    features: ArrayLike, groups: Iterable[object], *, n_clusters: int | None = None, seed: int = 0
) -> Clusters:
    """Cluster entities by their loadings, and measure how far the clusters agree with known groups.

    This is section 6.2.3 of Ando and Bai, "Quantile Co-Movement in Financial Markets". The clusters are the best of ten
    runs of k-means on the standardised columns of `features`. An empty or constant column is dropped, and then an
    entity with a NaN is left out.

    Parameters
    ----------
    features : latent-factor fit, frame, or array of shape (N, K)
        A row for each entity. A fit stands for its loadings.
    groups : list, series, mapping or two-column frame
        Each entity's group, such as its industry. If both arguments name their entities, as a fit, a pandas index and a
        mapping do, they are matched by name, and otherwise by position. An entity whose group is None is clustered, but
        is not in the comparison.
    n_clusters : int, default None
        By default, the number of groups.
    seed : int, default 0
        Fixes the starts of k-means.

    Returns
    -------
    Clusters
        `labels` in the order of `features`, the `table` of clusters by groups, `adjusted_rand_index`, `cramers_v`, and
        the chi-square test's `p_value`.

    Examples
    --------
    >>> import quantfactor as qf
    >>> loadings = [[1.0, 0.1], [0.9, 0.0], [1.1, 0.2], [0.1, 1.0], [0.0, 0.9]]
    >>> clusters = qf.cluster_entities(loadings, ["banks", "banks", "banks", "oil", "oil"])
    >>> clusters.labels.tolist(), round(clusters.adjusted_rand_index, 3)
    ([1, 1, 1, 2, 2], 1.0)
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


def _k_means(points: Floats, n_clusters: int, seed: int) -> NDArray[np.int64]:
    """Label the points by the best of several k-means++ starts. Rotating the points does not change the labels."""
    n_distinct = len(np.unique(points, axis=0))
    if n_clusters > min(n_distinct, len(points) - 1):
        raise FitError(
            f"{n_clusters} clusters are too many for {len(points)} entities with {n_distinct} different loadings. "
            "Lower n_clusters, or use broader groups."
        )
    generator = np.random.default_rng(seed)
    best, least = None, np.inf
    for _ in range(_STARTS):
        with contextlib.suppress(ClusterError):
            centres, labels = kmeans2(points, n_clusters, _PASSES, minit="++", missing="raise", seed=generator)
            if (loss := ((points - centres[labels]) ** 2).sum()) < least * (1 - 1e-9):
                best, least = labels, loss
    if best is None:
        raise FitError(f"Every start left one of the {n_clusters} clusters empty. Lower n_clusters.")
    _, first, sizes = np.unique(best, return_index=True, return_counts=True)
    return np.asarray(np.argsort(np.lexsort((first, -sizes)))[best] + 1)


def _adjusted_rand(table: NDArray[np.int64]) -> float:
    """The number of pairs that share a cluster and a group, scaled so that chance gives 0 and the maximum gives 1."""
    both, rows, columns = (comb(counts, 2).sum() for counts in (table, table.sum(axis=1), table.sum(axis=0)))
    chance = rows * columns / comb(table.sum(), 2)
    room = (rows + columns) / 2 - chance
    return float((both - chance) / room) if room else np.nan


def _association(table: NDArray[np.int64]) -> tuple[float, float, float]:
    """Cramér's V, Pearson's chi-square and its p-value."""
    counts = table[table.any(axis=1)]
    if len(counts) < 2:
        return np.nan, np.nan, np.nan
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi_square = float(((counts - expected) ** 2 / expected).sum())
    freedoms = np.array(counts.shape) - 1
    strength = np.sqrt(chi_square / counts.sum() / freedoms.min())
    return float(strength), chi_square, float(chdtrc(freedoms.prod(), chi_square))
