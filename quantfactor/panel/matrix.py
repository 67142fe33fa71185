"""A window as a matrix of periods by entities, and the part of it that a latent-factor model can use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, InputError, first_few, join_sentences, label
from quantfactor.panel.panel import Panel
from quantfactor.panel.rows.ordering import numbered
from quantfactor.panel.rows.sections import CrossSection

MOST_CELLS = 200_000_000
EMPTY, TOO_FEW, CONSTANT = "it has no value", "it has too few values", "it is constant"
_LEAST_SHARE = 0.2
_NAMES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class PanelMatrix:
    """`values` is periods by entities, and NaN is missing.

    `regressors` (periods by entities by `names`) are each entity's own; `observed` (periods by `observed_names`) are
    common to all. An observation counts as missing if any of its regressors is. `left_out` gives the reason for each
    entity that `screen` removed, and `thin` lists the periods that it removed for having too few entities. Each value
    is the mean of `average` periods.
    """

    dates: tuple[date | int, ...]
    entities: tuple[str, ...]
    values: Floats
    names: tuple[str, ...]
    regressors: Floats
    observed_names: tuple[str, ...]
    observed: Floats
    left_out: Mapping[str, str] = field(default_factory=dict)
    thin: tuple[date | int, ...] = ()
    average: int = 1

    @classmethod
    def of(
        cls, sections: Sequence[CrossSection], *, regressors: bool = False, observed: Mapping[str, Floats] | None = None
    ) -> "PanelMatrix":
        """Stack the cross-sections. Entities keep their order if every period lists the same ones, or are sorted."""
        entities = sections[0].entities
        is_balanced = all(each.entities is entities or each.entities.equals(entities) for each in sections)
        if not is_balanced:
            entities, codes = numbered(pl.concat([each.entities for each in sections]))
            positions = np.split(codes, np.cumsum([len(each.entities) for each in sections])[:-1])
        names = sections[0].names if regressors else ()
        shape = (len(sections), len(entities))
        if math.prod(shape) * (1 + len(names) + len(observed or ())) > MOST_CELLS:
            raise InputError(
                f"{shape[0]:,} periods of {shape[1]:,} entities, with their regressors, are more than the limit of "
                f"{MOST_CELLS:,} cells. Use a shorter window, or fewer regressors."
            )
        values, own = np.full(shape, np.nan), np.zeros((*shape, len(names)))
        for row, section in enumerate(sections):
            columns = slice(None) if is_balanced else positions[row]
            usable = section.members & section.complete if names else section.members
            values[row, columns] = np.where(usable, section.values, np.nan)
            if names:
                own[row, columns] = np.nan_to_num(section.regressors)
        common = np.column_stack(list(observed.values())) if observed else np.empty((len(sections), 0))
        values[np.isnan(common).any(axis=1)] = np.nan
        dates = tuple(section.date for section in sections)
        shared = tuple(observed or ()), np.nan_to_num(common)
        return cls(dates, tuple(entities), values, names, own, *shared, average=sections[0].average)

    def panel(self) -> Panel:
        entities = pl.Series("entity", self.entities)
        members, weights = np.ones(len(entities), np.bool_), np.full(len(entities), np.nan)
        sections = (
            CrossSection(day, self.names, entities, values, members, own, own, weights, average=self.average)
            for day, values, own in zip(self.dates, self.values, self.regressors, strict=True)
        )
        return Panel(tuple(sections), self.names)

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def remarks(self) -> str | None:
        """Sentences that say what `screen` removed, or None."""
        sentences = []
        for reason in dict.fromkeys(sorted(self.left_out.values())):
            names = [name for name, own in self.left_out.items() if own == reason]
            sentences.append(f"Left out because {reason}: {first_few(names, _NAMES_SHOWN)}.")
        if self.thin:
            periods = first_few([label(day) for day in self.thin], _NAMES_SHOWN)
            sentences.append(f"Left out because it has too few entities: {periods}.")
        return join_sentences(*sentences)

    def screen(self, n_factors: int, n_regressors: int = 0, min_observations: int | None = None) -> "PanelMatrix":
        """Keep the entities and periods with enough data for `n_factors` and `n_regressors` coefficients per entity.

        An entity needs more values than coefficients, `min_observations` (by default a fifth of the periods), and some
        variation. A period needs more entities than factors. Removing either can disqualify the other, so the
        tests repeat until nothing changes.
        """
        known = self.known
        _check_factor_count(n_factors, int(known.any(axis=1).sum()), int(varies(self.values).sum()), n_regressors)
        asked = math.ceil(_LEAST_SHARE * known.any(axis=1).sum()) if min_observations is None else min_observations
        least = max(asked, n_factors + n_regressors + 1)
        rows, columns = np.ones(len(self.dates), np.bool_), np.ones(len(self.entities), np.bool_)
        reasons = {}
        while True:
            counts, varying = known[rows].sum(axis=0), varies(self.values[rows])
            faults = np.select([counts == 0, counts < least, ~varying], [EMPTY, TOO_FEW, CONSTANT], "")
            for column in np.flatnonzero(columns & (faults != "")):
                reasons[self.entities[column]] = str(faults[column])
                columns[column] = False
            if not columns.any():
                raise FitError(
                    f"No entity has {least} values that vary. Lengthen the window, or lower min_observations."
                )
            _check_factor_count(n_factors, int(rows.sum()), int(columns.sum()), n_regressors)
            thin = rows & (known[:, columns].sum(axis=1) <= n_factors)
            if not thin.any():
                return self._keep(rows, columns, reasons)
            rows &= ~thin

    def _keep(self, rows: Mask, columns: Mask, reasons: Mapping[str, str]) -> "PanelMatrix":
        if rows.all() and columns.all():
            return self
        kept_part = np.ix_(rows, columns)
        return replace(
            self,
            dates=tuple(day for day, kept in zip(self.dates, rows, strict=True) if kept),
            entities=tuple(name for name, kept in zip(self.entities, columns, strict=True) if kept),
            values=self.values[kept_part],
            regressors=self.regressors[kept_part],
            observed=self.observed[rows],
            left_out={**self.left_out, **reasons},
            thin=tuple(sorted([*self.thin, *(day for day, kept in zip(self.dates, rows, strict=True) if not kept)])),
        )


def largest_count(n_periods: int, n_entities: int, n_regressors: int = 0) -> int:
    """The most factors that the data support: one more would fit every observation exactly."""
    return max(min(n_periods - n_regressors, n_entities) - 1, 0)


def _check_factor_count(n_factors: int, n_periods: int, n_entities: int, n_regressors: int = 0) -> None:
    largest = largest_count(n_periods, n_entities, n_regressors)
    if n_factors > largest:
        beside = f", with {n_regressors} coefficients for each," if n_regressors else ""
        cure = f"Set n_factors to {largest} or fewer" if largest else "Add entities"
        raise FitError(
            f"n_factors = {n_factors} is too many: {n_periods} periods of {n_entities} usable entities{beside} "
            f"bear at most {largest}. {cure}, or lengthen the window."
        )


def varies(values: Floats) -> Mask:
    """Which columns vary by more than rounding error. The differences of a straight line, for example, do not."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return np.asarray(high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high)))
