"""Huang, "Composite Quantile Factor Model". See docs/cqfm.md.

One set of factors and loadings minimises the check loss summed over several quantiles, each with its own offset.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, first_few, join_sentences
from quantfactor.models.cqfm.precision import efficiency_of, estimates_of, residuals_of
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.cqfm.result import CompositeFit
from quantfactor.models.cqfm.search import find_factors
from quantfactor.models.cqfm.slopes import fit_regressors, slope_statistics
from quantfactor.models.cqfm.sparse import fit_sparse
from quantfactor.models.latent.capture import warn_of_capture
from quantfactor.models.latent.components import effective_shape, normalise, penalty
from quantfactor.models.latent.count import FactorCount, by_criterion
from quantfactor.models.latent.factor_model import FactorModel, without_rounding
from quantfactor.models.latent.moments import Variance
from quantfactor.models.latent.regressors import among_regressors, sample_of
from quantfactor.models.latent.start import clipped
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation.result import Alternation

MOST_QUANTILES = 199
# A loss under this share of the values' size is a perfect fit.
_PERFECT = 1e-8

Penalty = Annotated[float, Interval(gt=0, le=1_000_000), "It is about the least squared t ratio to keep, such as 8."]


@dataclass(frozen=True)
class CQFM(FactorModel[CompositeFit]):
    """The composite quantile factor model: latent factors, estimated from several quantiles of the errors at once.

    From Huang, "Composite Quantile Factor Model". The factors f, loadings λ and offsets b minimise

        Σ_k Σ_i Σ_t loss_k(y_it - b_k - λ_i'f_t)

    where loss_k is the check loss at the k-th quantile. It estimates the same factors as `PCA`, a little less precisely
    if the errors are normal, and much more precisely if they are skewed or heavy-tailed. The result is normalised so
    that F'F / T = I and Λ'Λ is diagonal and falling.

    With regressors (equation 18) the loss is of y_it - b_k - x_it'β - g_t'c_i - λ_i'f_t. All entities share the slopes
    β on their characteristics x, and each has its own slopes c on the observed factors g that are given to `fit`.

    Parameters
    ----------
    quantiles : int or sequence of float, default 5
        The quantiles, or a number K that stands for 1 / (K + 1), ..., K / (K + 1). At most 199.
    n_factors : int or {"ic_log", "ic_loglog"}, default "ic_log"
        The number of factors, or the criterion that chooses it: equation 12, or the lighter penalty of equation 13.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a third of the observations of the median
        entity, or of the median period.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    tolerance : float, default 1e-5
        The fit has converged when a sweep over the entities and periods lowers the loss by less than this share. The
        share is of the loss with 1% of each tail of the residuals clipped.
    max_sweeps : int, default 500
        The most sweeps. A fit that stops at this limit has `converged` False.
    starts : int, default 1
        The number of starts. The first is from principal components and the others are random. If a few entities are
        far more volatile than the rest, one more start shrinks them. The fit with the least loss is kept.
    seed : int, default 0
        Fixes the random starts.
    variance : {"sandwich", "pooled"}, default "sandwich"
        The standard errors. "sandwich" lets the errors' scale differ between entities and between periods (Remark 4).
        "pooled" assumes one distribution for all errors (Theorem 1).
    characteristics : str or sequence of str, default ()
        The characteristics among the regressors. None means all of the panel's.
    sparse : bool or float, default False
        Set loadings to zero by the adaptive lasso (equation 17), and refit the others. A number is the penalty, up to
        1,000,000: about the least squared t ratio to keep. True chooses it by BIC. The factors are then rotated to make
        the loadings sparse. Each has a mean square of 1, and they may be correlated.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> panel = three_factors(n_periods=60, n_entities=80, errors="skewed_t").panel
    >>> fit = qf.CQFM(quantiles=3, n_factors=3).fit(panel)
    >>> fit.factors.shape, fit.loadings.shape
    ((60, 3), (80, 3))
    >>> fit.quantiles
    (0.25, 0.5, 0.75)
    """

    title: ClassVar[str] = "CQFM"

    quantiles: Annotated[int, Interval(ge=1, le=MOST_QUANTILES)] | tuple[Quantile, ...] = 5
    _: KW_ONLY
    n_factors: Count | Literal["ic_log", "ic_loglog"] = "ic_log"
    starts: Count = 1
    seed: Whole = 0
    variance: Variance = "sandwich"
    characteristics: tuple[str, ...] | None = ()
    sparse: bool | Penalty = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < (count := len(self.levels)) <= MOST_QUANTILES:
            raise InputError(f"quantiles has {count} items. Give from 1 to {MOST_QUANTILES}; over 25 seldom help.")
        if len({f"{level:g}" for level in self.levels}) < count:
            raise InputError(f"quantiles lists one twice: {self.levels.tolist()}. Give each once.")

    @property
    def levels(self) -> Floats:
        """The quantiles, rising."""
        if isinstance(self.quantiles, int):
            return np.arange(1, self.quantiles + 1) / (self.quantiles + 1)
        return np.sort(self.quantiles)

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics among the regressors. There may be none."""
        return among_regressors(self.characteristics, available)

    def fit(self, panel: Panel | Any, observed_factors: Any = None) -> CompositeFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel or DataFrame
            A panel, or a wide pandas or polars frame with a row per period and a column per entity. Values may be
            missing, and so count where a regressor is. The data are neither centred nor scaled; see `Preparation`.
        observed_factors : DataFrame, Panel, mapping of series or array of shape (periods, series), default None
            Series on which each entity has its own slopes, as in `InteractiveQuantile.fit`. The latent factors are made
            orthogonal to them.

        Returns
        -------
        fit
            `factors` (periods by factors), `loadings` (entities by factors), `common_slopes` (by characteristic) and
            `coef` (entities by observed factors), with their `_std_error`. A period or entity that was left out has a
            row of NaN. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If there are too few usable periods or entities for the number of factors.
        """
        return self.fit_matrix(sample_of(panel, self.choose, observed_factors))

    def fit_matrix(self, sample: PanelMatrix) -> CompositeFit:
        """Minimise equation 5 or 18 and normalise by equation 6, or go on to the sparse loadings of equation 17."""
        used, solution, choice = self._estimate(sample)
        problem = self._problem(used)
        residuals = residuals_of(problem, solution)
        moments = residuals.moments(self.variance)
        slopes = slope_statistics(problem, solution, residuals, moments, clustered=self.variance == "sandwich")
        factors, loadings = normalise(solution.factors, solution.loadings)
        point = replace(solution, factors=factors, loadings=without_rounding(loadings))
        free = np.broadcast_to(point.loadings.any(axis=0), loadings.shape)
        sparse = None
        if self.sparse and free.any():
            sparse = fit_sparse(problem, point, moments, None if self.sparse is True else self.sparse)
            solution = point = sparse.solution
            free = point.loadings != 0
            residuals = residuals_of(problem, point, int((~free).sum()))
            moments = residuals.moments(self.variance)
        of_factors, of_loadings, of_slopes = estimates_of(problem, point, free, moments)
        efficiency, levels = efficiency_of(residuals), tuple(self.levels.tolist())
        statistics = (
            Statistic("relative_efficiency", estimate=efficiency, method="pca"),
            *(Statistic("offset", f"{level:g}", b) for level, b in zip(levels, point.offsets.tolist(), strict=True)),
            *slopes,
            *(sparse.statistics() if sparse else ()),
        )
        fit = self._result(
            CompositeFit,
            sample,
            used,
            solution,
            choice,
            (of_factors, of_loadings),
            quantiles=levels,
            offsets=point.offsets,
            efficiency=efficiency,
            statistics=statistics,
            terms=sample.observed_names,
            coef_estimates=of_slopes.among(used.entities, sample.entities),
            penalty=sparse.penalty if sparse else None,
        )
        remarks = join_sentences(fit.message, *_unmeasured(fit), sparse.warning if sparse else None)
        return warn_of_capture(replace(fit, message=remarks))

    def _problem(self, sample: PanelMatrix) -> CompositeProblem:
        return CompositeProblem(sample, self.levels, self.tolerance, self.max_sweeps)

    def _solve(self, sample: PanelMatrix, count: int) -> Alternation:
        problem = self._problem(sample)
        search = partial(find_factors, problem, count=count, n_starts=self.starts, seed=self.seed)
        if sample.names or sample.observed_names:
            return fit_regressors(problem, count, search)
        return search(sample.values)

    def _choose(self, sample: PanelMatrix, most: int) -> FactorCount:
        fits = {count: self._solve(sample, count) for count in range(1, most + 1)}
        known = sample.known
        shape = effective_shape(known)
        size = math.prod(shape) / sum(shape)
        # In a tiny panel `size` is under e, and the double logarithm would make the penalty negative.
        penalties = {"ic_log": penalty("ic_p1", *shape), "ic_loglog": math.log(math.log(max(size, 3))) / size}
        floor = _PERFECT * float(np.abs(clipped(sample.values)).sum())
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)


def _unmeasured(fit: CompositeFit) -> Iterator[str]:
    """A sentence that names the regressors that have no slope at all."""
    missing = np.append(np.isnan(fit.common_slopes), np.isnan(fit.coef).all(axis=0))
    if names := [name for name, is_missing in zip(fit.characteristics + fit.terms, missing, strict=True) if is_missing]:
        yield f"There is no slope on {first_few(names, 5)}, since the rest of the model accounts for it."
