"""One period's regression of returns on a basis of the characteristics: equation 9 of Chen's QR-PCA."""

from collections.abc import Sequence

import numpy as np

from quantfactor.columns import Floats
from quantfactor.errors import FitError
from quantfactor.models.bases import Design
from quantfactor.sections import NO_CHARACTERISTIC, NO_RETURN, CrossSection
from quantfactor.solver import independent_columns, quantile_regression
from quantfactor.study import Result, label


def regress(section: CrossSection, design: Design, quantiles: Sequence[float] | None) -> Result:
    """Quantile regressions, or least squares where `quantiles` is None, on the entities that have all the data.

    Each array has a row per quantile: `coefficients` (NaN for a term that is constant or dependent in this period),
    the summed `loss`, and `scale`, the median absolute deviation of the residuals.
    """
    used, set_aside = section.screen({NO_RETURN: ~np.isnan(section.values), NO_CHARACTERISTIC: section.complete})
    terms = design.terms(section.names)
    x, y = design.matrix(section.regressors[used]), section.values[used]
    if len(y) <= len(terms):
        raise FitError(
            f"{len(y)} {'entity is' if len(y) == 1 else 'entities are'} too few for {len(terms)} regressors. "
            "Use fewer characteristics or a smaller basis."
        )
    if not x.any():
        raise FitError("every regressor is zero. Keep the intercept, or use characteristics that vary.")
    if quantiles is None:
        coefficients, loss = _least_squares(x, y)
    else:
        fit = quantile_regression(x, y, quantiles)
        coefficients, loss = fit.coef, fit.loss
    # One product per row, so that a quantile's digits do not depend on which others are fitted beside it.
    residuals = np.array([y - x @ np.nan_to_num(row) for row in coefficients])
    scale = np.median(np.abs(residuals - np.median(residuals, axis=1, keepdims=True)), axis=1)
    dropped = ", ".join(term for term, value in zip(terms, coefficients[0], strict=True) if np.isnan(value))
    message = f"{label(section.date)} has no coefficient for {dropped}: constant or dependent." if dropped else None
    arrays = {"coefficients": coefficients, "loss": loss, "scale": scale}
    return Result(arrays=arrays, set_aside=set_aside, n_entities=len(y), message=message)


def _least_squares(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    kept = independent_columns(x)
    # Columns of one size keep a characteristic in large units from hiding the others.
    size = np.abs(x[:, kept]).max(axis=0)
    coefficients = np.full((1, x.shape[1]), np.nan)
    coefficients[0, kept] = np.linalg.lstsq(x[:, kept] / size, y)[0] / size
    return coefficients, np.array([((y - x[:, kept] @ coefficients[0, kept]) ** 2).sum()])
