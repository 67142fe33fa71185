"""The periods, windows and forecasts that a study should have, each under the key of what it reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from quantfactor.columns import Floats, raw_column
from quantfactor.errors import InputError
from quantfactor.periods import Calendar
from quantfactor.sections import Missing, first_period
from quantfactor.study import Study

from ..schemas.project import StudySettings
from ..warehouse.panels import Period
from ..warehouse.results import Stage
from .chunks import split
from .keys import key_of


@dataclass(frozen=True)
class StudyPlan:
    """Work is known by its position in the calendar: a period by its own, a window or forecast by that of its end."""

    name: str
    study: Study
    names: tuple[str, ...]
    missing: Missing
    calendar: Calendar
    sizes: Sequence[int]
    volatility: Floats
    windows: dict[int, range]
    keys: Mapping[Stage, Mapping[date, str]]

    def obsolete(self, stage: Stage, stored: Mapping[date, str]) -> list[date]:
        return [day for day, key in stored.items() if self.keys[stage].get(day) != key]

    def stale(self, stage: Stage, stored: Mapping[date, str], n_parts: int) -> list[list[int]]:
        """The work of `stage` that is not among the `stored`, in chunks."""
        wanted, width = self.keys[stage], len(self.names) + 3
        todo = [at for at, day in enumerate(self.calendar.dates) if day in wanted and stored.get(day) != wanted[day]]
        cells = {at: (len(self.windows[at]) * 10 if stage == "window" else self.sizes[at]) * width for at in todo}
        for end in todo:
            cells[end] += width * sum(self.sizes[at] for at in self.sections_read(stage, [end]))
        return split(cells, n_parts)

    def is_favoured(self, end: int) -> bool:
        return self.study.favours_newest and end == next(reversed(self.windows.keys()))

    def sections_read(self, stage: Stage, ends: Sequence[int]) -> list[int]:
        """The periods whose data these windows or forecasts need."""
        if stage != "window" and stage != "forecast":
            return []
        reading = [end for end in ends if self.study.reads_sections(stage, stage == "window" and self.is_favoured(end))]
        return sorted({at for end in reading for at in self.windows[end]})

    def market(self, window: range) -> Floats:
        """The market's volatility before each period of `window`, then at its end."""
        return self.volatility[window.start : window.stop + 1]


def plan_study(
    name: str,
    settings: StudySettings,
    missing: Missing,
    calendar: Calendar,
    available: Sequence[str],
    periods: list[Period],
) -> StudyPlan:
    study, dates = settings.study, calendar.dates
    names = study.choose(available)
    if study.uses_weights and not any(period.counts["weight"] for period in periods):
        raise InputError(
            f'Value weights need a weight column, and the dataset "{settings.dataset}" has none. '
            'Set weight there, or use weighting = "equal".'
        )
    first = first_period([period.counts for period in periods], names)
    first = len(dates) if first is None else first
    windows = {
        first + each[-1]: range(first + each.start, first + each.stop)
        for each in settings.schedule.windows(dates[first:], study.fewest_periods)
    }
    volatility = np.array([np.nan, *(period.volatility for period in periods)])

    read = ["members", *map(raw_column, names), *["weight"] * study.uses_weights]
    known = [key_of(missing, names, [period.digests[column] for column in read]) for period in periods]
    model, fitting, combining = settings.model, repr(study.period_settings), repr(study.window_settings)
    forecasting = repr(study.forecast_settings)
    period_keys = {
        at: key_of(model, fitting, dates[at], known[at - 1] if at else None, periods[at].digests["value"])
        for at in range(first, len(dates))
    }
    contents = {end: key_of("".join(period_keys[at] for at in window)) for end, window in windows.items()}
    forecast_keys = {
        dates[end]: key_of(
            forecasting,
            contents[end],
            known[end],
            calendar.following(end),
            volatility[window.start : end + 2].tobytes(),
        )
        for end, window in windows.items()
        if study.forecasts
    }
    favoured = max(windows, default=None) if study.favours_newest else None
    keys: dict[Stage, Mapping[date, str]] = {
        "period": {dates[at]: key for at, key in period_keys.items()},
        "window": {dates[end]: key_of(combining, content, end == favoured) for end, content in contents.items()},
        "forecast": forecast_keys,
    }
    sizes = [period.counts["rows"] for period in periods]
    return StudyPlan(name, study, names, missing, calendar, sizes, volatility, windows, keys)
