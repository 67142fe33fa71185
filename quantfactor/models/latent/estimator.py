"""The base of the latent-factor estimators: their common settings, and the counts that a rule may try."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Interval

from quantfactor.errors import FitError
from quantfactor.models.latent.agreement import agreement_of
from quantfactor.models.latent.count import FactorCount
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count
from quantfactor.solver.alternation.result import Alternation
from quantfactor.study.estimator import Estimator

Tolerance = Annotated[float, Interval(gt=0, lt=1), "It is a share of the loss, such as 1e-5."]


@dataclass(frozen=True, kw_only=True)
class LatentEstimator(Estimator):
    """The settings that all latent-factor estimators have. Each estimator's docstring describes them."""

    _fewest_factors: ClassVar[int] = 1
    # A rule tries at most one factor per this many periods or entities: near a perfect fit it would choose the maximum.
    _values_per_factor: ClassVar[int] = 3

    n_factors: int | str
    max_factors: Count = 8
    min_observations: Count | None = None
    tolerance: Tolerance = 1e-5
    max_sweeps: Count = 500

    @abstractmethod
    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Fit the usable part of the sample. The result has a row for every period and entity, NaN if left out."""

    def _candidates(self, sample: PanelMatrix, n_regressors: int = 0) -> tuple[PanelMatrix, int]:
        """Return the observations on which a rule compares counts, and the largest count that it tries.

        To compare counts fairly, all are fitted on the same observations: those with enough data for the largest.
        """
        least = sample.screen(self._fewest_factors, n_regressors, self.min_observations)
        known = least.known
        typical = min(np.median(known.sum(axis=0)) - n_regressors, np.median(known.sum(axis=1)))
        for most in range(min(self.max_factors, int(typical) // self._values_per_factor), self._fewest_factors, -1):
            try:
                return sample.screen(most, n_regressors, self.min_observations), most
            except FitError:
                continue
        return least, self._fewest_factors

    def _doubts(self, fit: Alternation, choice: FactorCount) -> tuple[list[str | None], list[Statistic]]:
        """Sentences and rows of `statistics` on how firmly the count was chosen, and on how far the starts agree."""
        sentences: list[str | None] = [*choice.warnings(self.max_factors)]
        if (agreement := agreement_of(fit)) is None:
            return sentences, [*choice.statistics()]
        return [*sentences, agreement.warning], [*choice.statistics(), *agreement.statistics()]
