"""Huang's composite quantile factor model, and the three models that it is compared with."""

from quantfactor.models.composite.cqfm import CQFM
from quantfactor.models.composite.pca import PCA
from quantfactor.models.composite.qfa import QFA
from quantfactor.models.composite.rts import RTS

__all__ = ["CQFM", "PCA", "QFA", "RTS"]
