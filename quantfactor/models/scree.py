"""The leading eigenvalues behind a factor model, as rows of the table `statistics`."""

import numpy as np
import polars as pl

from quantfactor.columns import Floats
from quantfactor.statistic import Statistic, statistics_frame

_KEPT = 12
# Enough past the model's own count to show whether the eigenvalues level off there.
_BEYOND = 3


def scree_frame(eigenvalues: Floats, n_factors: int, quantile: float | None, method: str) -> pl.DataFrame:
    """From all the eigenvalues, descending. `statistic` is each one's share of their sum."""
    total, leading = float(eigenvalues.sum()), eigenvalues[: max(_KEPT, n_factors + _BEYOND)].tolist()
    rows = [
        Statistic("eigenvalue", str(number), value, statistic=value / total if total else np.nan, method=method)
        for number, value in enumerate(leading, 1)
    ]
    return statistics_frame(rows, quantile)


def panel_eigenvalues(values: Floats) -> Floats:
    """Of the covariance of periods by entities, descending, with a missing cell at its entity's mean."""
    known = values[:, ~np.isnan(values).all(axis=0)]
    centred = np.nan_to_num(known - np.nanmean(known, axis=0))
    side = centred if len(centred) <= centred.shape[1] else centred.T
    return np.asarray(np.maximum(np.linalg.eigvalsh(side @ side.T)[::-1], 0) / len(centred))
