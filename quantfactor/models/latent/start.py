"""The start of an alternating fit: principal components of a panel whose outliers are clipped."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import leading_components

# In median absolute deviations: 2.7 standard deviations of a normal variable.
_CLIP = 4.0


def clipped_start(values: Floats, n_factors: int, *, centre: bool = False) -> Floats:
    """The leading principal components, periods by `n_factors`, of the `clipped` panel.

    `centre` first takes out the mean of all values, for a model whose offsets hold the common level.
    """
    panel = clipped(values)
    return leading_components(panel - panel.mean() if centre else panel, n_factors)[0]


def clipped(values: Floats) -> Floats:
    """Clip each entity's values at four median absolute deviations from its median, and fill its gaps with the median.

    Deviations of zero are not counted, so that a series which is mostly ties keeps its variation.
    """
    medians = _known_medians(values)
    deviations = np.abs(values - medians)
    limits = _CLIP * _known_medians(np.where(deviations > 0, deviations, np.nan))
    return np.where(np.isnan(values), medians, np.clip(values, medians - limits, medians + limits))


def _known_medians(values: Floats) -> Floats:
    """The median of each column's known values, or zero if it has none. `np.nanmedian` is much slower."""
    ordered = np.sort(values, axis=0)
    counts, columns = (~np.isnan(values)).sum(axis=0), np.arange(values.shape[1])
    return np.asarray(np.nan_to_num(ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2)
