"""IPCA as a rolling study. Each period's entities are read once, for all the windows that hold it."""

from dataclasses import dataclass

from quantfactor.models.ipca.estimator import IPCA
from quantfactor.models.ipca.moments import summarise
from quantfactor.models.sieve.estimator import rank_grid
from quantfactor.models.sieve.study import BasisStudy
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.solver import compile_kernels
from quantfactor.study.contract import Measure, Produces, Reads, Runs
from quantfactor.study.stages import Result, Window

_STATISTICS = {
    "alpha": Measure("The intercept function is zero on average over time"),
    "loadings": Measure("A characteristic is in no loading"),
    "loadings_joint": Measure("Chosen terms are in no loading"),
    "total_r_squared": Measure("Total R²", is_test=False, unit="percent"),
    "predictive_r_squared": Measure("Predictive R²", is_test=False, unit="percent"),
}


@dataclass(frozen=True, kw_only=True)
class IPCAStudy(BasisStudy):
    produces = Produces("IPCA", loadings="terms", has_bands=False, statistics=_STATISTICS)
    estimator: IPCA

    @property
    def reads(self) -> Reads:
        return Reads(characteristics=self._choose)

    @property
    def runs(self) -> Runs:
        fewest, is_marked = self.estimator.n_factors + 1, self._draws_in == "newest"
        return Runs(fewest_periods=fewest, marks_newest=is_marked, kernels=[compile_kernels], holds_gil=True)

    def fit_period(self, section: CrossSection) -> Result:
        return summarise(section, self.estimator.design())

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        with_tests = window.is_newest or self._draws_in == "all"
        fit = self.estimator.factorise(window, self.estimator.design(), rank_grid(len(window.names)), with_tests)
        tables = self.rows_of(fit)
        tables["fits"] = tables["fits"].with_defaults(n_periods=fit.n_periods)
        return Result(tables, message=fit.message)
