"""The key `evaluate` of a study: what its factors are compared with."""

from typing import Self

from pydantic import model_validator

from quantfactor.errors import InputError, check_count

from .dataset import Settings


class Series(Settings):
    """Some entities of a dataset. By default all of them but RF, the risk-free rate in French's factors."""

    dataset: str
    entities: tuple[str, ...] | None = None


class EvaluationSettings(Settings):
    """`mean_factors` names a study. A dataset's name alone stands for its `Series`."""

    mean_factors: str | None = None
    observed_factors: tuple[str | Series, ...] = ()
    portfolios: tuple[str | Series, ...] = ()
    training_periods: int | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.mean_factors or self.observed_factors or self.portfolios):
            raise InputError("evaluate has nothing to compare with. Set mean_factors, observed_factors or portfolios.")
        if self.training_periods is not None:
            check_count("evaluate.training_periods", self.training_periods, 3)
        return self

    @property
    def series(self) -> dict[str, list[Series]]:
        """By the key that names them, for the keys that are set."""
        listed = {"observed_factors": self.observed_factors, "portfolios": self.portfolios}
        return {
            key: [Series(dataset=each) if isinstance(each, str) else each for each in items]
            for key, items in listed.items()
            if items
        }

    @property
    def datasets(self) -> list[str]:
        return [each.dataset for items in self.series.values() for each in items]
