"""What the four models share: their keys, the choice of a count, and the step from a solution to a result."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import check_count, join_sentences
from quantfactor.models.latent.estimator import LatentSettings
from quantfactor.models.latent.result import Estimates, LatentFit, placed
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation

# Loadings under this share of the largest factor's are rounding.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Choice:
    """A number of factors. Where a rule chose it: each rule's value at each count, and the fits that it made."""

    count: int
    criteria: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    fits: Mapping[int, Alternation] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class FactorSettings(LatentSettings, ABC):
    """A model of factors alone, so it has at least one."""

    title: ClassVar[str]
    _fewest_factors: ClassVar[int] = 1
    _values_per_factor: ClassVar[int] = 3

    @abstractmethod
    def fit_at(self, sample: PanelMatrix, quantile: float | None) -> LatentFit:
        """Fit what the sample can bear. The result has a row for every period and entity, with NaN if left out."""

    @abstractmethod
    def _solve(self, values: Floats, count: int, quantile: float | None) -> Alternation:
        """The fit with this many factors."""

    @abstractmethod
    def _choose(self, values: Floats, most: int, quantile: float | None) -> Choice:
        """Apply the rule that `n_factors` names."""

    def _estimate(self, sample: PanelMatrix, quantile: float | None) -> tuple[PanelMatrix, Alternation, Choice]:
        """The part of the sample that was used, and its fit. That is the same whether a count is given or chosen."""
        if isinstance(self.n_factors, str):
            compared, most = self._candidates(sample)
            choice = self._choose(compared.values, most, quantile)
        else:
            compared, choice = sample, Choice(self.n_factors)
        used = sample.screen(choice.count, min_observations=self.min_observations)
        if choice.count in choice.fits and used.values.shape == compared.values.shape:
            return used, choice.fits[choice.count], choice
        return used, self._solve(used.values, choice.count, quantile), choice

    def _result(
        self,
        whole: PanelMatrix,
        used: PanelMatrix,
        solution: Alternation,
        choice: Choice,
        estimates: tuple[Estimates, Estimates],
        quantile: float | None = None,
    ) -> LatentFit:
        factors, loadings = placed(whole, used, *estimates)
        return LatentFit(
            model=self.title,
            quantile=quantile,
            dates=whole.dates,
            entities=whole.entities,
            factor_estimates=factors,
            loading_estimates=loadings,
            losses=solution.losses,
            converged=solution.converged,
            criteria=choice.criteria,
            left_out=used.left_out,
            message=join_sentences(*self._warnings(solution, choice, estimates[1].value), used.remarks),
        )

    def _warnings(self, solution: Alternation, choice: Choice, loadings: Floats) -> Iterable[str]:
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


@dataclass(frozen=True, kw_only=True)
class AlternatingSettings(FactorSettings):
    """Beside the model's own start, `starts` - 1 random ones are drawn from `seed`. The least loss is kept."""

    starts: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("starts", self.starts)
        check_count("seed", self.seed, least=0)

    def _best(self, values: Floats, own_starts: list[Floats], levels: Floats, *, offsets: bool) -> Alternation:
        rng = np.random.default_rng(self.seed)
        best = None
        for start in [*own_starts, *(rng.normal(size=own_starts[0].shape) for _ in range(self.starts - 1))]:
            fit = alternate(
                values, start, levels, offsets=offsets, tolerance=self.tolerance, max_sweeps=self.max_sweeps
            )
            # Rounding must not choose between two starts that end at the same loss.
            if best is None or fit.losses[-1] < (1 - _NEGLIGIBLE) * best.losses[-1]:
                best = fit
        assert best is not None
        return best


def by_criterion(
    rule: str, fits: Mapping[int, Alternation], n_cells: int, floor: float, penalties: Mapping[str, float]
) -> Choice:
    """Minimise the log of the mean loss plus a penalty for each factor. Losses under `floor` are all perfect fits."""
    logs = {count: math.log(max(fit.losses[-1], floor) / n_cells) for count, fit in fits.items()}
    criteria = {name: {count: log + count * each for count, log in logs.items()} for name, each in penalties.items()}
    return Choice(min(fits, key=criteria[rule].__getitem__), criteria, fits)


def without_rounding(loadings: Floats) -> Floats:
    """Set to zero the loadings of a factor that adds nothing to the fit."""
    sizes = np.linalg.norm(loadings, axis=0)
    return np.where(sizes > _NEGLIGIBLE * sizes.max(), loadings, 0.0)
