"""The periods, windows and forecasts that a study should have, each under the key of what it reads."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.panel.alignment.transforms import Codes
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.rows.columns import raw_column
from quantfactor.panel.rows.sections import Missing, first_period
from quantfactor.study.base import Study

from ...schemas.dataset import DatasetSettings
from ...schemas.studies import StudySettings
from ...warehouse.panels import PanelStore, Period
from ...warehouse.results import Stage
from ..planning.chunks import split
from ..planning.keys import key_of
from .real_time import Vintage, earliest
from .series import series_key

# What a window writes for a characteristic at a quantile.
_CELLS_OF_CURVES = 250
# What a forecast writes for an entity at a quantile.
_CELLS_OF_RISK = 20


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
    codes: Codes | None
    observed: Mapping[str, Floats]
    vintages: Mapping[int, Vintage]
    first: int
    recalled: Sequence[range] | None
    keys: Mapping[Stage, Mapping[date, str]]

    def obsolete(self, stage: Stage, stored: Mapping[date, str]) -> list[date]:
        return [day for day, key in stored.items() if self.keys[stage].get(day) != key]

    def stale(self, stage: Stage, stored: Mapping[date, str], n_parts: int) -> list[list[int]]:
        """The work of `stage` that is not among the `stored`, in chunks."""
        wanted, width = self.keys[stage], len(self.names) + 3
        todo = [at for at, day in enumerate(self.calendar.dates) if day in wanted and stored.get(day) != wanted[day]]
        written = len(self.study.fit_quantiles) * _CELLS_OF_CURVES
        cells = {
            at: (len(self.windows[at]) * 10 + written if stage == "window" else self.sizes[at]) * width for at in todo
        }
        for end in todo:
            cells[end] += self._risk_cells(end) * (stage == "forecast")
            read = (
                self.windows.get(end, ()) if self.vintages and stage != "period" else self.sections_read(stage, [end])
            )
            cells[end] += width * sum(self.sizes[at] for at in read)
        return split(cells, n_parts)

    def scoring_chunks(self, ends: Sequence[int]) -> list[list[int]]:
        """As few as memory allows, since each waits for the one before."""
        return split({end: self._risk_cells(end) for end in ends}, 1)

    def _risk_cells(self, end: int) -> int:
        return self.sizes[end] * len(self.study.forecast_levels) * _CELLS_OF_RISK

    def part(self, ends: Sequence[int] = ()) -> "StudyPlan":
        """What a worker is sent: no keys, and of the vintages only the rows that the windows at `ends` read."""
        vintages: dict[int, Vintage] = {}
        for _, group in groupby(ends if self.vintages else (), lambda end: self.vintages[end].file.label):
            own = list(group)
            span = range(self.windows[own[0]].start, own[-1] + 1)
            vintages |= dict.fromkeys(own, self.vintages[own[0]].read(self.calendar, span))
        return replace(self, keys={}, vintages=vintages)

    def recalls(self, period: int) -> range:
        """The earlier periods that this one reads, counted from the study's first."""
        return self.recalled[period - self.first] if self.recalled else range(0)

    def with_recalled(self, periods: Sequence[int]) -> list[int]:
        return sorted({*periods, *(self.first + at for each in set(map(self.recalls, periods)) for at in each)})

    def is_favoured(self, end: int) -> bool:
        return self.study.favours_newest and end == next(reversed(self.windows.keys()))

    def sections_read(self, stage: Stage, ends: Sequence[int]) -> list[int]:
        """The stored periods whose data these windows or forecasts need."""
        if (stage != "window" and stage != "forecast") or self.vintages:
            return []
        reading = [end for end in ends if self.study.reads_sections(stage, stage == "window" and self.is_favoured(end))]
        return sorted({at for end in reading for at in self.windows[end]})

    def history_read(self, ends: Sequence[int]) -> range:
        """The periods whose returns these forecasts need: the windows', and the one with their first volatilities."""
        start = max(self.windows[ends[0]].start - 1, 0)
        return range(start, ends[-1] + 1) if self.study.forecast_levels else range(0)

    def market(self, window: range) -> Floats:
        """The market's volatility before each period of `window`, then at its end."""
        return self.volatility[window.start : window.stop + 1]


