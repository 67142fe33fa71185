"""One period's regression of returns on a basis of the characteristics: equations 9 and 12 of Chen's QR-PCA."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, check_entities, label
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.repeats import REPEATS, find_repeats
from quantfactor.models.sieve.splines import BSpline
from quantfactor.panel.rows.columns import zero_missing
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, NO_RETURN, CrossSection
from quantfactor.solver import independent_columns, quantile_regression, reweighted_regressions
from quantfactor.study.stages import Result

# The prefix of the arrays from a period's second regression, without the characteristics that nearly repeat others.
REDUCED = "reduced_"


def regress(section: CrossSection, design: Design, quantiles: Sequence[float] | None) -> Result:
    """Quantile regressions, or least squares where `quantiles` is None, on the entities that have all the data.

    Each array has a row per quantile: `coefficients` (NaN for a term that is constant or dependent in this period),
    the summed `loss`, and `scale`, the median absolute deviation of the residuals. A period in which a characteristic
    nearly repeats another is fitted without it too, for the windows that leave it out.
    """
    used, set_aside = usable(section)
    terms = design.terms(section.names)
    z, y = section.regressors.compress(used, axis=0), section.values[used]
    x = design.matrix(z)
    check_entities(len(y), len(terms), "regressors", "Use fewer characteristics or a smaller basis.", set_aside)
    if not x.any():
        raise FitError("every regressor is zero. Keep the intercept, or use characteristics that vary.")
    arrays = _solve(x, y, quantiles)
    is_dropped = np.isnan(arrays["coefficients"][0])
    if isinstance(design.basis, BSpline) and is_dropped.any():
        # Leaving out one of a characteristic's B-splines would change what its other coefficients mean.
        design.basis.check_support(section.names, z)
    if repeats := find_repeats(z):
        repeating = design.columns(section.names, repeats[REPEATS][:, 0].tolist())
        reduced = arrays if is_dropped[repeating].all() else _solve(np.where(repeating, 0.0, x), y, quantiles)
        arrays = arrays | repeats | {REDUCED + name: array for name, array in reduced.items()}
    dropped = ", ".join(term for term, is_out in zip(terms, is_dropped, strict=True) if is_out)
    message = f"{label(section.date)} has no coefficient for {dropped}: constant or dependent." if dropped else None
    return Result(arrays=arrays, set_aside=set_aside, n_entities=len(y), message=message)


def _solve(x: Floats, y: Floats, quantiles: Sequence[float] | None) -> dict[str, Floats]:
    if quantiles is None:
        coefficients = least_squares(x, y)
        loss = np.array([((y - x @ np.nan_to_num(coefficients[0])) ** 2).sum()])
    else:
        fit = quantile_regression(x, y, quantiles)
        coefficients, loss = fit.coef, fit.loss
    # One product per row, so that a quantile's digits do not depend on which others are fitted beside it.
    residuals = np.array([y - x @ row for row in zero_missing(coefficients)])
    scale = medians(np.abs(residuals - medians(residuals)[:, None]))
    return {"coefficients": coefficients, "loss": loss, "scale": scale}


def medians(values: Floats) -> Floats:
    """Medians along the last axis, for values with no NaN. `np.median` is several times slower on a cross-section."""
    half, is_odd = divmod(values.shape[-1], 2)
    split = np.partition(values, half)
    return np.asarray(split[..., half] if is_odd else (split[..., :half].max(axis=-1) + split[..., half]) / 2)


def usable(section: CrossSection) -> tuple[Mask, dict[str, int]]:
    """The entities that enter the period's regression, and the others counted by reason."""
    return section.screen({NO_RETURN: ~np.isnan(section.values), NO_CHARACTERISTIC: section.complete})


def redraw(
    section: CrossSection, design: Design, quantile: float | None, weights: Iterable[Floats], without: Collection[int]
) -> Floats:
    """Refit a period that `regress` has fitted, once for each row of weights. Return draws by terms.

    `weights` come in blocks of draws by usable entities. `without` has the positions of characteristics to leave out.
    """
    used, _ = usable(section)
    x, y = design.matrix(section.regressors[used]), section.values[used]
    x[:, design.columns(section.names, without)] = 0.0
    if quantile is not None:
        return reweighted_regressions(x, y, quantile, weights)
    kept = independent_columns(x)
    # On orthonormal columns the weighted normal equations are well conditioned.
    q, r = np.linalg.qr(x[:, kept])
    rotated = [np.linalg.solve((q.T * block[:, None]) @ q, ((block * y) @ q)[:, :, None])[:, :, 0] for block in weights]
    coefficients = np.full((sum(map(len, rotated)), len(kept)), np.nan)
    coefficients[:, kept] = np.linalg.solve(r, np.concatenate(rotated).T).T
    return coefficients


def least_squares(x: Floats, y: Floats) -> Floats:
    """One row of coefficients, with NaN for a constant or dependent column."""
    kept = independent_columns(x)
    # Scale the columns, or beside a characteristic in large units `lstsq` would treat the others as zero.
    size = np.abs(x[:, kept]).max(axis=0)
    coefficients = np.full((1, x.shape[1]), np.nan)
    coefficients[0, kept] = np.linalg.lstsq(x[:, kept] / size, y)[0] / size
    return coefficients
