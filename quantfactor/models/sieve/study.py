"""The keys that every study of return quantiles has, and the quantiles that follow from them."""

from dataclasses import dataclass

from quantfactor.errors import check_quantiles
from quantfactor.forecast.returns.inversion import GRID
from quantfactor.forecast.returns.mixture import ForecastSettings


@dataclass(frozen=True, kw_only=True)
class QuantileKeys:
    """Comes before a study's other base, whose defaults are those of a model of the mean."""

    quantiles: tuple[float, ...] = (0.05, 0.5, 0.95)
    forecast: bool | ForecastSettings = True

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        check_quantiles(self.quantiles)

    @property
    def fit_quantiles(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.quantiles)))

    @property
    def forecasts(self) -> bool:
        return self.forecast is not False

    @property
    def regression_quantiles(self) -> tuple[float, ...]:
        """What each period is regressed at: the study's own quantiles, and the grid of the forecast's mixture."""
        return tuple(sorted({*self.quantiles, *(GRID if self.forecasts else ())}))

    @property
    def forecast_levels(self) -> tuple[float, ...]:
        asked = self.forecast.quantiles if isinstance(self.forecast, ForecastSettings) else None
        return tuple(sorted(set(asked or self.quantiles))) if self.forecasts else ()

    @property
    def corrects(self) -> bool:
        return not isinstance(self.forecast, ForecastSettings) or self.forecast.corrections
