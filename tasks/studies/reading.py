"""Reading from the warehouse what each chunk of a study's work needs. Workers get these frames, and open no file."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import polars as pl

from quantfactor.study.stages import Result

from ...warehouse.panels import PanelStore
from ...warehouse.results import StudyStore
from .outputs import Signal
from .plan import StudyPlan


class StudyReader:
    """Each public method gives the arguments of its namesake in `estimate`, for one chunk."""

    def __init__(self, plan: StudyPlan, panel: PanelStore, store: StudyStore, signals: Sequence[Signal]) -> None:
        self._plan, self._panel, self._store, self._signals = plan, panel, store, signals

    def fit_periods(self, periods: Sequence[int]) -> tuple[Any, ...]:
        return self._plan.part(), periods, self._rows(self._plan.with_earlier(periods))

    def fit_windows(self, ends: Sequence[int]) -> tuple[Any, ...]:
        plan = self._plan
        return plan.part(ends), ends, self._period_results(ends), self._rows(plan.sections_read("window", ends))

    def forecast(self, ends: Sequence[int]) -> tuple[Any, ...]:
        plan, dates = self._plan, self._plan.calendar.dates
        rows = self._rows(plan.sections_read("forecast", ends), ends)
        fits = self._store.kept("window", dates[ends[0]], dates[ends[-1]]) if plan.forecast_needs("fit") else {}
        past = self._panel.read(plan.calendar, plan.past_read(ends), ("value", "volatility"))
        return plan.part(ends), ends, self._period_results(ends), rows, fits, past

    def _period_results(self, ends: Sequence[int]) -> dict[date, Result]:
        dates = self._plan.calendar.dates
        return self._store.kept("period", dates[self._plan.windows[ends[0]].start], dates[ends[-1]])

    def _rows(self, paired: Sequence[int], alone: Sequence[int] = ()) -> pl.DataFrame:
        """The rows of the periods `paired`, of the period before each of those, and of the periods `alone`."""
        plan, periods = self._plan, [*paired, *(at - 1 for at in paired), *alone]
        columns = tuple(dict.fromkeys(["value", "weight", "member", "closed", *plan.columns]))
        names = [name for name in plan.names if name in self._panel.names]
        values, ranks = (names, []) if plan.reads.form == "values" else ([], names)
        rows = self._panel.read(plan.calendar, periods, columns, values, ranks)
        if plan.names and "weight" not in plan.columns:
            # The study's keys do not cover weights, so it must not see them. A section with no names never has any.
            rows = rows.with_columns(weight=pl.lit(None, pl.Float64))
        for signal in self._signals:
            rows = signal.join(rows)
        return rows
