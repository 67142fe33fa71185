"""The leading eigenvalues behind a factor model, as rows of the table `statistics`."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic

_KEPT = 12
# Enough past the model's own count to show whether the eigenvalues level off there.
_BEYOND = 3


def scree(eigenvalues: Floats, n_factors: int, method: str) -> list[Statistic]:
    """The leading ones of all the `eigenvalues`, which are descending. `statistic` is each one's share of their sum."""
    total = float(eigenvalues.sum())
    leading = eigenvalues[: max(_KEPT, n_factors + _BEYOND)].tolist()
    return [
        Statistic("eigenvalue", str(number), value, statistic=value / total if total else np.nan, method=method)
        for number, value in enumerate(leading, 1)
    ]


def panel_eigenvalues(values: Floats) -> Floats:
    """The covariance's eigenvalues, descending. `values` is periods by entities; a gap counts as its entity's mean."""
    known = values[:, ~np.isnan(values).all(axis=0)]
    centred = np.nan_to_num(known - np.nanmean(known, axis=0))
    side = centred if len(centred) <= centred.shape[1] else centred.T
    return np.asarray(np.maximum(np.linalg.eigvalsh(side @ side.T)[::-1], 0) / len(centred))
