"""What a study declares. The pipeline and the report act on these records, and never on a model's name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from quantfactor.panel.alignment.steps import Values
from quantfactor.results.statistic import Statistic
from quantfactor.study.references import Holdings, Output, Series
from quantfactor.study.stages import ForecastOrigin, Result
from quantfactor.study.windows import Schedule

Need = Literal["sections", "fit", "codes", "past", "history"]


@dataclass(frozen=True, kw_only=True)
class Reads:
    """The data that a study needs beside returns. The pipeline gives it these and no others, and hashes them.

    Attributes
    ----------
    characteristics : Given the names on offer, returns those that the study reads. None reads none.
    form : Whether a cross-section holds the characteristics' ranks, or their own values.
    needs_all : Whether the study begins once all its characteristics exist, or once any does.
    columns : Further columns of the stored rows. `total` is the return before a risk-free rate was taken off.
    subset : A characteristic or else an exchange that marks some entities. An exchange needs the dataset's codes.
    earlier : Given the study's dates and schedule, returns for each period the earlier ones whose data it reads too.
    sections : Whether all windows get their periods' data as well as their results. One marked as newest always does.
    series : Series of other datasets, which windows get as `observed`.
    outputs : Results of other studies, which are offered as characteristics.
    based_on : The study whose forecasts of returns it builds on. Its windows and characteristics are the defaults.
    holdings : The portfolios whose risk it forecasts.
    vintages : Which vintages of a dataset it reads. "dataset" follows the dataset's key, and None is for a model
        that cannot run in real time.
    """

    characteristics: Callable[[Sequence[str]], tuple[str, ...]] | None = None
    form: Literal["ranks", "values"] = "ranks"
    needs_all: bool = True
    columns: Collection[Literal["weight", "level", "total"]] = ()
    subset: str | None = None
    earlier: Callable[[Sequence[date], Schedule], Sequence[range] | None] | None = None
    sections: bool = False
    series: Sequence[Series] = ()
    outputs: Sequence[Output] = ()
    based_on: str | None = None
    holdings: Sequence[Holdings] = ()
    vintages: Literal["dataset", "newest", "real_time"] | None = None


class Measure(NamedTuple):
    """How the report shows the rows of `statistics` that have one name. `term` is a format for each row's term."""

    title: str
    is_test: bool = True
    unit: Literal["figure", "percent", "share", "ratio", "whole", "p_value"] = "figure"
    term: str = "{}"


@dataclass(frozen=True)
class Produces:
    """What a model's studies put in the tables. It is the same for all settings, so the report can look it up.

    Attributes
    ----------
    title : The model's name in words.
    loadings : What its factors load on: the "terms" of a basis, the "entities", or one characteristic's curve each
        ("curves"). None is for a model with no factors.
    portfolios : Whether `portfolio_returns` holds "sorted" portfolios, or regression "slopes".
    forecasts : Whether it forecasts the distribution of entities' "returns" or of its own "portfolios" in
        `portfolio_returns`, or else "series" at several horizons.
    eigenvalues_of : Words for the matrix whose eigenvalues it stores.
    statistics : Its rows of `statistics` by name, in the order to show them.
    has_bands : Whether a bootstrap gives its curves bands.
    """

    title: str
    loadings: Literal["terms", "entities", "curves"] | None = None
    portfolios: Literal["sorted", "slopes"] | None = None
    forecasts: Literal["returns", "portfolios", "series"] | None = None
    eigenvalues_of: str = "the panel"
    statistics: Mapping[str, Measure] = field(default_factory=dict)
    has_bands: bool = True


@dataclass(frozen=True, kw_only=True)
class Runs:
    """How the pipeline should run a study.

    Attributes
    ----------
    fewest_periods : The shortest window that can be fitted.
    quantiles : Each window is fitted once at each of these. None stands for a mean or composite model.
    marks_newest : Whether the newest window gets extra work, such as a bootstrap. When a newer window arrives, it
        is refitted without that work.
    kernels : Calls that compile what the fits use, so that a run can say why it waits.
    holds_gil : Whether its fits are mostly small steps in Python, which are slower on two threads than on one.
    alphas : For sorted portfolios, the regression that `evaluate` runs. See `sorts.alphas.find_alphas`.
    average : The number of periods of which each factor is a moving average, which `evaluate` allows for.
    """

    fewest_periods: int = 2
    quantiles: Sequence[float | None] = (None,)
    marks_newest: bool = False
    kernels: Sequence[Callable[[], None]] = ()
    holds_gil: bool = False
    alphas: Callable[..., list[Statistic]] | None = None
    average: int = 1


@dataclass(frozen=True)
class Forecaster:
    """A function that forecasts from the end of a window, and what it needs.

    Attributes
    ----------
    forecast : The function. It raises FitError to skip an origin.
    needs : The optional parts of `ForecastOrigin` that it reads, and "sections" for its window's data.
    horizon : The most periods ahead that it forecasts.
    levels : For a distribution of returns, the quantiles that are forecast, ascending.
    benchmarks : For returns, the methods that it forecasts by beside the model.
    horizons : For returns, the numbers of periods that they are compounded over, ascending.
    """

    forecast: Callable[[ForecastOrigin], Result]
    needs: Collection[Need]
    horizon: int = 1
    levels: tuple[float, ...] = ()
    benchmarks: tuple[str, ...] = ()
    horizons: tuple[int, ...] = (1,)


@dataclass(frozen=True)
class DatasetFacts:
    """What a study may check its settings against. `entities` is a function, because listing them costs a query."""

    kind: Values
    entities: Callable[[], Sequence[str]]
