"""A sort's rows of the table `statistics`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from quantfactor.results.means import adjust, centre
from quantfactor.results.statistic import Statistic
from quantfactor.sorts.band import uniform_band
from quantfactor.sorts.choice import CountChoice
from quantfactor.sorts.curves import ReturnCurve
from quantfactor.sorts.history import SortHistory, plain_means
from quantfactor.sorts.legs import legs_of
from quantfactor.sorts.monotonicity import monotonicity, steps
from quantfactor.sorts.performance import performance
from quantfactor.sorts.records import net_of_cost
from quantfactor.sorts.settings import Recipe
from quantfactor.sorts.shape import shape_tests
from quantfactor.sorts.signs import draw_signs

# The error curve is stored at every count to 25, then at steps of about 6%.
_COUNTS_STORED = frozenset(round(1.06**power) for power in range(140)) | frozenset(range(26))


def describe(
    history: SortHistory,
    curves: Sequence[ReturnCurve],
    conventional: Sequence[SortHistory],
    choice: CountChoice | None,
    dates: Sequence[date | int],
) -> list[Statistic]:
    """All statistics of one sort over a window. `conventional` are the plain decile sorts reported beside it."""
    recipe = history.recipe
    columns = {recipe.prefix + label: at for label, at in history.reported.items()}
    rows = [*_means(history), *(row for each in conventional for row in _conventional(history, each))]
    rows += [*(_choice(recipe, choice) if choice else ()), *_controls(history), *_correlations(history)]
    rows += _monotonicity(history, conventional)
    if draws := draw_signs(recipe.settings, len(dates)):
        rows += [row for curve in curves for row in (*shape_tests(curve, draws), *uniform_band(curve, draws))]
    rows += performance(history.returns, columns, dates)
    if recipe.settings.tracks_positions:
        traded = centre(history.turnover)[1]
        rows += [Statistic("turnover", label, float(traded[at]), method="mean") for label, at in columns.items()]
    if recipe.settings.cost:
        net = plain_means(recipe.settings, net_of_cost(history.returns, history.turnover, recipe.settings.cost))
        rows += [net.row(at, "net_return", label) for label, at in columns.items()]
    return rows


def adjusted(rows: Sequence[Statistic]) -> list[Statistic]:
    """Repeat the spreads' rows of several sorts, with p-values adjusted for multiple testing."""
    spreads = [row for row in rows if row.name == "spread" and not math.isnan(row.p_value)]
    return [
        row._replace(name="spread_adjusted", p_value=p_value, method=method)
        for method, p_values in adjust(np.array([row.p_value for row in spreads])).items()
        for row, p_value in zip(spreads, p_values.tolist(), strict=True)
    ]


def _means(history: SortHistory) -> Iterator[Statistic]:
    recipe, first = history.recipe, history.recipe.axes[0]
    is_numbered = len(recipe.axes) == 1 and not recipe.has_points and first.cut != "distinct"
    for label, at in history.reported.items():
        if label == "spread":
            name, term = label, recipe.prefix[:-1] or (f"{first.count}-1" if is_numbered else "high-low")
        elif label == "diff_in_diff":
            name, term = label, None
        elif not legs_of(label):
            name, term = "mean_return", recipe.prefix + label
        elif ":" in label:
            name, term = "partial_spread", label.rpartition(":")[0]
        else:
            name, term = "conditional_spread", label
        yield history.means.row(at, name, term)


def _conventional(history: SortHistory, deciles: SortHistory) -> Iterator[Statistic]:
    """The deciles' means, with the main sort's kind of variance. Deciles store no sums for the plug-in variance."""
    own = history.recipe.settings
    variance = "fama_macbeth" if own.variance == "plug_in" else own.variance
    settings = replace(deciles.recipe.settings, variance=variance, lags=own.lags)
    if deciles.has("labels"):
        for row in _means(replace(deciles, recipe=replace(deciles.recipe, settings=settings))):
            yield row._replace(name="conventional_spread" if row.name == "spread" else "conventional_return")


def _choice(recipe: Recipe, choice: CountChoice) -> Iterator[Statistic]:
    prefix, rule = recipe.prefix, recipe.settings.rule
    yield Statistic("n_portfolios", prefix[:-1] or None, choice.count, method=rule)
    yield Statistic("reference_size", prefix[:-1] or None, choice.reference, method=rule)
    if cap := choice.near_cap:
        yield Statistic("near_cap", prefix[:-1] or None, cap, method=rule)
    for name, errors in (("mse", choice.mse), ("bias_squared", choice.bias_squared)):
        for count, error in enumerate(errors.tolist(), 2):
            if (count in _COUNTS_STORED or count == choice.count) and not math.isnan(error):
                yield Statistic(name, f"{prefix}{count}", error, method=rule)


def _controls(history: SortHistory) -> Iterator[Statistic]:
    """The mean slope of each control (equation 13)."""
    if history.has("slopes"):
        means = plain_means(history.recipe.settings, history.stack("slopes"))
        for at, term in enumerate(history.recipe.settings.control_terms):
            yield means.row(at, "control", history.recipe.prefix + term)


def _correlations(history: SortHistory) -> Iterator[Statistic]:
    if history.has("sample"):
        means = plain_means(history.recipe.settings, history.stack("sample")[:, :, 0])
        yield from (means.row(at, "rank_correlation", axis.name) for at, axis in enumerate(history.recipe.axes))


def _monotonicity(history: SortHistory, conventional: Sequence[SortHistory]) -> Iterator[Statistic]:
    """Test the sort's own cells, or the conventional deciles if the number of cells varies by period."""
    settings = history.recipe.settings
    for tested in [each for each in conventional if each.has("labels")] if settings.count_varies else [history]:
        recipe = tested.recipe
        for position, axis in enumerate(recipe.axes):
            head, along = (axis.name, 0) if recipe.is_additive else ("", position)
            rises = steps(tested.labels, tested.returns, head, along)
            prefix = f"{axis.name}:" if len(recipe.axes) > 1 else recipe.prefix
            yield from monotonicity(rises, prefix, settings.bootstrap, settings.block_length, settings.seed)
