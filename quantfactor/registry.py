"""The models that a project file can name. The tests of look-ahead and of updates run over all of them."""

from quantfactor.models.additive.study import AdditiveMeanStudy, AdditiveQuantileStudy
from quantfactor.models.fama_macbeth.estimator import FamaMacBethStudy
from quantfactor.models.latent import studies as latent
from quantfactor.models.qr_pca.estimator import QRPCAStudy, RegressedPCAStudy
from quantfactor.sorts.study import SortStudy
from quantfactor.study.base import Study

MODELS: dict[str, type[Study]] = {
    "qr_pca": QRPCAStudy,
    "regressed_pca": RegressedPCAStudy,
    "additive_quantile": AdditiveQuantileStudy,
    "additive_mean": AdditiveMeanStudy,
    "interactive_quantile": latent.InteractiveQuantileStudy,
    "interactive_mean": latent.InteractiveMeanStudy,
    "cqfm": latent.CQFMStudy,
    "qfa": latent.QFAStudy,
    "rts": latent.RTSStudy,
    "pca": latent.PCAStudy,
    "sort": SortStudy,
    "fama_macbeth": FamaMacBethStudy,
}
