"""What CQFM, QFA, RTS and PCA share: the choice of a count, and the step from a solution to a result."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.models.latent.agreement import Agreement, with_agreement
from quantfactor.models.latent.count import FactorCount
from quantfactor.models.latent.estimator import LatentEstimator
from quantfactor.models.latent.overlap import allow_for_overlap
from quantfactor.models.latent.result import Estimates, LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.solver.alternation.result import Alternation

# Loadings under this share of the largest factor's are rounding error.
_NEGLIGIBLE = 1e-10

AnyFit = TypeVar("AnyFit", bound=LatentFit)


@dataclass(frozen=True, kw_only=True)
class FactorModel(LatentEstimator, Generic[AnyFit]):
    """A model with factors and no intercepts. A subclass solves for a given count, and has a rule to choose one."""

    title: ClassVar[str]

    def fit(self, panel: Panel | Any) -> AnyFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel or DataFrame
            A panel, or a wide pandas or polars frame with a row per period and a column per entity. Values may be
            missing. The data are neither centred nor scaled; see `Preparation`.

        Returns
        -------
        fit
            `factors` (periods by factors) and `loadings` (entities by factors), with their `_std_error`. A period or
            entity that was left out has a row of NaN. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If there are too few usable periods or entities for the number of factors.
        """
        return self.fit_matrix(PanelMatrix.of(as_panel(panel).sections))

    @abstractmethod
    def fit_matrix(self, sample: PanelMatrix) -> AnyFit: ...

    @abstractmethod
    def _solve(self, sample: PanelMatrix, count: int) -> Alternation:
        """The fit with this many factors."""

    @abstractmethod
    def _choose(self, sample: PanelMatrix, most: int) -> FactorCount:
        """Apply the rule that `n_factors` names."""

    def _estimate(self, sample: PanelMatrix) -> tuple[PanelMatrix, Alternation, FactorCount]:
        """Return the usable sample, its fit and the count. A chosen count is fitted as if it had been given."""
        if isinstance(self.n_factors, str):
            compared, most = self._candidates(sample, len(sample.observed_names))
            choice = self._choose(compared, most)
        else:
            compared, choice = sample, FactorCount(self.n_factors)
        used = sample.screen(choice.count, len(sample.observed_names), self.min_observations)
        if choice.count in choice.fits and used.values.shape == compared.values.shape:
            return used, choice.fits[choice.count], choice
        return used, self._solve(used, choice.count), choice

    def _result(
        self,
        kind: type[AnyFit],
        whole: PanelMatrix,
        used: PanelMatrix,
        solution: Alternation,
        choice: FactorCount,
        estimates: tuple[Estimates, Estimates],
        quantile: float | None = None,
        **extra: Any,
    ) -> AnyFit:
        factors, loadings = estimates
        doubts, figures = self._doubts(solution, choice)
        extra["statistics"] = (*extra.get("statistics", ()), *figures)
        fit = kind(
            model=self.title,
            quantile=quantile,
            dates=whole.dates,
            entities=whole.entities,
            factor_estimates=factors.among(used.dates, whole.dates),
            loading_estimates=loadings.among(used.entities, whole.entities),
            losses=solution.losses,
            converged=solution.converged,
            criteria=choice.criteria,
            left_out=used.left_out,
            message=join_sentences(*self._warnings(solution, choice, loadings.value), *doubts, used.remarks),
            **extra,
        )
        return allow_for_overlap(fit, whole)

    def _warnings(self, solution: Alternation, choice: FactorCount, loadings: Floats) -> Iterable[str]:
        if not solution.converged:
            yield (
                f"The fit did not converge (max_sweeps = {self.max_sweeps}). "
                "Raise max_sweeps or tolerance, or use fewer factors."
            )
        unsettled = [str(count) for count, fit in choice.fits.items() if not fit.converged and fit is not solution]
        if unsettled:
            yield f"In choosing n_factors, the fit at {', '.join(unsettled)} did not converge."
        n_real = int(loadings.any(axis=0).sum())
        if n_real < choice.count:
            yield f"The fit needs only {n_real} of its {choice.count} factors: the rest have no loadings."


def least_loss(fits: Sequence[Alternation]) -> Alternation:
    """The best of fits from different starts, with how far they agree."""
    losses = np.array([fit.losses[-1] for fit in fits])
    # A later start must be clearly better, so that rounding error does not decide between equal losses.
    kept = int(np.argmax((1 - _NEGLIGIBLE) * losses <= losses.min()))
    if len(fits) == 1 or not losses[kept]:
        return fits[kept]
    return with_agreement(fits[kept], Agreement.of([fit.factors for fit in fits], losses, kept))


def with_random_starts(own: Sequence[Floats], n_starts: int, seed: int) -> list[Floats]:
    """A model's `own` starting factors, and `n_starts` - 1 random ones."""
    rng = np.random.default_rng(seed)
    return [*own, *(rng.normal(size=own[0].shape) for _ in range(n_starts - 1))]


def without_rounding(loadings: Floats) -> Floats:
    """Set to zero the loadings of a factor that adds nothing to the fit."""
    sizes = np.linalg.norm(loadings, axis=0)
    return np.where(sizes > _NEGLIGIBLE * sizes.max(), loadings, 0.0)
