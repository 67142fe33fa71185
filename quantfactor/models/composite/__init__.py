"""Huang's composite quantile factor model, and the three models that it is compared with."""

from quantfactor.models.composite.cqfm import CQFM, CompositeFit, CQFMSettings
from quantfactor.models.composite.pca import PCA, PCASettings
from quantfactor.models.composite.qfa import QFA, QFASettings
from quantfactor.models.composite.rts import RTS, RTSSettings
from quantfactor.models.composite.settings import FactorSettings

__all__ = [
    "CQFM",
    "PCA",
    "QFA",
    "RTS",
    "CQFMSettings",
    "CompositeFit",
    "FactorSettings",
    "PCASettings",
    "QFASettings",
    "RTSSettings",
]
