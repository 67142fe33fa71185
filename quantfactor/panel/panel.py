"""The panel that every estimator takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date as Date
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from quantfactor.errors import InputError, check_choice, suggest
from quantfactor.panel.alignment.duplicates import Duplicates
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.calendar.periods import Frequency, Markets, Resample, Timing
from quantfactor.panel.calendar.timestamps import check_timezone
from quantfactor.panel.frames.cells import is_frame
from quantfactor.panel.frames.matrices import array_sections, wide_sections
from quantfactor.panel.frames.parsing import parse_frame, parse_wide
from quantfactor.panel.preparing import FrameSettings, prepare_frame
from quantfactor.panel.rows.columns import source_column
from quantfactor.panel.rows.sections import CrossSection, Missing


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Returns by period, each beside the characteristics and weights known before it.

    Periods hold only their own entities, so memory follows the rows and not periods times entities. `exclusions`
    counts, by reason, the rows that were set aside. `notes` has the remarks of `qf.read` on how it read the files.
    """

    sections: tuple[CrossSection, ...]
    names: tuple[str, ...]
    exclusions: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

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

        Parameters
        ----------
        y : array or frame, T by N
            The returns. A frame's dates become the panel's, oldest first.
        characteristics : array, T by N by M; or array or frame, N by M, if they are constant; default None
        names : list of str, default z1, z2, ...
        weights : array or frame, T by N; or array or series, N; default None

        Frames and series are matched with a frame `y` on their dates and labels, and are NaN where they have none.
        """
        sections = array_sections(y, characteristics, None if names is None else _listed(names), weights)
        return cls(tuple(sections), sections[0].names)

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
        timezone: str | None = None,
    ) -> "Panel":
        """A panel from a long polars or pandas frame, prepared by the same steps and settings as a dataset.

        Characteristics are ranked in their own period and paired with the next period's return. The panel begins
        with the first return that all of them precede. Numbers that look wrong give a `DataWarning`.

        Parameters
        ----------
        frame : polars or pandas frame
            A row per entity and date. The named levels of a pandas index count as columns.
        entity, date, value : str, default "entity", "date" and "value"
        weight : str, default None
        characteristics : list of str, default every other numeric column that is not named like an identifier
            True and False are 1 and 0. Columns that are not used may hold anything.

        The other arguments are the dataset keys of docs/project.md.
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
        if timezone is not None:
            check_timezone(timezone)
        parsed = parse_frame(frame, entity, date, value, weight, listed, values, timezone)

        def place(one: dict[str, Any], other: dict[str, Any], column: str) -> str:
            return f"Row {one['line']} and row {other['line']}, column {source_column(column, value, weight)}"

        return cls(*prepare_frame(parsed, settings, place))

    @classmethod
    def from_wide(cls, frame: Any, *, date: str | None = None, timezone: str | None = None, **settings: Any) -> "Panel":
        """A panel from a wide polars or pandas frame, prepared by the same steps and settings as a dataset.

        Parameters
        ----------
        frame : polars or pandas frame
            A row per date and a column per entity. NaN is missing.
        date : str, default the index or the column that holds dates
        timezone : str, default None
        **settings
            The other dataset keys that `from_frame` takes and that name no column, such as `values`, `derive` and
            `resample`.

        Examples
        --------
        >>> prices = pl.DataFrame({"date": [202401, 202402, 202403], "A": [10, 11, 12], "B": [8, 6, 9]})
        >>> Panel.from_wide(prices, values="prices")
        Panel(2 periods, 2024-02-29 to 2024-03-31, names=())
        """
        for key in settings:
            check_choice("A setting of from_wide", key, [each.name for each in fields(FrameSettings)])
        given = {key: value for key, value in settings.items() if value is not None}
        given["derive"] = _listed(given.get("derive", ()))
        chosen = FrameSettings(**given)
        if timezone is not None:
            check_timezone(timezone)

        def place(one: dict[str, Any], other: dict[str, Any], _: str) -> str:
            return f"Row {one['line']} and row {other['line']}"

        return cls(*prepare_frame(parse_wide(frame, date, chosen.values, timezone), chosen, place))


def as_panel(data: Any) -> Panel:
    """What a model that needs no characteristics is fitted on: a panel, or a wide frame as it is."""
    if is_frame(data):
        return Panel(tuple(wide_sections(data)), ())
    return check_panel(data, "a Panel or a wide frame")


def check_panel(data: Any, wanted: str = "a Panel with characteristics") -> Panel:
    if isinstance(data, Panel):
        return data
    if is_frame(data):
        cure = (
            "Make one with qf.Panel.from_frame(frame, entity=..., date=..., value=...) from a long frame, or with "
            'qf.Panel.from_wide(frame, derive=["momentum"]) from a wide one'
        )
    elif isinstance(data, str | PathLike):
        cure = "Read a file with qf.read(path)"
    else:
        cure = "Make one with qf.Panel.from_arrays, qf.Panel.from_frame, qf.Panel.from_wide or qf.read"
    raise InputError(f"This takes {wanted}, and was given {type(data).__name__}. {cure}.")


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
