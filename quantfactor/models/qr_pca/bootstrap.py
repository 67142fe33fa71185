"""The weighted bootstrap of Chen's QR-PCA: equations 12 and 13."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.draws import entity_seeds, uniforms
from quantfactor.models.qr_pca.components import Components
from quantfactor.models.qr_pca.reduction import omitted
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.regressions import redraw, usable
from quantfactor.models.sieve.result import Draws
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.study.stages import Window

# Weights are made in blocks of about this many, and of at least one draw.
_WEIGHTS_AT_ONCE = 2**15
# Overlapping windows share their periods' draws. An entry is freed with its cross-section.
_SHARED: WeakKeyDictionary[CrossSection, dict[object, Floats]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Bootstrap:
    """The bootstrap's settings. `shared` caches each period's draws for overlapping windows, which only saves time."""

    n_draws: int
    seed: int
    shared: bool = False

    def coefficients(self, window: Window, design: Design, quantile: float | None) -> Floats:
        """Equation 12, as draws by periods by terms. NaN marks a skipped period or an unmeasured term."""
        drawn = np.full((self.n_draws, len(window.periods), len(design.terms(window.names))), np.nan)
        for position in window.fitted:
            section, without = window.sections[position], omitted(window.periods[position])
            key = (self, design, quantile, without)
            known = _SHARED.setdefault(section, {}) if self.shared else {}
            if key not in known:
                weights = self.weights(section.entities.filter(usable(section)[0]))
                known[key] = redraw(section, design, quantile, weights, without)
            drawn[:, position] = known[key]
        return drawn

    def weights(self, entities: Iterable[str]) -> Iterator[Floats]:
        """Standard exponential weights, in blocks of draws by entities. An entity's are the same in every period."""
        seeds = entity_seeds(entities, self.seed)
        size = max(_WEIGHTS_AT_ONCE // len(seeds), 1)
        for first in range(0, self.n_draws, size):
            yield -np.log(uniforms(seeds, range(first, min(first + size, self.n_draws))))


def draw_components(drawn: Floats, estimate: Components) -> Draws:
    """Equation 13, from the coefficients of equation 12.

    The loadings come from regressing each draw on the estimated factors. New eigenvectors would rotate with each draw,
    and their spread would not be the estimate's sampling error.
    """
    periods, terms = ~np.isnan(estimate.filled).all(axis=1), ~np.isnan(estimate.alpha)
    y = drawn if periods.all() and terms.all() else drawn[:, periods][:, :, terms]
    centred = estimate.factors[periods] - estimate.factors[periods].mean(axis=0)
    y = _fill(y, estimate.filled[periods][:, terms], centred)

    b = y.mT @ np.linalg.solve(centred.T @ centred, centred.T).T
    # Where most returns are tied, a draw's loadings can lose rank. Otherwise this is B (B'B)⁻¹.
    f = y @ np.linalg.pinv(b).mT
    a = y.mean(axis=1) - (b @ f.mean(axis=1)[:, :, None])[:, :, 0]

    alpha, loadings, factors = (
        np.full((len(drawn), *each.shape), np.nan) for each in (estimate.alpha, estimate.loadings, estimate.factors)
    )
    alpha[:, terms], loadings[:, terms], factors[:, periods] = a, b, f
    return Draws(alpha, loadings, factors)


def _fill(drawn: Floats, filled: Floats, centred: Floats) -> Floats:
    """Fill each draw's missing coefficients: the estimate's `filled` value, plus a prediction of the draw's deviation.

    The prediction regresses the term's deviations in the other periods on the factors. Using the filled value unchanged
    would treat it as measured without error.
    """
    missing = np.isnan(drawn[0])
    if not missing.any():
        return drawn
    drawn = drawn.copy()
    x = np.column_stack([np.ones(len(centred)), centred / centred.std(axis=0)])
    for term in np.flatnonzero(missing.any(axis=0)):
        gaps = missing[:, term]
        moves = drawn[:, ~gaps, term] - filled[~gaps, term]
        drawn[:, gaps, term] = filled[gaps, term] + moves @ (x[gaps] @ np.linalg.pinv(x[~gaps])).T
    return drawn
