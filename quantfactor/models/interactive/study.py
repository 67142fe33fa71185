"""The interactive models as rolling studies."""

from collections.abc import Sequence
from dataclasses import dataclass

from quantfactor.models.interactive.estimator import InteractiveMean, InteractiveModel, InteractiveQuantile
from quantfactor.models.latent.regressor_study import RegressorStudy
from quantfactor.models.latent.study import latent_results
from quantfactor.settings import Quantiles, read_by
from quantfactor.study.contract import Measure

_EIGENVALUES_OF = "the prepared panel, before any regressor is taken out"


@dataclass(frozen=True, kw_only=True)
class _InteractiveStudy(RegressorStudy):
    """The regressors are an intercept, the ranks of the estimator's `characteristics`, and `observed_factors`."""

    estimator: InteractiveModel

    def _choose(self, available: Sequence[str]) -> tuple[str, ...]:
        return self.estimator.choose(available)

    @property
    def _n_regressors(self) -> int:
        return 1 + len(self.estimator.characteristics or ()) + self._n_observed


@dataclass(frozen=True, kw_only=True)
class InteractiveMeanStudy(_InteractiveStudy):
    produces = latent_results("Interactive mean model", _EIGENVALUES_OF)
    _kernels = ()
    estimator: InteractiveMean = read_by("window")


@dataclass(frozen=True, kw_only=True)
class InteractiveQuantileStudy(_InteractiveStudy):
    produces = latent_results(
        "Interactive quantile model",
        _EIGENVALUES_OF,
        r_hat=Measure("R-hat of the chains", is_test=False, unit="ratio"),
        effective_size=Measure("Effective draws", is_test=False, unit="whole"),
    )
    estimator: InteractiveQuantile = read_by("window")
    quantiles: Quantiles = read_by("window", "forecast", default=(0.05, 0.5, 0.95))

    @property
    def _quantiles(self) -> Sequence[float]:
        return self.quantiles
