"""Factor models."""

from quantfactor.models.bases import Linear, Polynomial
from quantfactor.models.qr_pca import QRPCA, RegressedPCA
from quantfactor.models.splines import BSpline

__all__ = ["QRPCA", "BSpline", "Linear", "Polynomial", "RegressedPCA"]
