"""How a study names what it reads outside its dataset: another study's results, or another dataset's series."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from quantfactor.errors import InputError
from quantfactor.settings import Quantile, Settings, Whole


@dataclass(frozen=True)
class Output(Settings):
    """Each entity's loading on a `factor`, its slope on a `regressor`, or else its forecast for the next period.

    A forecast is by default of the `quantile` where there is one, and of the mean where there is none.
    """

    study: str
    quantile: Quantile | None = None
    factor: Whole | None = None
    regressor: str | None = None
    measure: Literal["quantile", "shortfall", "mean"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(each is not None for each in (self.factor, self.regressor, self.measure)) > 1:
            raise InputError(
                f'An output of "{self.study}" takes one of factor, regressor and measure. Remove the rest.'
            )

    @property
    def table(self) -> Literal["loadings", "slopes", "forecasts"]:
        if self.factor is not None:
            return "loadings"
        return "forecasts" if self.regressor is None else "slopes"

    @property
    def term(self) -> int | str:
        """Its factor, regressor or measure."""
        if self.factor is not None:
            return self.factor
        return self.regressor or self.measure or ("mean" if self.quantile is None else "quantile")

    def __str__(self) -> str:
        kind = {"loadings": "loading_", "slopes": "slope_", "forecasts": ""}[self.table]
        return f"{self.study}.{kind}{self.term}" + ("" if self.quantile is None else f"@{self.quantile:g}")


@dataclass(frozen=True)
class Series:
    """Some entities of a dataset. By default all of them but RF, the risk-free rate in French's factors."""

    dataset: str
    entities: tuple[str, ...] | None = None


def as_series(items: Iterable[str | Series]) -> tuple[Series, ...]:
    """A dataset's name alone stands for its `Series`."""
    return tuple(Series(each) if isinstance(each, str) else each for each in items)
