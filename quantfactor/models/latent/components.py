"""Principal components of a panel, the normalisation of any factors, and Bai and Ng's criteria for their number."""

from typing import Literal

import numpy as np
from scipy.linalg import eigh

from quantfactor.arrays import Floats, Mask

Criterion = Literal["ic_p1", "ic_p2", "ic_p3"]


def leading_components(values: Floats, n_factors: int) -> tuple[Floats, Floats, Floats]:
    """Factors with F'F / T = I, their loadings, and the leading eigenvalues of Y'Y / T. No value may be missing."""
    n_periods, n_entities = values.shape
    side = values if n_periods <= n_entities else values.T
    eigenvalues, vectors = eigh(side @ side.T, subset_by_index=(len(side) - n_factors, len(side) - 1))
    basis = vectors[:, ::-1] if n_periods <= n_entities else np.linalg.qr(values @ vectors[:, ::-1])[0]
    factors = np.sqrt(n_periods) * basis
    return factors, values.T @ factors / n_periods, np.maximum(eigenvalues[::-1], 0) / n_periods


def normalise(factors: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """Rotate so that F'F / T = I, Λ'Λ is diagonal and falling, and each factor's loadings have a positive sum."""
    scale = np.sqrt(len(factors))
    orthonormal, triangle = np.linalg.qr(factors)
    left, sizes, right = np.linalg.svd(loadings @ triangle.T, full_matrices=False)
    signs = np.where(left.sum(axis=0) < 0, -1.0, 1.0)
    return scale * orthonormal @ right.T * signs, left * (sizes * signs / scale)


def penalty(criterion: Criterion, n_periods: int, n_entities: int) -> float:
    """What each factor adds to the log of the loss: Bai and Ng, "Determining the Number of Factors...", equation 9."""
    size, smaller = n_periods * n_entities / (n_periods + n_entities), min(n_periods, n_entities)
    penalties = {"ic_p1": np.log(size) / size, "ic_p2": np.log(smaller) / size, "ic_p3": np.log(smaller) / smaller}
    return float(penalties[criterion])


def effective_shape(known: Mask) -> tuple[int, int]:
    """The T and N to use in a penalty: the mean number of observations of an entity, and of a period.

    With missing values a spare factor fits more of the noise, and a penalty based on the full shape would be too small.
    """
    return round(known.sum(axis=0).mean()), round(known.sum(axis=1).mean())
