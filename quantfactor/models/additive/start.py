"""Initial curves (section 3.2), from an unrestricted additive regression in each period."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, check_entities, counted
from quantfactor.models.additive.sample import ROUNDING
from quantfactor.models.additive.splines import ORDER, CurveSplines
from quantfactor.models.additive.steps import CurveProblem, regress
from quantfactor.models.sieve.regressions import usable
from quantfactor.models.sieve.repeats import find_repeats
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.study.stages import Result, Window

# No period has more weight than this many typical ones, so that a crash or a thin period cannot decide the start.
_MOST_INFLUENCE = 3


class PeriodRegressions:
    """The regressions of each period, for each candidate number of knots.

    The last period's designs are kept, so characteristics that are constant over time are expanded once.
    """

    def __init__(self, candidates: Sequence[CurveSplines], quantiles: Sequence[float] | None) -> None:
        self._candidates, self._quantiles = candidates, quantiles
        self._z: Floats = np.empty(0)
        self._distinct: Floats = np.empty(0)
        self._designs: list[Floats] = []

    def fit(self, section: CrossSection) -> Result:
        """Store each candidate's coefficients as quantiles by characteristics by B-splines.

        They are NaN for a candidate with too many terms for this period. The array `distinct` has each characteristic's
        number of distinct values.
        """
        used, set_aside = usable(section)
        y = section.values[used]
        n_curves = len(self._candidates[0].breaks)
        n_terms = 1 + n_curves * (self._candidates[0].size - 1)
        check_entities(len(y), n_terms, "basis terms", "Use fewer characteristics or fewer knots.", set_aside)
        self._expand(section.regressors[used, :n_curves])
        arrays = {"distinct": self._distinct, **find_repeats(self._z)}
        for splines, x in zip(self._candidates, self._designs, strict=True):
            coefficients: Floats = np.full((len(self._quantiles or [None]), n_curves, splines.size), np.nan)
            if len(y) > x.shape[1]:
                slopes = regress(x, y, self._quantiles)[:, 1:].reshape(len(coefficients), n_curves, -1)
                coefficients[:, :, 0], coefficients[:, :, 1:] = 0.0, np.where(np.isnan(slopes), 0.0, slopes)
            arrays[_key(splines)] = coefficients
        return Result(arrays=arrays, set_aside=set_aside, n_entities=len(y))

    def _expand(self, z: Floats) -> None:
        if not np.array_equal(z, self._z):
            self._z, self._distinct = z, np.array([len(np.unique(column)) for column in z.T], dtype=np.float64)
            # The constant stands in for each characteristic's first B-spline.
            designs = (np.delete(each.matrix(z), np.s_[1 :: each.size], axis=1) for each in self._candidates)
            self._designs = [np.ascontiguousarray(design) for design in designs]


def supported(window: Window, names: Sequence[str], candidates: Sequence[CurveSplines]) -> list[CurveSplines]:
    """The candidates for which some period has enough entities, and each characteristic enough distinct values."""
    distinct = np.nanmax(window.stack("distinct"), axis=0)
    fewest, smallest = int(distinct.min()), candidates[0]
    if fewest < smallest.size:
        cure = f"Set knots = {fewest - ORDER}, or leave" if fewest >= ORDER else "Leave"
        raise FitError(
            f"{names[distinct.argmin()]} has at most {counted(fewest, 'distinct value')} in a period, and a "
            f"cubic spline with {smallest.n_knots} knots needs {smallest.size}. {cure} it out of characteristics."
        )
    return [each for each in candidates if each.size <= fewest and not np.isnan(window.stack(_key(each))).all()]


def period_curves(window: Window, row: int, splines: CurveSplines) -> Floats:
    """The unrestricted coefficients at the quantile in `row`: periods by characteristics by B-splines, or NaN."""
    return window.stack(_key(splines))[:, row]


def initial_curves(
    window: Window, row: int, problem: CurveProblem, rule: Literal["singular_vector", "mean"], *, strict: bool
) -> Floats:
    """Normalised coefficients, characteristics by B-splines, from the periods' regressions at the quantile in `row`.

    The rule "mean" is equation 3.2, which fails where a factor's mean over time is near zero. The leading singular
    vector does not need that mean. It uses the curves' norm over the sample, so it does not depend on the basis.

    A characteristic with no effect in any period has no curve, which is an error if `strict`. A forecast needs only
    fitted values, so it is not strict, and starts such a characteristic from an arbitrary rising curve.
    """
    by_period = period_curves(window, row, problem.splines)
    by_period = by_period[~np.isnan(by_period).any(axis=(1, 2))]
    curves = np.empty(by_period.shape[1:])
    for j, (name, basis) in enumerate(zip(problem.sample.names, problem.bases, strict=True)):
        theta, means = by_period[:, j], problem.means[j]
        theta = theta - (theta @ means)[:, None]
        gram = basis.T @ (basis.toarray() * problem.sample.shares[:, None])
        negligible = ROUNDING * problem.sample.scale
        curves[j] = theta.mean(axis=0) if rule == "mean" else _leading_curve(theta, gram, negligible)
        if curves[j] @ gram @ curves[j] <= negligible**2:
            if strict:
                other = ', or set initial = "singular_vector"' if rule == "mean" else ""
                raise FitError(
                    f"{name} has no effect in these periods: it repeats other characteristics, or most returns are "
                    f"tied. Leave it out of characteristics{other}."
                )
            curves[j] = np.arange(len(means)) - np.arange(len(means)) @ means
        curves[j] /= np.sqrt(curves[j] @ gram @ curves[j])
    return curves


def _leading_curve(theta: Floats, gram: Floats, negligible: float) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    whitened = theta @ vectors * np.sqrt(values.clip(0))
    sizes = np.linalg.norm(whitened, axis=1)
    if not (sizes > negligible).any():
        return np.zeros(theta.shape[1])
    cap = _MOST_INFLUENCE * np.median(sizes[sizes > negligible])
    shrink = cap / np.maximum(sizes, cap)
    over_time = np.linalg.svd(whitened * shrink[:, None], full_matrices=False)[0][:, 0]
    return np.asarray((over_time * shrink) @ theta * np.copysign(1, over_time.sum()))


def _key(splines: CurveSplines) -> str:
    return f"knots_{splines.n_knots}"
