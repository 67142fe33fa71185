"""The steps that `PortfolioSort` and its study share: sorting cross-sections, and making their records."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

from quantfactor.errors import FitError
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.sorts import records
from quantfactor.sorts.choice import CountChoice, CountTable, tabulate
from quantfactor.sorts.holding import hold
from quantfactor.sorts.period import SortedPeriod, sort_period
from quantfactor.sorts.sample import draw
from quantfactor.sorts.settings import Recipe

_Returned = TypeVar("_Returned")


def attempt(step: Callable[..., _Returned], *arguments: Any) -> _Returned | FitError:
    """Call `step`, and return a FitError instead of raising it, so that the other periods can go on."""
    try:
        return step(*arguments)
    except FitError as error:
        return error.with_traceback(None)


def sort_sections(
    recipe: Recipe, sections: Sequence[CrossSection], choice: CountChoice | None = None
) -> list[SortedPeriod | FitError]:
    """Sort consecutive periods. One that cannot be sorted gives its error in place of a result."""
    if recipe.settings.tracks_positions:
        return list(hold(recipe, sections))
    return [attempt(sort_section, recipe, section, choice) for section in sections]


def sort_section(recipe: Recipe, section: CrossSection, choice: CountChoice | None = None) -> SortedPeriod:
    sample = draw(recipe, section)
    return sort_period(recipe, sample, choice.count_for(recipe, sample) if choice else None)


def tabulate_section(recipe: Recipe, section: CrossSection) -> CountTable:
    return tabulate(recipe, draw(recipe, section))


def record_sort(recipe: Recipe, period: SortedPeriod | FitError) -> dict[str, NDArray[Any]]:
    return {} if isinstance(period, FitError) else records.of_returns(period) | records.of_curves(recipe, period)


def record_sample(recipe: Recipe, section: CrossSection) -> dict[str, NDArray[Any]]:
    sample = attempt(draw, recipe, section)
    return {} if isinstance(sample, FitError) else records.of_sample(sample)


def record_conventional(recipe: Recipe, section: CrossSection) -> dict[str, NDArray[Any]]:
    period = attempt(sort_section, recipe, section)
    return {} if isinstance(period, FitError) else records.of_returns(period)
