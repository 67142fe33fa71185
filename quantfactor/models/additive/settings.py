"""The settings that the two additive estimators share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Interval

from quantfactor.errors import InputError, suggest
from quantfactor.panel.panel import choose_characteristics
from quantfactor.settings import Count, Positive, Whole, draws, read_by
from quantfactor.study.estimator import Estimator

Knots = Annotated[int, Interval(ge=0, le=50), "From 0 to 6 suit most data."]
Bandwidth = Annotated[float, Interval(gt=0, le=1), "It is a share of the entities, by default 0.2."]


@dataclass(frozen=True, kw_only=True)
class AdditiveSettings(Estimator):
    """The fields of `AdditiveQuantile` and `AdditiveMean`, whose docstrings describe them."""

    characteristics: tuple[str, ...] | None = None
    knots: Knots | Literal["bic"] = "bic"
    max_knots: Knots = 4
    initial: Literal["singular_vector", "mean"] = read_by("window", "forecast", default="singular_vector")
    iterations: Count | Literal["converge"] = read_by("window", "forecast", default="converge")
    tolerance: Positive = read_by("window", default=1e-3)
    max_iterations: Count = read_by("window", "forecast", default=200)
    scale: Literal["relative", "absolute"] = read_by("window", default="relative")
    kappa: Positive = read_by("window", default=1.0)
    b: Bandwidth = read_by("window", default=0.2)
    order_by: str | None = read_by("window", default=None)
    correct_ordering: bool = read_by("window", default=True)
    bootstrap: Annotated[bool | Whole, draws(199, fewest=20)] = read_by("window", default=0)
    seed: Whole = read_by("window", default=0)

    @property
    def knot_counts(self) -> tuple[int, ...]:
        """The numbers of interior knots to try."""
        return tuple(range(self.max_knots + 1)) if isinstance(self.knots, str) else (self.knots,)

    def modelled(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics that get a curve."""
        return choose_characteristics(self.characteristics, available)

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics to read: those that get a curve, then `order_by` if it is not among them."""
        names = self.modelled(available)
        if self.order_by is None or self.order_by in names:
            return names
        if self.order_by not in available:
            raise InputError(
                f'order_by is "{self.order_by}", which is no characteristic. {suggest(self.order_by, available)} '
                "Leave it out to order by the first principal component."
            )
        return (*names, self.order_by)
