"""Where an alternating fit starts: principal components that no wild value can capture."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import leading_components

# In median absolute deviations: 2.7 standard deviations of a normal variable.
_CLIP = 4.0


def clipped_start(values: Floats, n_factors: int, *, centre: bool = False) -> Floats:
    """The leading principal components, periods by `n_factors`, of the `clipped` panel.

    `centre` first takes out the mean of all cells, for a model whose offsets hold the common level.
    """
    if not n_factors:
        return np.empty((len(values), 0))
    tamed = clipped(values)
    return leading_components(tamed - tamed.mean() if centre else tamed, n_factors)[0]


def clipped(values: Floats) -> Floats:
    """Each entity's values within four of its median absolute deviations from its median, which also fills its gaps.

    Deviations of zero are not counted, so that a series which is mostly ties keeps its variation.
    """
    medians = _medians(values)
    deviations = np.abs(values - medians)
    limits = _CLIP * _medians(np.where(deviations > 0, deviations, np.nan))
    return np.where(np.isnan(values), medians, np.clip(values, medians - limits, medians + limits))


def _medians(values: Floats) -> Floats:
    """Of each column's known values, and zero for a column with none."""
    ordered, counts, columns = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0), np.arange(values.shape[1])
    return np.asarray(np.nan_to_num(ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2)
