"""The base of the latent-factor studies whose model has regressors."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from quantfactor.models.latent.study import LatentStudy
from quantfactor.settings import read_by
from quantfactor.study.contract import Reads
from quantfactor.study.references import Series, as_series


@dataclass(frozen=True, kw_only=True)
class RegressorStudy(LatentStudy):
    """Its windows also get the ranks of some characteristics, and the series of `observed_factors`."""

    observed_factors: tuple[str | Series, ...] = read_by("window", default=())

    @property
    def reads(self) -> Reads:
        return replace(super().reads, characteristics=self._choose, series=as_series(self.observed_factors))

    @abstractmethod
    def _choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics among the regressors."""

    @property
    def _n_observed(self) -> int:
        """The observed factors that are named. Those of a whole dataset are not known before it is read."""
        return sum(len(each.entities or ()) for each in as_series(self.observed_factors))
