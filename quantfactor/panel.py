"""The panel that every estimator takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date as Date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.alignment import Values
from quantfactor.columns import Floats, source_column
from quantfactor.duplicates import Duplicates
from quantfactor.errors import InputError, suggest
from quantfactor.frames import parse_frame
from quantfactor.periods import Frequency, Markets, Resample, Timing
from quantfactor.preparing import FrameSettings, prepare_frame
from quantfactor.sections import CrossSection, Missing


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Returns by period, each beside the characteristics and weights known before it.

    Periods hold only their own entities, so memory follows the rows and not periods times entities. `exclusions`
    counts, by reason, the rows that `from_frame` set aside.
    """

    sections: tuple[CrossSection, ...]
    names: tuple[str, ...]
    exclusions: Mapping[str, int] = field(default_factory=dict)

    @property
    def dates(self) -> tuple[Date | int, ...]:
        """The date of each period's return; for arrays, its row number from 0."""
        return tuple(section.date for section in self.sections)

    def __repr__(self) -> str:
        return f"Panel({len(self.sections)} periods, {self.dates[0]} to {self.dates[-1]}, names={self.names})"

    def select(self, names: Sequence[str]) -> "Panel":
        """The same periods with only these characteristics."""
        names = _listed(names)
        columns = [self.names.index(name) for name in choose_characteristics(names, self.names)]
        sections = tuple(
            replace(
                section,
                names=names,
                characteristics=section.characteristics[:, columns],
                regressors=section.regressors[:, columns],
            )
            for section in self.sections
        )
        return replace(self, sections=sections, names=names)

    @classmethod
    def from_arrays(
        cls,
        y: ArrayLike,
        characteristics: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        weights: ArrayLike | None = None,
    ) -> "Panel":
        """A panel from arrays that are already aligned. Nothing is lagged or ranked, and NaN is missing.

        `y` is T by N; `characteristics` is T by N by M, or N by M if constant; `weights` is T by N, or N.
        """
        values = as_numbers("y", y)
        if values.ndim != 2 or not values.size:
            raise InputError(f"y must be a matrix of periods by entities, and its shape is {values.shape}.")
        n_periods, n_entities = values.shape
        z = np.empty((n_entities, 0)) if characteristics is None else as_numbers("characteristics", characteristics)
        if z.shape[:-1] not in (values.shape, (n_entities,)):
            raise InputError(
                f"characteristics must have shape ({n_periods}, {n_entities}, M) or ({n_entities}, M), not {z.shape}."
            )
        z = np.broadcast_to(z, (*values.shape, z.shape[-1]))
        labels = tuple(f"z{m + 1}" for m in range(z.shape[2])) if names is None else _listed(names)
        if not len(set(labels)) == len(labels) == z.shape[2]:
            raise InputError(f"names must give {z.shape[2]} different names, one per characteristic, not {labels}.")
        size = np.full(n_entities, np.nan) if weights is None else as_numbers("weights", weights)
        if size.shape not in (values.shape, (n_entities,)) or (size < 0).any():
            raise InputError(f"weights must have shape {values.shape} or ({n_entities},), and none may be negative.")
        size = np.broadcast_to(size, values.shape)
        entities = pl.Series("entity", np.arange(n_entities)).cast(pl.String)
        members = np.ones(n_entities, dtype=np.bool_)
        sections = (
            CrossSection(t, labels, entities, values[t], members, z[t], z[t], size[t]) for t in range(n_periods)
        )
        return cls(tuple(sections), labels)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        entity: str = "entity",
        date: str = "date",
        value: str = "value",
        weight: str | None = None,
        characteristics: Sequence[str] | None = None,
        derive: Sequence[str] = (),
        spans: Mapping[str, int | float] | None = None,
        timing: Timing = "same_period",
        values: Values = "returns",
        frequency: Frequency | None = None,
        duplicates: Duplicates = "error",
        missing: Missing = "median",
        resample: Resample | None = None,
        calendar: Markets = "auto",
        stale_after: int | None = None,
        max_return: float | None = None,
        exclude: Sequence[Mapping[str, Any]] = (),
    ) -> "Panel":
        """A panel from a long polars or pandas frame, prepared by the same steps and settings as a dataset.

        Characteristics (by default every other numeric column) are ranked in their own period and paired with the
        next period's return. The panel begins with the first return that all of them precede.
        """
        settings = FrameSettings(
            derive=_listed(derive),
            spans=spans or {},
            timing=timing,
            values=values,
            frequency=frequency,
            duplicates=duplicates,
            missing=missing,
            resample=resample,
            calendar=calendar,
            stale_after=stale_after,
            max_return=max_return,
            exclude=exclude,
        )
        listed = None if characteristics is None else _listed(characteristics)
        parsed = parse_frame(frame, entity, date, value, weight, listed, values)

        def place(one: dict[str, Any], other: dict[str, Any], column: str) -> str:
            return f"Row {one['line']} and row {other['line']}, column {source_column(column, value, weight)}"

        return cls(*prepare_frame(parsed, settings, place))


def choose_characteristics(wanted: Sequence[str] | None, available: Sequence[str]) -> tuple[str, ...]:
    """The characteristics that a model names, or else all; there must be at least one."""
    chosen = tuple(available if wanted is None else wanted)
    for position, name in enumerate(chosen):
        if name not in available:
            raise InputError(f'There is no characteristic "{name}". {suggest(name, available)}')
        if name in chosen[:position]:
            raise InputError(f'The characteristic "{name}" is listed twice. Remove one.')
    if not chosen:
        raise InputError(
            "This model needs a characteristic, and has none. Add a numeric column to the data, "
            'or derive some from returns: derive = ["momentum", "volatility"].'
        )
    return chosen


def _listed(names: Sequence[str]) -> tuple[str, ...]:
    """One name stands for a list of one, as in the project file, and not for its letters."""
    return (names,) if isinstance(names, str) else tuple(names)


def as_numbers(name: str, array: ArrayLike) -> Floats:
    try:
        numbers = np.array(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, with NaN for missing: {error}.") from error
    if np.isinf(numbers).any():
        at = np.argwhere(np.isinf(numbers))[0].tolist()
        raise InputError(f"{name}{at} is infinite. Correct it, or make it NaN to mark it missing.")
    return numbers
