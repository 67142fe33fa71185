"""Carrying several starts toward a minimum of the check loss, by gradient steps on a smoothed version of it.

Exact sweeps stall at the loss's kinks, since neither the entities nor the periods can gain by moving alone. Here the
kink is rounded off over a band of residuals. A wide band gives least squares, which has one minimum, and the band
narrows with every step. A step is three matrix products in single precision, and costs a hundredth of an exact sweep.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.solver.least_squares import invert_each, own_products

Singles = NDArray[np.float32]

_STEPS = 80
# The band's width in an entity's mean absolute residuals, and the share of a step that carries over to the next.
_WIDTHS = np.geomspace(8.0, 0.1, _STEPS).tolist()
_MOMENTA = (1 - np.geomspace(0.5, 0.1, _STEPS)).tolist()
_LONGEST_STEP = 8.0
# An entity's own regressors may be correlated with the factors, and full steps in both would overshoot.
_OWN_STEP = 0.35
_RIDGE = 1e-5
# An outlier lies this many typical residuals beyond its clipped value. Under heavy tails, a factor can gain more by
# fitting one than by being common. So its band is never wider than the second number, and when starts are compared,
# its residual counts for no more than the first.
_FAR, _WIDEST_FOR_OUTLIERS = 10.0, 0.5
_LARGEST = 1e6
# Starts are carried together while they have no more than this many residuals, which then stay in the cache.
_MOST_CELLS = 150_000


class RegressorSpan:
    """Orthonormal bases of the regressors: `shared` (p, T) by all entities, and each one's `own` (N, q, T)."""

    def __init__(self, regressors: Floats) -> None:
        is_shared = np.ones(regressors.shape[2], np.bool_)
        if regressors.strides[1]:
            is_shared &= (regressors == regressors[:, :1]).all(axis=(0, 1))
        self.shared = _orthonormal(regressors[:, :1, is_shared])[0]
        self.shared = self.shared[self.shared.any(axis=1)]
        own = regressors[:, :, ~is_shared]
        rest = own - np.tensordot(self.shared.T, np.tensordot(self.shared, own, 1), 1)
        self.own = _orthonormal(np.where((rest**2).sum(axis=0) > 1e-10 * (own**2).sum(axis=0), rest, 0.0))

    def explained(self, values: Floats) -> Floats:
        """The least-squares fit of each column of `values`, periods by entities."""
        slopes = np.einsum("nqt,tn->nq", self.own, values)
        return np.asarray(self.shared.T @ (self.shared @ values) + np.einsum("nqt,nq->tn", self.own, slopes))

    def beyond(self, factors: Floats) -> Floats:
        """An orthonormal basis, periods by factors, of what `factors` add to the shared regressors."""
        return np.asarray(np.linalg.qr(np.hstack([self.shared.T, factors]))[0][:, len(self.shared) :])


