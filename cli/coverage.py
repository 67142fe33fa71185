"""What a dataset holds once it is loaded, as far as `init` needs it to choose studies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.panel.calendar.periods import MONTHS, Calendar, Frequency, period_end
from quantfactor.panel.rows.columns import rank_column, raw_column

from ..flows.summary import dataset_lines
from ..tasks.inputs.parsed import ParsedFile, scan
from ..warehouse.connection import Connection
from ..warehouse.findings import names_found
from ..warehouse.overview import dataset_overview
from ..warehouse.panels import PanelStore

PeriodCounts = NDArray[np.int64]
# A period with this many entities is called broad. It supports a regression on two characteristics.
BROAD = 8
_PERIODS_SAMPLED = 8
# Ranks this highly correlated are near copies. The data checks use a slightly higher limit, on other periods.
_COPY = 0.975


@dataclass(frozen=True)
class DataCoverage:
    """The size and coverage of a loaded dataset."""

    frequency: Frequency
    dates: Sequence[date]
    rows: pl.DataFrame
    """The period, entity and value of each observation."""
    n_values: PeriodCounts
    """The number of values in each period."""
    n_explained: Mapping[str, PeriodCounts]
    """For each characteristic and period, about how many entities with a value had it in the period before."""
    n_distinct: Mapping[str, int]
    """For each characteristic, the largest number of distinct values in any of a few sampled periods."""
    copies: Collection[tuple[str, str]]
    """The pairs of characteristics, in both orders, that rank the entities of those periods nearly alike."""
    looking_ahead: Collection[str]
    """The characteristics that the data checks found to contain the next return."""
    n_conflicts: int
    """The number of entity-periods with conflicting rows."""
    warnings: Sequence[str]
    notes: Sequence[str]

    @property
    def n_periods(self) -> int:
        return len(self.dates)

    @property
    def first_broad(self) -> int:
        """The first period with enough entities, which skips an early stretch with only a few series."""
        sustained = np.sort(self.n_values)[-max(min(self.n_periods // 4, 24), 1)]
        return int(np.argmax(self.n_values >= min(BROAD, max(0.75 * sustained, 1))))

    @property
    def n_thin(self) -> int:
        """How many periods have values before the first broad one."""
        return int(np.count_nonzero(self.n_values[: self.first_broad]))

    @property
    def n_entities(self) -> int:
        """The median number of entities in a period, from the first broad one on."""
        counts = self.n_values[self.first_broad :]
        return int(np.median(counts[counts > 0])) if counts.any() else 0

    def without_copies(self, names: Sequence[str]) -> list[str]:
        """Keep only the first of any near copies, since a model cannot separate their effects."""
        kept: list[str] = []
        for name in names:
            if not any((name, other) in self.copies for other in kept):
                kept.append(name)
        return kept


def measure(connection: Connection, name: str, files: Sequence[ParsedFile]) -> DataCoverage:
    """Measure a dataset of a trial load, in which conflicting rows were set aside."""
    store = PanelStore(connection, name)
    periods = store.periods()
    calendar = Calendar(store.frequency, tuple(period.date for period in periods))
    rows = store.read(calendar, range(len(periods)), ("value", "member"))
    valued = rows.drop_nulls("value").select("period", "entity", "value")
    members = rows.filter("member").select("entity", period=pl.col("period") + 1)
    n_values, n_members, n_staying = (
        np.bincount(each["period"].to_numpy(), minlength=len(periods) + 1)[: len(periods)]
        for each in (valued, members, valued.join(members, on=["period", "entity"], how="semi"))
    )
    sampled = np.unique(np.linspace(0, len(periods) - 1, _PERIODS_SAMPLED).astype(int)).tolist()
    sample = store.read(calendar, sampled, (), store.names, store.names)
    distinct = sample.group_by("period").agg(
        pl.col(raw_column(each)).drop_nulls().n_unique().name.keep() for each in store.names
    )
    n_explained, n_distinct = {}, {}
    for each in store.names:
        before = np.array([0, *(period.counts[raw_column(each)] for period in periods[:-1])])
        n_explained[each] = before * n_staying // np.maximum(n_members, 1)
        n_distinct[each] = int(distinct[raw_column(each)].to_numpy().max())

    lines = dataset_lines(connection, name)
    overview = dataset_overview(connection, name)
    has_conflicts = overview is not None and any(reason.startswith("conflicting") for reason in overview.set_aside)
    return DataCoverage(
        store.frequency,
        calendar.dates,
        valued,
        n_values,
        n_explained,
        n_distinct,
        _copies(sample, store.names),
        names_found(connection, name, "look_ahead"),
        max(_count_conflicts(files, store.frequency), 1) if has_conflicts else 0,
        [line for line in lines if line.startswith("warning")],
        [line for line in lines if line.startswith("note")],
    )


def _copies(sample: pl.DataFrame, names: Sequence[str]) -> set[tuple[str, str]]:
    """The pairs of near copies. Ranks are centred in each period, so their products give the correlation."""
    if len(names) < 2:
        return set()
    ranks = sample.select(map(rank_column, names)).to_numpy()
    known = (~np.isnan(ranks)).astype(float)
    ranks = np.nan_to_num(ranks)
    squares = (ranks**2).T @ known
    is_copy = (np.abs(ranks.T @ ranks) > _COPY * np.sqrt(squares * squares.T)) & (known.T @ known >= 3 * BROAD)
    return {(names[one], names[other]) for one, other in np.argwhere(is_copy) if one != other}


def _count_conflicts(files: Sequence[ParsedFile], frequency: Frequency) -> int:
    """How many entity-periods have rows that differ. In data to be resampled, only rows of one date conflict."""
    n_dates = len({day for file in files for day in file.dates})
    n_months = len({(day.year, day.month) for file in files for day in file.dates})
    day = period_end(pl.col("date"), frequency) if frequency in MONTHS and n_dates < 4 * n_months else pl.col("date")
    content = pl.struct(pl.exclude("entity", "date", "line", "file")).hash()
    versions = scan(files).select("entity", day, n=content).group_by("entity", "date").agg(pl.col("n").n_unique())
    return int(versions.filter(pl.col("n") > 1).select(pl.len()).collect().item())
