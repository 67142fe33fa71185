"""A sort's period records stacked into time series, and the tests of their means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.means import Means, centre, series_means
from quantfactor.sorts.cells import N_FIGURES, SUMS, VALUE
from quantfactor.sorts.legs import coordinates, is_reported, legs_of
from quantfactor.sorts.records import Record
from quantfactor.sorts.settings import Recipe, SortSettings


@dataclass(frozen=True, eq=False)
class SortHistory:
    """One sort's `records` over a window. A period that could not be sorted has an empty record, and NaN in arrays."""

    recipe: Recipe
    records: Sequence[Record]

    @cached_property
    def labels(self) -> list[str]:
        """The labels of all periods. They vary only in a sort by distinct value, whose cells are ordered by value."""
        labels = list(dict.fromkeys(label for own in self._layouts.values() for label in own))
        if len(self._layouts) == 1:
            return labels
        heads = {axis.name: position for position, axis in enumerate(self.recipe.axes)}
        places = {label: place for label in labels if (place := coordinates(label))}
        cells = {label: (heads.get(label.rpartition(":")[0], 0), place) for label, place in places.items()}
        return [*sorted(cells, key=cells.__getitem__), *(label for label in labels if label not in cells)]

    @cached_property
    def columns(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.labels)}

    @cached_property
    def reported(self) -> dict[str, int]:
        """The column of each label that is shown."""
        return {label: at for label, at in self.columns.items() if is_reported(self.recipe, label)}

    @cached_property
    def figures(self) -> Floats:
        """Periods by labels by figures."""
        return self._by_label("figures", N_FIGURES)

    @cached_property
    def turnover(self) -> Floats:
        return self._by_label("turnover")

    @property
    def returns(self) -> Floats:
        return self.figures[:, :, VALUE]

    @cached_property
    def means(self) -> Means:
        """Each label's mean return. The paper's two estimators add the variances of a spread's legs (Corollary 2)."""
        own = leg_means(self.recipe.settings, self.figures)
        if own.freedom is not None:
            return own
        errors = own.std_error.copy()
        for label, at in self.columns.items():
            is_sum = label == "spread" and self.recipe.is_additive
            spreads = [f"{axis.name}:spread" for axis in self.recipe.axes] if is_sum else [label]
            if legs := [self.columns[leg] for spread in spreads for leg, _ in legs_of(spread)]:
                figures = np.where(np.isnan(self.returns[:, at, None, None]), np.nan, self.figures[:, legs])
                errors[at] = np.sqrt((leg_means(self.recipe.settings, figures).std_error ** 2).sum())
        return Means(own.estimate, errors, None, own.method)

    def stack(self, name: str) -> Floats:
        """Stack over periods an array that has the same shape in each, with NaN where a period lacks it."""
        blank = np.full(next(record[name] for record in self.records if name in record).shape, np.nan)
        return np.array([record.get(name, blank) for record in self.records])

    def has(self, name: str) -> bool:
        return any(name in record for record in self.records)

    @cached_property
    def _layouts(self) -> dict[bytes, list[str]]:
        distinct = {record["labels"].tobytes(): record["labels"] for record in self.records if "labels" in record}
        return {key: labels.tolist() for key, labels in distinct.items()}

    def _by_label(self, name: str, *shape: int) -> Floats:
        stacked = self.stack(name) if len(self._layouts) == 1 else self._aligned(name, shape)
        stacked.setflags(write=False)
        return stacked

    def _aligned(self, name: str, shape: tuple[int, ...]) -> Floats:
        places = {key: np.array([self.columns[label] for label in own]) for key, own in self._layouts.items()}
        stacked = np.full((len(self.records), len(self.labels), *shape), np.nan)
        for row, record in zip(stacked, self.records, strict=True):
            if name in record:
                row[places[record["labels"].tobytes()]] = record[name]
        return stacked


def leg_means(settings: SortSettings, figures: Floats) -> Means:
    """The mean return of each leg of `figures`, which are periods by legs by figures."""
    if settings.variance != "plug_in":
        return plain_means(settings, figures[:, :, VALUE])
    n, mean, _ = centre(figures[:, :, VALUE])
    sums = np.where(np.isnan(figures[:, :, VALUE, None]), 0.0, figures[:, :, SUMS]).sum(axis=0)
    squares = sums[:, 2] - 2 * mean * sums[:, 1] + mean**2 * sums[:, 0]
    return Means(mean, np.sqrt(np.maximum(squares, 0)) / n, None, "plug_in")


def plain_means(settings: SortSettings, series: Floats) -> Means:
    """Test the means of any time series, under the sort's choice of variance.

    The plug-in variance exists only for portfolios, so Fama and MacBeth's (equations 10 and 13) replaces it here.
    """
    if settings.variance in ("spread_series", "newey_west"):
        return series_means(series, settings.variance, settings.lags)
    n, mean, deviations = centre(series)
    return Means(mean, np.sqrt((deviations**2).sum(axis=0)) / np.where(n > 1, n, np.nan), None, "fama_macbeth")