class SmoothedLoss:
    """The check loss of `values`, periods by entities, at `quantile`.

    `tame` is the same panel without outliers or gaps, to which the first loadings are fitted. `scales` has the size of
    each entity's residuals. Arrays here have the starts on their first axis, and the periods on their last.
    """

    def __init__(self, values: Floats, tame: Floats, scales: Floats, span: RegressorSpan, quantile: float) -> None:
        self._quantile, self._span, self._own = quantile, span, _single(span.own)
        self._values = _single(np.clip(np.nan_to_num(values / scales), -_LARGEST, _LARGEST).T)
        self._tame, self._weights = _single((tame / scales).T), _single(scales[:, None] / scales.mean())
        known = ~np.isnan(values.T)
        self._outliers = np.nonzero(known & (np.abs(self._values - self._tame) > _FAR))
        self._known = None if known.all() else _single(known)
        # Gaps shorten an entity's or a period's gradient. Making up for all of that could overshoot.
        self._period_gains, self._entity_gains = (_single(known.mean(axis=axis) ** -0.5) for axis in (0, 1))

    def descend(self, starts: Sequence[Floats]) -> tuple[list[Floats], Floats]:
        """Where the factors of each start end, as orthonormal columns; and its loss there, in arbitrary units."""
        size = max(_MOST_CELLS // self._values.size, 1)
        ends = [self._descend(starts[first : first + size]) for first in range(0, len(starts), size)]
        factors = [self._span.beyond(each.T) for group, _ in ends for each in group]
        return factors, np.concatenate([losses for _, losses in ends])

    def _descend(self, starts: Sequence[Floats]) -> tuple[Singles, Floats]:
        quantile, n_shared, own = self._quantile, len(self._span.shared), self._own
        entities, periods = self._outliers
        series = _single([np.vstack([self._span.shared, self._span.beyond(start).T]) for start in starts])
        coef = self._tame @ series.mT
        slopes = np.zeros((len(own), len(starts), own.shape[1]), np.float32)
        factors, loadings = series[:, n_shared:], coef[:, :, n_shared:]
        parameters = (coef, factors, slopes)
        moves = [np.zeros_like(each) for each in parameters]
        scores = np.empty((len(starts), *self._values.shape), np.float32)
        # The fewer residuals lie in the band, the flatter the loss, and the longer a step can be.
        lengths = np.geomspace(1, min(1.5 / math.sqrt(quantile * (1 - quantile)), _LONGEST_STEP), _STEPS).tolist()
        for width, length, momentum in zip(_WIDTHS, lengths, _MOMENTA, strict=True):
            self._residuals(coef, series, slopes, scores)
            # A narrow band is centred on zero, or the fit would tend to another quantile. A wide one needs no level.
            scores += min(width, 1 / width) * (quantile - 0.5)
            scores.clip(width * (quantile - 1), width * quantile, out=scores)
            scores[:, entities, periods] *= min(_WIDEST_FOR_OUTLIERS / width, 1)
            if self._known is not None:
                scores *= self._known
            by_entity = scores @ series.mT @ _inverse(series @ series.mT)
            weighted = (loadings * self._weights).mT
            by_period = _inverse(weighted @ loadings) @ (weighted @ scores - weighted @ by_entity @ series)
            by_own = _OWN_STEP * (scores.swapaxes(0, 1) @ own.mT) if slopes.size else slopes
            if self._known is not None:
                by_entity *= self._entity_gains[:, None]
                by_period *= self._period_gains
            for parameter, move, step in zip(parameters, moves, (by_entity, by_period, by_own), strict=True):
                move *= momentum
                move += length * step
                parameter += move
        self._residuals(coef, series, slopes, scores)
        if self._known is not None:
            scores *= self._known
        scores[:, entities, periods] = scores[:, entities, periods].clip(-_FAR, _FAR)
        losses = np.maximum(quantile * scores, (quantile - 1) * scores).sum(axis=2, dtype=np.float64)
        return factors, losses @ self._weights[:, 0]

    def _residuals(self, coef: Singles, series: Singles, slopes: Singles, out: Singles) -> None:
        np.subtract(self._values, np.matmul(coef, series, out=out), out=out)
        if slopes.size:
            out -= (slopes @ self._own).swapaxes(0, 1)


def _inverse(grams: Singles) -> Singles:
    """A small ridge keeps the steps finite where a factor has nothing to fit."""
    diagonal = grams.reshape(len(grams), -1)[:, :: grams.shape[1] + 1]
    diagonal += _RIDGE * (diagonal + 1)
    return np.linalg.inv(grams)


def _orthonormal(regressors: Floats) -> Floats:
    """For each entity, orthonormal rows that span its regressors, and a row of zeros for each dependent one."""
    sizes, vectors = np.linalg.eigh(invert_each(own_products(np.ones(regressors.shape[:2]), regressors))[0])
    roots = np.sqrt(np.where(sizes > 1e-13 * sizes[:, -1:], sizes, 0.0))
    return np.asarray((vectors * roots[:, None, :]).mT @ regressors.transpose(1, 2, 0))


def _single(values: object) -> Singles:
    return np.ascontiguousarray(values, np.float32)
