"""Alternate exact regressions over entities and periods until the loss stops falling."""

from collections.abc import Sequence

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.solver.alternation.loss import SHADE, composite_loss, least_gain, order_statistics, rounding_loss
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.alternation.series import fit_series
from quantfactor.solver.basis import VACANT


def alternate(
    values: Floats,
    factors: Floats,
    quantiles: Sequence[float] | Floats,
    *,
    regressors: Floats | None = None,
    offsets: bool = False,
    shifts: Floats | None = None,
    tolerance: float = 1e-6,
    max_sweeps: int = 200,
) -> Alternation:
    """Minimise the check loss of values - x'coef - factors @ loadings.T - offset, over all values and `quantiles`.

    `values` is periods by entities, and NaN is left out. `factors` (periods by r) is the start; r may be 0.
    `regressors` (periods by entities by p) must be finite wherever there is a value. Each quantile has an offset,
    which is fitted with `offsets` and is otherwise zero. `shifts` are offsets to start from.

    A sweep fits each entity's coefficients and loadings, then each period's factors, then the offsets, all exactly.
    The fit has converged when a sweep gains no more than `tolerance` times the loss of the clipped residuals, so
    neither the data's units nor one huge value decide it.
    """
    levels = np.array(quantiles, np.float64).reshape(-1)
    values = np.require(values, np.float64, ["C", "W"])
    factors = np.array(factors, np.float64, order="C")
    known = ~np.isnan(values)
    own = _by_entity(regressors, len(values))
    n_own, n_factors = own.shape[2], factors.shape[1]
    entities = _Regressions(values.shape[::-1], own, np.zeros((values.shape[1], n_own + n_factors)))
    periods = _Regressions(values.shape, np.empty((1, values.shape[1], 0)), factors)
    by_entity = values.T.copy()
    ordered = np.sort(values[known])
    floor = rounding_loss(ordered)
    if shifts is None:
        shifts = np.full(len(levels), order_statistics(ordered, levels.mean(keepdims=True))[0] if offsets else 0.0)
    losses: list[float] = []
    coef, converged = entities.coef, False
    while len(losses) < max_sweeps and not converged:
        # Kinks that coincide are one kink at their mean level.
        kinks = (shifts, levels) if np.ptp(shifts) > 0 else (shifts[:1], levels.mean(keepdims=True))
        before = factors, coef, shifts
        failures = entities.fit(by_entity, factors, *kinks)
        coef, residuals = entities.coef.copy(), entities.residuals.T
        if n_factors:
            slopes, loadings = np.nan_to_num(coef[:, :n_own]), np.nan_to_num(coef[:, n_own:])
            rest = values - np.einsum("ntp,np->tn", own, slopes, order="C") if n_own else values
            failures += periods.fit(rest, np.ascontiguousarray(loadings), *kinks)
            factors, residuals = np.nan_to_num(periods.coef), periods.residuals
        ordered = np.sort(residuals[known])
        if offsets:
            shifts = order_statistics(ordered, levels)
        loss = composite_loss(ordered, shifts, levels)
        gain = losses[-1] - loss if losses else np.inf
        settled = abs(gain) <= least_gain(ordered, shifts, levels, tolerance) + floor
        converged = not failures and bool(settled or not (n_factors or offsets))
        if gain < 0:
            # Only rounding can do this, so the sweep is undone. A rise over the tolerance is not convergence.
            factors, coef, shifts = before
            losses.append(losses[-1])
            break
        losses.append(loss)
    loadings = np.nan_to_num(coef[:, n_own:])
    return Alternation(factors, loadings, coef[:, :n_own].copy(), shifts, np.array(losses), converged)


def compile_alternation() -> None:
    """Compile the kernel, or load it from the cache, so that the first real fit does not wait."""
    alternate(np.array([[1.0, 2.0], [3.0, 5.0]]), np.ones((2, 1)), [0.5], max_sweeps=1)


class _Regressions:
    """The regressions of all entities, or of all periods, with the coefficients and bases of their last sweep."""

    def __init__(self, shape: tuple[int, ...], own: Floats, coef: Floats) -> None:
        self.own, self.coef = own, coef.copy()
        self.bases, self.residuals = np.full(coef.shape, VACANT), np.zeros(shape)
        self.n_kinks = 0

    def fit(self, responses: Floats, shared: Floats, shifts: Floats, levels: Floats) -> int:
        near = self.n_kinks > 0
        if self.n_kinks != len(levels):
            self.bases[:] = VACANT
            self.n_kinks = len(levels)
        shaded = levels * SHADE
        return fit_series(responses, self.own, shared, shifts, shaded, near, self.coef, self.bases, self.residuals)


def _by_entity(regressors: Floats | None, n_periods: int) -> Floats:
    """Entities by periods by p, with a single entity standing for all where the regressors are a broadcast view."""
    if regressors is None or not regressors.shape[2]:
        return np.empty((1, n_periods, 0))
    distinct = regressors[:, :1] if regressors.strides[1] == 0 else regressors
    return np.array(distinct.transpose(1, 0, 2), np.float64, order="C")
