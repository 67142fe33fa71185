"""All that IPCA needs of a period is a small triangular matrix, so a window never reads its entities."""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, check_entities
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.regressions import usable
from quantfactor.models.sieve.repeats import find_repeats
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.solver import independent_columns
from quantfactor.study.stages import Result, Window


def summarise(section: CrossSection, design: Design) -> Result:
    """`triangle` is R of the QR decomposition of [X y], which has all their cross products. `rank` is that of X."""
    used, set_aside = usable(section)
    z, y = section.regressors[used], section.values[used]
    x = design.matrix(z)
    check_entities(len(y), x.shape[1], "regressors", "Use fewer characteristics or a smaller basis.", set_aside)
    arrays = {"triangle": np.linalg.qr(np.column_stack([x, y]), "r"), "rank": independent_columns(x).sum(keepdims=True)}
    return Result(arrays=arrays | find_repeats(z), set_aside=set_aside, n_entities=len(y))


@dataclass(frozen=True, eq=False)
class Moments:
    """The cross products of the `periods` and `terms` that are marked.

    They are on the regressors X @ `whitening`, whose cross products average to the identity over the periods. That
    frees the iteration from the characteristics' units. `grams` is each period's X'X, and `managed` is its X'y: the
    returns of the portfolios that the terms weight. `triangles` are on the original regressors.
    """

    periods: Mask
    terms: Mask
    triangles: Floats
    whitening: Floats
    grams: Floats
    managed: Floats

    def squared_errors(self, coefficients: Floats) -> float:
        """Summed over all observations, given coefficients of the original regressors: one row, or one a period."""
        fitted = (self.triangles[:, :, :-1] @ coefficients[..., None])[:, :, 0]
        return float(((self.triangles[:, :, -1] - fitted) ** 2).sum())


def collect(window: Window, n_factors: int, has_alpha: bool) -> Moments:
    """Leave out a period whose regressors have a lower rank than there are factors, and a term with no estimate."""
    triangles, ranks = window.stack("triangle"), window.stack("rank")[:, 0]
    periods, terms = ranks >= n_factors, np.ones(triangles.shape[2] - 1, np.bool_)
    if not periods.any():
        raise FitError(
            f"{n_factors} factors need as many independent terms, and there are {np.nanmax(ranks):.0f}. "
            "Lower n_factors, or use characteristics that vary."
        )
    if periods.sum() <= n_factors:
        raise FitError(
            f"{n_factors} factors need {n_factors + 1} fitted periods, and there are {periods.sum()}. "
            "Lengthen the window, or lower n_factors."
        )
    triangles = triangles[periods]
    if (ranks[periods] < len(terms)).any():
        terms = _identified(triangles[:, :, :-1], n_factors + has_alpha)
        if terms.sum() < n_factors:
            raise FitError(f"Only {terms.sum()} terms vary in enough periods. Lower n_factors from {n_factors}.")
        triangles = triangles[:, :, [*terms, True]]
    x, y = triangles[:, :, :-1], triangles[:, :, -1:]
    whitening = np.linalg.inv(np.linalg.qr(x.reshape(-1, x.shape[2]), "r")) * np.sqrt(len(x))
    x = x @ whitening
    return Moments(periods, terms, triangles, whitening, x.mT @ x, (x.mT @ y)[:, :, 0])


def _identified(x: Floats, width: int) -> Mask:
    """The terms whose products with `width` factors are independent of the earlier terms' products.

    That holds for almost all values of the factors or for none, so arbitrary ones serve.
    """
    factors = np.random.default_rng(0).standard_normal((len(x), 1, 1, width))
    products = (x[..., None] * factors).reshape(-1, x.shape[2] * width)
    return np.asarray(independent_columns(products).reshape(-1, width).all(axis=1))
