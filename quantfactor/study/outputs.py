"""How a study names a result of another study, to use it as a characteristic."""

from dataclasses import dataclass
from typing import Literal

from quantfactor.errors import InputError, check_count, check_quantiles


@dataclass(frozen=True)
class Output:
    """Each entity's loading on a `factor`, its slope on a `regressor`, or else its forecast for the next period.

    A forecast is by default of the `quantile` where there is one, and of the mean where there is none.
    """

    study: str
    quantile: float | None = None
    factor: int | None = None
    regressor: str | None = None
    measure: Literal["quantile", "shortfall", "mean"] | None = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.factor, self.regressor, self.measure)) > 1:
            raise InputError(
                f'An output of "{self.study}" takes one of factor, regressor and measure. Remove the rest.'
            )
        if self.quantile is not None:
            check_quantiles([self.quantile])
        if self.factor is not None:
            check_count("factor", self.factor, 0)

    @property
    def table(self) -> Literal["loadings", "slopes", "forecasts"]:
        return "loadings" if self.factor is not None else "forecasts" if self.regressor is None else "slopes"

    @property
    def term(self) -> int | str:
        """Its factor, regressor or measure."""
        if self.factor is not None:
            return self.factor
        return self.regressor or self.measure or ("mean" if self.quantile is None else "quantile")

    def __str__(self) -> str:
        kind = {"loadings": "loading_", "slopes": "slope_", "forecasts": ""}[self.table]
        return f"{self.study}.{kind}{self.term}" + ("" if self.quantile is None else f"@{self.quantile:g}")
