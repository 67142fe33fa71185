"""The models that a project file can name. The tests of look-ahead and of updates run over all of them."""

from quantfactor.models.additive.study import AdditiveMeanStudy, AdditiveQuantileStudy
from quantfactor.models.baselines.study import PCAStudy, QFAStudy, RTSStudy
from quantfactor.models.cqfm.study import CQFMStudy
from quantfactor.models.fama_macbeth.study import FamaMacBethStudy
from quantfactor.models.interactive.study import InteractiveMeanStudy, InteractiveQuantileStudy
from quantfactor.models.ipca.study import IPCAStudy
from quantfactor.models.qr_pca.study import QRPCAStudy, RegressedPCAStudy
from quantfactor.portfolios.study import PortfolioRiskStudy
from quantfactor.sorts.study import SortStudy
from quantfactor.study.base import Study

MODELS: dict[str, type[Study]] = {
    "qr_pca": QRPCAStudy,
    "regressed_pca": RegressedPCAStudy,
    "ipca": IPCAStudy,
    "additive_quantile": AdditiveQuantileStudy,
    "additive_mean": AdditiveMeanStudy,
    "interactive_quantile": InteractiveQuantileStudy,
    "interactive_mean": InteractiveMeanStudy,
    "cqfm": CQFMStudy,
    "qfa": QFAStudy,
    "rts": RTSStudy,
    "pca": PCAStudy,
    "sort": SortStudy,
    "fama_macbeth": FamaMacBethStudy,
    "portfolio_risk": PortfolioRiskStudy,
}
