"""CQFM as a rolling study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from quantfactor.errors import InputError
from quantfactor.models.cqfm.estimator import CQFM
from quantfactor.models.latent.regressor_study import RegressorStudy
from quantfactor.models.latent.study import latent_results
from quantfactor.settings import read_by
from quantfactor.study.contract import Measure, Reads


@dataclass(frozen=True, kw_only=True)
class CQFMStudy(RegressorStudy):
    """Its `quantiles` are those of the one composite loss, so each window has one fit."""

    produces = latent_results(
        "Composite quantile factors",
        slope=Measure("Slope on a characteristic's rank"),
        relative_efficiency=Measure("Efficiency against principal components", is_test=False),
        offset=Measure("The errors' quantiles", is_test=False),
        penalty=Measure("Penalty on the loadings", is_test=False),
        zero_loadings=Measure("Loadings that are zero", is_test=False, unit="share", term="factor {}"),
        penalty_criterion=Measure("Criterion above its least", is_test=False, term="penalty {}"),
    )
    estimator: CQFM = read_by("window")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator.sparse and self.rotates:
            raise InputError('align = "rotate" would undo the zeros of sparse loadings. Set align = "sign".')

    @property
    def reads(self) -> Reads:
        return replace(super().reads, characteristics=None) if self.estimator.characteristics == () else super().reads

    def _choose(self, available: Sequence[str]) -> tuple[str, ...]:
        return self.estimator.choose(available)

    @property
    def _n_regressors(self) -> int:
        return self._n_observed
