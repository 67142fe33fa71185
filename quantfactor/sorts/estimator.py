"""Portfolio sorts (Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios")."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.errors import FitError, InputError, label
from quantfactor.panel.panel import Panel, check_panel
from quantfactor.sorts.choice import CountTable, choose
from quantfactor.sorts.result import SortFit
from quantfactor.sorts.settings import Recipe, SortSettings
from quantfactor.sorts.several import SortFits
from quantfactor.sorts.steps import attempt, sort_sections, tabulate_section
from quantfactor.study.estimator import Estimator


@dataclass(frozen=True)
class PortfolioSort(SortSettings, Estimator):
    """Sort entities into portfolios on their characteristics each period, and test the portfolios' mean returns.

    From Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios: Estimation and Inference". With n
    entities and J portfolios, the breakpoints are the order statistics ⌊nj / J⌋, and an entity's portfolio is one plus
    the number of breakpoints strictly below its value, so ties stay together. The *spread* is the high portfolio's
    return less the low one's, averaged over the periods.

    Every entity that has the sorting characteristics counts toward the breakpoints. One that then has no return, weight
    or control is left out of its portfolio's mean. With several characteristics, a sequence gives each its own
    `n_portfolios`, `transform`, `breakpoints` or `percentiles`.

    Parameters
    ----------
    by : str or sequence of str, default None
        The characteristics to sort on, in their own units; at most four in a joint sort. None means the panel's only
        one, apart from `controls` and `breakpoints_from`.
    n_portfolios : int, sequence of int or {"plug_in", "inference", "factor"}, default 10
        The number of portfolios for each characteristic, up to 2,500 in all. A rule chooses the number with the least
        estimated error in the spread, and the number then varies with each period's size. To test the spread, prefer
        "plug_in": equation 11, with the bias averaged over each point's place in its portfolio. "inference" (Appendix
        A.1) and "factor" (Remark 10, for using the spread as a factor) measure the bias at each number, and so favour
        one that puts the points at their portfolios' centres.
    weighting : {"equal", "value"}, default "equal"
        "value" weights by the panel's weights at formation.
    at : pair of float or of sequences of float, default None
        The low and the high point whose portfolios make the spread, after `transform`. A sequence has a coordinate for
        each characteristic. None means the first and last portfolios or, if their number varies, each period's 5th and
        95th percentiles.
    transform : {"none", "rank", "zscore", "log_zscore"} or sequence of them, default "none"
        How each characteristic is transformed within each period. Ranks run from -0.5 to 0.5.
    combine : {"independent", "dependent", "additive", "each"}, default "independent"
        How several characteristics are sorted. "independent" crosses their portfolios, and "dependent" cuts each within
        the portfolios of the earlier ones. "additive" estimates each one's effect holding the others fixed (equation
        8). "each" makes a separate sort on each, and needs `fit_each`.
    controls : str or sequence of str, default ()
        Characteristics that enter each period's regression linearly, untransformed (equations 6 and 7). The portfolios'
        returns are those at controls of zero.
    control_degree : int, default 1
        The highest power of each control, up to 5.
    breakpoints : {"order", "interpolated", "distinct"} or sequence of them, default "order"
        "order" uses order statistics, and "interpolated" the quantiles of pandas' `qcut`. "distinct" makes a portfolio
        of each of up to 100 values, and takes no `transform`.
    ties : {"lower", "upper"}, default "lower"
        Which portfolio takes a value that equals a breakpoint.
    percentiles : sequence of float or of sequences of float, default None
        Breakpoints as shares, such as [0.3, 0.7], in place of `n_portfolios`.
    breakpoints_from : str, default None
        The entities that set the breakpoints: "NYSE", "AMEX" or "Nasdaq", or a characteristic that is nonzero for them.
        None means all.
    weight_cap : float, default None
        Cap value weights at this quantile, such as 0.8, among the entities that set the breakpoints.
    reference_size : int, default None
        If given, `n_portfolios` is for a period with this many entities, and is scaled to each period's size.
    max_portfolios : int, default 400
        The most portfolios for each characteristic that a rule or `reference_size` may give. The fit's `message` says
        if a rule ends within a fifth of it.
    rebalance : {"period", "annual"}, default "period"
        When portfolios are formed. Between formations, weights drift with returns. "annual" needs a panel with dates.
    rebalance_month : int, default 6
        "annual" forms portfolios at the end of this month, and in the first period.
    holding : int, default 1
        The number of formations held at once, up to 1,000. Their returns are averaged equally.
    turnover : bool, default False
        Whether to measure turnover, which is half of what is bought and sold. `cost`, `holding` and annual rebalancing
        turn it on.
    cost : float, default 0.0
        The trading cost as a share of the amount traded, such as 0.001. The net return is the return less 2 * cost *
        turnover.
    variance : {"spread_series", "newey_west", "fama_macbeth", "plug_in"}, default "spread_series"
        "spread_series" uses the sample variance of the spread's own series, and "newey_west" also allows for its
        autocorrelation. The other two are the estimators of equation 10, which add the variances of the high and low
        portfolios and ignore their covariance.
    lags : int, default None
        The lags of "newey_west". None means ⌊4 (T / 100)^(2/9)⌋, for T periods.
    bootstrap : int or bool, default 1000
        The number of draws for the curve's uniform band, the tests of its shape (Remark 7), and Patton and
        Timmermann's monotonicity test, up to 20,000. True means 1000, and 0 turns them off.
    block_length : int, default None
        The number of consecutive periods that are drawn together. For the band and the tests of shape, None means 1,
        or one more than the lags of "newey_west". For the monotonicity test it is a mean, and None means T^(1/3).
    seed : int, default 0
        Fixes those draws.

    Notes
    -----
    These settings cannot be combined, and raise InputError:

    - a rule, with `reference_size` or a dependent or additive sort;
    - a rule or `reference_size`, with `percentiles` or "distinct" breakpoints;
    - a rule, `controls` or an additive sort, with turnover or anything that turns it on;
    - the "plug_in" variance, with an additive sort or `holding`.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> rows = simulate_market(n_stocks=100, n_months=25).rows
    >>> panel = qf.Panel.from_frame(rows, value="ret", weight="market_cap")
    >>> fit = qf.PortfolioSort("book_to_market", 5, "value").fit(panel)
    >>> fit.portfolios, fit.returns.shape
    (('1', '2', '3', '4', '5'), (24, 5))
    >>> qf.PortfolioSort(["leverage", "book_to_market"], [2, 3]).fit(panel).portfolios
    ('1x1', '1x2', '1x3', '2x1', '2x2', '2x3')
    """

    def fit(self, panel: Panel) -> SortFit:
        """Sort every period of the panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics, and weights if `weighting` is "value". A period is skipped if fewer entities
            set the breakpoints than a characteristic has portfolios.

        Returns
        -------
        fit
            `returns` (periods by `portfolios`), and the mean `spread` with `spread_std_error` and `spread_p_value`.
            `help(fit)` lists everything.

        Raises
        ------
        FitError
            If no period can be sorted, or a rule finds no usable number of portfolios.
        """
        if self.combine == "each":
            raise InputError('combine = "each" makes several sorts. Call fit_each.')
        [recipe] = self._recipes_for(panel)
        return _fit(recipe, panel)

    def fit_each(self, panel: Panel) -> SortFits:
        """Make a separate sort on each characteristic of `by`, or of the panel if `by` is None.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics, and weights if `weighting` is "value".

        Returns
        -------
        fits
            A mapping from each characteristic to its sort. `skipped` has those that could not be sorted, and
            `summary()` lists the spreads with p-values adjusted for their number.

        Raises
        ------
        FitError
            If no characteristic can be sorted.

        Examples
        --------
        >>> import quantfactor as qf
        >>> from quantfactor.simulate import simulate_market
        >>> rows = simulate_market(n_stocks=100, n_months=25).rows
        >>> panel = qf.Panel.from_frame(rows, value="ret", weight="market_cap")
        >>> fits = qf.PortfolioSort(n_portfolios=5).fit_each(panel)
        >>> list(fits), fits["leverage"].n_portfolios
        (['book_to_market', 'leverage'], 5)
        """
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