def plan_study(
    name: str,
    settings: StudySettings,
    dataset: DatasetSettings,
    calendar: Calendar,
    panel: PanelStore,
    periods: Sequence[Period],
    observed: Mapping[str, Floats],
    vintages: Sequence[Vintage],
) -> StudyPlan:
    """With `vintages`, the study runs in real time. `periods` describe the outputs that it reads too."""
    study, dates = settings.study, calendar.dates
    available = [*panel.names, *map(str, study.outputs)]
    try:  # Columns of True and False are on offer only to a study that cannot do without them.
        names = study.choose([each for each in available if each not in panel.flags])
    except InputError:
        names = study.choose(available)
    if "exchange" in study.columns(names) and not any(period.counts["exchange"] for period in periods):
        raise InputError(
            f'breakpoints_from names an exchange, and the dataset "{settings.dataset}" has no exchange codes. '
            "Use a CRSP file that has them, or name a characteristic that is 1 in the subset and 0 outside it."
        )
    if study.uses_weights and not any(period.counts["weight"] for period in periods):
        raise InputError(
            f'Value weights need a weight column, and the dataset "{settings.dataset}" has none. '
            'Set weight there, or use weighting = "equal".'
        )
    if vintages and (names or not study.forecasts_series):
        raise InputError(
            'vintages = "real_time" serves latent-factor models that use no characteristic. '
            'Use such a model, or give this study a dataset with vintages = "newest".'
        )
    codes = panel.codes if panel.kind == "levels" else None
    first = first_period([period.counts for period in periods], names, study.waits_for_all)
    first = len(dates) if first is None else first
    if codes and not names:
        first = max(first, (vintages[0].alignment.codes if vintages else codes).n_lost)
    if settings.schedule.since:
        first = max(first, bisect_left(dates, settings.schedule.since))
    windows = {
        first + each[-1]: range(first + each.start, first + each.stop)
        for each in settings.schedule.windows(dates[first:], study.fewest_periods)
    }
    plan = StudyPlan(
        name=name,
        study=study.on_dataset(panel.kind, panel.entities, max(map(len, windows.values()), default=None)),
        names=names,
        missing=dataset.missing,
        calendar=calendar,
        sizes=[period.counts["rows"] for period in periods],
        volatility=np.array([np.nan, *(period.volatility for period in periods)]),
        windows=windows,
        codes=codes,
        observed=observed,
        vintages={end: earliest(vintages, dates[end]) for end in windows} if vintages else {},
        first=first,
        recalled=study.recall(dates[first:], settings.schedule),
        keys={},
    )
    return replace(plan, keys=_keys(plan, settings.model, periods))


def _keys(plan: StudyPlan, model: str, periods: Sequence[Period]) -> dict[Stage, Mapping[date, str]]:
    study, calendar, dates = plan.study, plan.calendar, plan.calendar.dates
    before = ["members" if plan.names else "barred", *map(raw_column, plan.names), *["weight"] * study.uses_weights]
    before += ["exchange"] * ("exchange" in study.columns(plan.names))
    own = ["value", *["level"] * study.forecasts_series, *["total"] * ("total" in study.columns(plan.names))]
    known = [key_of(plan.missing, plan.names, [period.digests[column] for column in before]) for period in periods]
    fitting, combining, forecasting = map(repr, (study.period_settings, study.window_settings, study.forecast_settings))
    period_keys = {
        at: key_of(
            model, fitting, dates[at], known[at - 1] if at else None, [periods[at].digests[each] for each in own]
        )
        for at in range(plan.first, len(dates))
    }
    if plan.recalled:
        alone = list(period_keys.values())
        period_keys = {
            at: key_of(key, "".join(alone[earlier.start : earlier.stop]))
            for (at, key), earlier in zip(period_keys.items(), plan.recalled, strict=True)
        }
    window_keys, forecast_keys = {}, {}
    pasts = [key_of([period.digests[each] for each in ("value", "volatility", "members")]) for period in periods]
    for end, window in plan.windows.items():
        if plan.vintages:
            content = key_of(model, plan.vintages[end].key, dates[window.start : window.stop])
        else:
            content = key_of("".join(period_keys[at] for at in window))
        observed = series_key(plan.observed, window)
        key = window_keys[dates[end]] = key_of(combining, content, observed, plan.is_favoured(end))
        if study.forecasts and study.forecasts_series:
            codes = None if plan.vintages else plan.codes
            forecast_keys[dates[end]] = key_of(forecasting, key, codes, calendar.ahead(end, study.horizon))
        elif study.forecasts:
            past = "".join(pasts[at] for at in plan.history_read([end]))
            forecast_keys[dates[end]] = key_of(forecasting, content, known[end], calendar.following(end), past)
    return {
        "period": {dates[at]: key for at, key in period_keys.items()},
        "window": window_keys,
        "forecast": forecast_keys,
    }
