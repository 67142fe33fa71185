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
from quantfactor.panel.frames.cells import is_frame
from quantfactor.panel.frames.matrices import array_sections, wide_sections
from quantfactor.panel.frames.parsing import parse_frame, parse_wide
from quantfactor.panel.preparing import FrameSettings, as_tuple, prepare_frame
from quantfactor.panel.rows.sections import CrossSection, Missing


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """The data that an estimator is fitted on: each period's returns, beside what was known before that period.

    Make one with `from_frame` (a long frame), `from_wide` (a wide frame), `from_arrays` (aligned arrays) or `qf.read`
    (files), and not by calling the class. It is frozen. Each period holds only its own entities, so the memory grows
    with the number of observations and not with periods times entities.

    Attributes
    ----------
    dates : tuple of T dates
        The date of each period's return, oldest first. For arrays without dates, the row numbers from 0.
    names : tuple of M str
        The characteristics.
    exclusions : mapping of str to int
        The number of rows that were set aside, by reason.
    notes : tuple of str
        From `qf.read`, remarks on how the files were read. Otherwise empty.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> rows = simulate_market(n_stocks=50, n_months=12).rows
    >>> panel = qf.Panel.from_frame(rows, value="ret", weight="market_cap")
    >>> panel.names
    ('book_to_market', 'leverage')
    >>> len(panel.dates)  # January's characteristics explain February's return
    11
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
        """Keep only some characteristics. The periods, entities and ranks stay as they are.

        Parameters
        ----------
        names : str or list of str
            One or more of the panel's `names`, in the order wanted.

        Returns
        -------
        Panel

        Examples
        --------
        >>> import numpy as np
        >>> import quantfactor as qf
        >>> panel = qf.Panel.from_arrays(np.zeros((2, 4)), np.ones((4, 3)))
        >>> panel.select(["z3", "z1"])
        Panel(2 periods, 0 to 1, names=('z3', 'z1'))
        """
        names = as_tuple(names)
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

        Row t of `characteristics` and of `weights` must hold what was known before the return in row t of `y`. The
        entities are numbered from 0. If `y` is a frame, other frames and series are matched with it on their dates and
        labels, and are NaN where they have no match.

        Parameters
        ----------
        y : array or frame of shape (T, N)
            The returns. If it is a frame with dates, the panel has those dates, oldest first.
        characteristics : array of shape (T, N, M), or array or frame of shape (N, M), default None
            The second shape is for characteristics that are constant over time.
        names : list of M str, default None
            The characteristics' names; by default z1, z2, ...
        weights : array or frame of shape (T, N), or array or series of shape (N,), default None
            The weights of value-weighted portfolios, such as market values. None may be negative.

        Returns
        -------
        Panel

        Examples
        --------
        >>> import numpy as np
        >>> import quantfactor as qf
        >>> random = np.random.default_rng(0)
        >>> y, z = random.normal(size=(24, 100)), random.normal(size=(24, 100, 2))
        >>> qf.Panel.from_arrays(y, z, names=["size", "momentum"])
        Panel(24 periods, 0 to 23, names=('size', 'momentum'))
        """
        sections = array_sections(y, characteristics, None if names is None else as_tuple(names), weights)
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
        """A panel from a long polars or pandas frame, prepared as a project prepares a dataset.

        Each characteristic is ranked within its period, as ``average_rank / (n + 1) - 0.5``, and paired with the next
        period's return. Lags follow the calendar, and nothing is filled forward. The panel begins with the first
        return that follows a period in which every characteristic exists. Numbers that look wrong give a `DataWarning`.

        Parameters
        ----------
        frame : polars or pandas frame
            A row per entity and date. The named levels of a pandas index count as columns. Unused columns may hold
            anything.
        entity : str, default "entity"
            The column of identifiers, which are text or whole numbers.
        date : str, default "date"
            The column of dates. It has a date, time or period type, or is written like 2020-01-31, 202001 or 2020Q1.
        value : str, default "value"
            The column of returns, or of whatever `values` says.
        weight : str, default None
            The column of weights, such as market values, for value-weighted portfolios and for "size".
        characteristics : str or list of str, default None
            The columns of characteristics; by default every other numeric column that is not named like an identifier.
            In a listed column, True and False are 1 and 0.
        derive : str or list of str, default ()
            Characteristics to compute: any of "reversal", "momentum", "volatility", "ewma_volatility" and "beta" from
            the returns, and "size", the log of the weight.
        spans : dict, default None
            Changes to the spans of derived characteristics, in periods. The defaults depend on the frequency; monthly,
            they are reversal 1, momentum 12, momentum_skip 1, volatility 12 and beta 24, with an ewma_decay of 0.9.
        timing : {"same_period", "forward_return", "lagged_characteristics"}, default "same_period"
            What a row dated t holds: the return and characteristics of t; the return of t + 1 beside the
            characteristics of t; or the return of t beside the characteristics and weight of t - 1.
        values : {"returns", "percent", "prices", "levels"}, default "returns"
            What `value` holds: decimal returns, returns in percent, prices to make returns from, or series to use as
            they are.
        frequency : {"daily", "weekly", "monthly", "quarterly", "annual"}, default None
            The frame's frequency; by default it is recognised from the dates. It converts nothing.
        duplicates : {"error", "drop", "first", "last"}, default "error"
            What to do with rows of one entity and period that differ. Equal rows always become one.
        missing : {"median", "drop"}, default "median"
            In regressions, whether a missing characteristic gets the median's rank of 0, or its row is left out.
        resample : {"weekly", "monthly", "quarterly", "annual"}, default None
            A lower frequency to convert to. Returns compound, and everything else takes the period's last value.
        calendar : {"auto", "own", "shared"}, default "auto"
            For daily and weekly data, what an entity's short absence means. With "own", its market was closed and its
            next return spans the closure. With "shared", it has left or its data are missing. "auto" assumes closures
            from the first date on which the data show one.
        stale_after : int, default None
            After this many zero returns in a row, an entity leaves the universe until its price moves.
        max_return : float, default None
            Set aside returns larger than this decimal in size, and the next return if that reverses one.
        exclude : list of dict, default ()
            Observations to remove, such as ``{"entity": "A", "date": "2024-01-11"}``. With only one of the keys, all
            the rows of that entity or date are removed.
        timezone : str, default None
            The market's zone, such as "Europe/Berlin", in which time stamps become dates. By default they keep the
            date that is written.

        Returns
        -------
        Panel

        Examples
        --------
        >>> import quantfactor as qf
        >>> from quantfactor.simulate import simulate_market
        >>> rows = simulate_market(n_stocks=50, n_months=24).rows
        >>> qf.Panel.from_frame(rows, value="ret", characteristics=["leverage"], derive=["momentum"])
        Panel(12 periods, 2011-01-31 to 2011-12-31, names=('leverage', 'momentum'))
        """
        settings = FrameSettings(
            derive=as_tuple(derive),
            spans=dict(spans or {}),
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
            timezone=timezone,
        )
        listed = None if characteristics is None else as_tuple(characteristics)
        parsed = parse_frame(frame, entity, date, value, weight, listed, values, timezone)
        return cls(*prepare_frame(parsed, settings, value, weight))

    @classmethod
    def from_wide(cls, frame: Any, *, date: str | None = None, timezone: str | None = None, **settings: Any) -> "Panel":
        """A panel from a wide polars or pandas frame, prepared in the same way as by `from_frame`.

        Parameters
        ----------
        frame : polars or pandas frame
            A row per date and a column per entity. NaN is missing.
        date : str, default None
            The column of dates; by default the index, or else the column that holds dates.
        timezone : str, default None
            The market's zone, such as "Europe/Berlin", in which time stamps become dates.
        **settings
            The arguments of `from_frame` that name no column, with the same meanings and defaults: `derive`, `spans`,
            `timing`, `values`, `frequency`, `duplicates`, `missing`, `resample`, `calendar`, `stale_after`,
            `max_return` and `exclude`.

        Returns
        -------
        Panel
            Its only characteristics are those in `derive`.

        Examples
        --------
        >>> import polars as pl
        >>> import quantfactor as qf
        >>> prices = pl.DataFrame({"date": [202401, 202402, 202403], "A": [10, 11, 12], "B": [8, 7, 9]})
        >>> qf.Panel.from_wide(prices, values="prices")
        Panel(2 periods, 2024-02-29 to 2024-03-31, names=())
        """
        for key in settings:
            check_choice("A setting of from_wide", key, [each.name for each in fields(FrameSettings)])
        given = FrameSettings(timezone=timezone, **{key: value for key, value in settings.items() if value is not None})
        return cls(*prepare_frame(parse_wide(frame, date, given.values, timezone), given))


def as_panel(data: Any) -> Panel:
    """The data of a model that needs no characteristics. A wide frame is accepted too, and is not prepared."""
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
