"""The base of every estimator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from quantfactor.settings import Settings


@dataclass(frozen=True)
class Estimator(Settings, ABC):
    """A model's settings, and a `fit` that takes a panel. All estimators follow the same conventions.

    - An estimator is frozen, and each setting is checked when it is made. A bad one raises `InputError`.
    - A model of one quantile takes `quantile` as its first argument.
    - `characteristics` chooses among the panel's, and one name stands for a list of one.
    - `bootstrap` is a number of draws, or True for the model's usual number. `seed` fixes whatever is random.
    """

    @abstractmethod
    def fit(self, panel: Any) -> Any: ...


AnyEstimator = TypeVar("AnyEstimator", bound=Estimator)


def at_quantile(estimator: AnyEstimator, quantile: float | None) -> AnyEstimator:
    """The estimator for one of a study's quantiles. None is that of a model that has no `quantile`."""
    changes: dict[str, Any] = {} if quantile is None else {"quantile": quantile}
    return replace(estimator, **changes)
