"""CQFM as a rolling study."""

from dataclasses import dataclass

from quantfactor.models.cqfm.estimator import CQFM
from quantfactor.models.latent.study import LatentStudy, latent_results
from quantfactor.settings import read_by
from quantfactor.study.contract import Measure


@dataclass(frozen=True, kw_only=True)
class CQFMStudy(LatentStudy):
    """Its `quantiles` are those of the one composite loss, so each window has one fit."""

    produces = latent_results(
        "Composite quantile factors",
        relative_efficiency=Measure("Efficiency against principal components", is_test=False),
        offset=Measure("The errors' quantiles", is_test=False),
    )
    estimator: CQFM = read_by("window")
