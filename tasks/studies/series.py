"""The series of other datasets that a study reads, on the study's own calendar."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, suggest
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.study.references import Series

from ...warehouse.panels import PanelStore
from ..planning.keys import key_of


def read_series(
    key: str, items: Sequence[Series], calendar: Calendar, stores: Mapping[str, PanelStore]
) -> dict[str, Floats]:
    """Each series by name, or by `dataset.name` if two share a name. `key` names the setting, for messages."""
    found = {
        (each.dataset, name): values
        for each in items
        for name, values in _read(key, each, calendar, stores[each.dataset]).items()
    }
    uses = Counter(name for _, name in found)
    return {name if uses[name] == 1 else f"{dataset}.{name}": values for (dataset, name), values in found.items()}


def within(series: Mapping[str, Floats], window: range) -> dict[str, Floats]:
    """The part of each series in the window. A series with no value there is left out."""
    sliced = {name: values[window.start : window.stop] for name, values in series.items()}
    return {name: values for name, values in sliced.items() if not np.isnan(values).all()}


def series_key(series: Mapping[str, Floats], window: range) -> str:
    return key_of([(name, values.tobytes()) for name, values in within(series, window).items()])


def _read(key: str, series: Series, calendar: Calendar, store: PanelStore) -> dict[str, Floats]:
    if store.frequency != calendar.frequency:
        raise InputError(
            f'{key} names the {store.frequency} dataset "{series.dataset}", and this study is '
            f"{calendar.frequency}. Use a {calendar.frequency} file, or resample the more frequent of the two."
        )
    available = store.entities()
    names = sorted(set(series.entities or [name for name in available if name != "RF" or len(available) == 1]))
    for name in names:
        if name not in available:
            raise InputError(f'The dataset "{series.dataset}" has no series "{name}". {suggest(name, available)}')
    rows = store.values(calendar.dates, names)
    matrix = np.full((len(names), len(calendar.dates)), np.nan)
    which = rows["entity"].cast(pl.Enum(names)).to_physical().to_numpy()
    matrix[which, pl.Series(calendar.dates).search_sorted(rows["date"]).to_numpy()] = rows["value"].to_numpy()
    return dict(zip(names, matrix, strict=True))
