"""Portfolio sorts (Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios")."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.errors import FitError, InputError, label
from quantfactor.panel.panel import Panel, check_panel
from quantfactor.sorts.choice import CountTable, choose
from quantfactor.sorts.result import SortFit, SortFits
from quantfactor.sorts.settings import Recipe, SortSettings
from quantfactor.sorts.steps import attempt, sort_sections, tabulate_section
from quantfactor.study.estimator import Estimator


@dataclass(frozen=True)
class PortfolioSort(SortSettings, Estimator):
    """Sort on characteristics each period, and average each portfolio's return over the periods (equation 6).

    Every entity that has the characteristics sets the breakpoints, and ties stay together. One that then has no return,
    weight or control is left out of its portfolio's mean. `by` may be left out if the panel has one characteristic.
    """

    def fit(self, panel: Panel) -> SortFit:
        if self.combine == "each":
            raise InputError('combine = "each" makes several sorts. Call fit_each.')
        [recipe] = self._recipes_for(panel)
        return _fit(recipe, panel)

    def fit_each(self, panel: Panel) -> SortFits:
        """A sort on each characteristic of `by` in turn, or on each of the panel's."""
        recipes = replace(self, combine="each")._recipes_for(panel)
        fits = {recipe.axes[0].name: attempt(_fit, recipe, panel) for recipe in recipes}
        skipped = {name: str(fit) for name, fit in fits.items() if isinstance(fit, FitError)}
        if len(skipped) == len(fits):
            raise FitError(next(iter(skipped.values())))
        return SortFits({name: fit for name, fit in fits.items() if isinstance(fit, SortFit)}, skipped)

    def _recipes_for(self, panel: Panel) -> list[Recipe]:
        self.choose(check_panel(panel).names)
        if self.weighting == "value":
            check_weights(panel)
        return self.recipes(panel.names)


def check_weights(panel: Panel) -> None:
    if all(np.isnan(section.weights).all() for section in panel.sections):
        raise InputError('The panel has no weights. Give it some, or use weighting = "equal".')


def _fit(recipe: Recipe, panel: Panel) -> SortFit:
    choice = None
    if recipe.settings.rule:
        tables = [attempt(tabulate_section, recipe, section) for section in panel.sections]
        _check_any(tables, panel)
        choice = choose(recipe, [table for table in tables if isinstance(table, CountTable)])
    periods = sort_sections(recipe, panel.sections, choice)
    _check_any(periods, panel)
    return SortFit(recipe, panel.sections, periods, choice)


def _check_any(outcomes: Sequence[object], panel: Panel) -> None:
    if all(isinstance(each, FitError) for each in outcomes):
        raise FitError(f"No period could be fitted. {label(panel.dates[0])} was skipped: {outcomes[0]}")
