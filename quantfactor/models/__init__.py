"""Factor models."""

from quantfactor.models.bases import Linear, Polynomial
from quantfactor.models.qr_pca import QRPCA, RegressedPCA

__all__ = ["QRPCA", "Linear", "Polynomial", "RegressedPCA"]
