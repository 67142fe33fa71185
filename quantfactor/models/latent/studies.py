"""The latent-factor models that a project file can name: each is its estimator's settings, run as a `LatentStudy`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from quantfactor.models.baselines.pca import PCASettings
from quantfactor.models.baselines.qfa import QFASettings
from quantfactor.models.baselines.rts import RTSSettings
from quantfactor.models.cqfm.estimator import CQFMSettings
from quantfactor.models.interactive.estimator import InteractiveMeanSettings, InteractiveQuantileSettings
from quantfactor.models.latent.study import AtQuantiles, LatentStudy
from quantfactor.panel.panel import choose_characteristics
from quantfactor.solver.alternation import compile_alternation
from quantfactor.study.series import Series, as_series


@dataclass(frozen=True, kw_only=True)
class CQFMStudy(LatentStudy, CQFMSettings):
    """`model = "cqfm"`. Its `quantiles` are those of the one composite loss."""

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        return (compile_alternation, *super().kernels)


@dataclass(frozen=True, kw_only=True)
class QFAStudy(AtQuantiles, QFASettings):
    """`model = "qfa"`."""


@dataclass(frozen=True, kw_only=True)
class RTSStudy(LatentStudy, RTSSettings):
    """`model = "rts"`. It fills gaps from a median fit."""

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        return (compile_alternation, *super().kernels)


@dataclass(frozen=True, kw_only=True)
class PCAStudy(LatentStudy, PCASettings):
    """`model = "pca"`."""


@dataclass(frozen=True, kw_only=True)
class _WithRegressors(LatentStudy):
    """An intercept, the ranks of `characteristics` (by default all of the dataset's), and `observed_factors`."""

    characteristics: tuple[str, ...] | None = None
    observed_factors: tuple[str | Series, ...] = ()

    @property
    def _n_regressors(self) -> int:
        return 1 + len(self.characteristics or ()) + sum(len(each.entities or ()) for each in self.observed_series)

    @property
    def observed_series(self) -> Sequence[Series]:
        return as_series(self.observed_factors)

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        wanted = available if self.characteristics is None else self.characteristics
        return choose_characteristics(wanted, available) if wanted else ()


@dataclass(frozen=True, kw_only=True)
class InteractiveQuantileStudy(AtQuantiles, _WithRegressors, InteractiveQuantileSettings):
    """`model = "interactive_quantile"`."""


@dataclass(frozen=True, kw_only=True)
class InteractiveMeanStudy(_WithRegressors, InteractiveMeanSettings):
    """`model = "interactive_mean"`."""
