"""The settings that keep bad observations out of a dataset. None of them reads a later period."""

import datetime
from dataclasses import dataclass

from quantfactor.errors import InputError, check_count

_LONGEST_STALE = 1_000


@dataclass(frozen=True)
class Excluded:
    """An item of `exclude`: one observation, or all those of an entity or of a date."""

    entity: str | int | None = None
    date: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.entity is None and self.date is None:
            raise InputError('An item of exclude names an entity, a date or both: { entity = "A", date = 2024-01-11 }.')


@dataclass(frozen=True)
class Cures:
    """The keys `stale_after`, `max_return` and `exclude`."""

    stale_after: int | None = None
    max_return: float | None = None
    exclude: tuple[Excluded, ...] = ()

    def __post_init__(self) -> None:
        if self.stale_after is not None:
            check_count("stale_after", self.stale_after)
            if self.stale_after > _LONGEST_STALE:
                raise InputError(f"stale_after is at most {_LONGEST_STALE:,} periods, not {self.stale_after:,}.")
        if self.max_return is not None and not (isinstance(self.max_return, int | float) and self.max_return > 0):
            raise InputError(f"max_return is a positive decimal, such as 0.5 for 50%, and not {self.max_return!r}.")
