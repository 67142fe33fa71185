"""The models that a project file can name. The tests of look-ahead and of updates run over all of them."""

from quantfactor.models.additive.study import AdditiveMeanStudy, AdditiveQuantileStudy
from quantfactor.models.qr_pca import QRPCAStudy, RegressedPCAStudy
from quantfactor.sorts.portfolios import SortStudy
from quantfactor.study import Study

MODELS: dict[str, type[Study]] = {
    "qr_pca": QRPCAStudy,
    "regressed_pca": RegressedPCAStudy,
    "additive_quantile": AdditiveQuantileStudy,
    "additive_mean": AdditiveMeanStudy,
    "sort": SortStudy,
}
