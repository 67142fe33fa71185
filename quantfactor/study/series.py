"""How a study names the series of another dataset, such as observed factors."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Series:
    """Some entities of a dataset. By default all of them but RF, the risk-free rate in French's factors."""

    dataset: str
    entities: tuple[str, ...] | None = None


def as_series(items: Iterable[str | Series]) -> tuple[Series, ...]:
    """A dataset's name alone stands for its `Series`."""
    return tuple(Series(each) if isinstance(each, str) else each for each in items)
