"""QFA, RTS and PCA as rolling studies."""

from collections.abc import Sequence
from dataclasses import dataclass

from quantfactor.models.baselines.pca import PCA
from quantfactor.models.baselines.qfa import QFA
from quantfactor.models.baselines.rts import RTS
from quantfactor.models.latent.study import LatentStudy, latent_results
from quantfactor.settings import Quantiles, read_by


@dataclass(frozen=True, kw_only=True)
class QFAStudy(LatentStudy):
    produces = latent_results("Quantile factor analysis")
    estimator: QFA = read_by("window")
    quantiles: Quantiles = read_by("window", "forecast", default=(0.05, 0.5, 0.95))

    @property
    def _quantiles(self) -> Sequence[float]:
        return self.quantiles


@dataclass(frozen=True, kw_only=True)
class RTSStudy(LatentStudy):
    produces = latent_results("Robust two-step factors")
    estimator: RTS = read_by("window")


@dataclass(frozen=True, kw_only=True)
class PCAStudy(LatentStudy):
    produces = latent_results("Principal components")
    _kernels = ()
    estimator: PCA = read_by("window")
