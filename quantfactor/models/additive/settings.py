"""The settings that the additive estimators and their studies share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from quantfactor.errors import InputError, check_choice, check_count, suggest
from quantfactor.panel.panel import choose_characteristics

_FEWEST_DRAWS = 20
_MOST_KNOTS = 50


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See docs/additive.md. `scale = "absolute"` gives the paper's stopping rule and bandwidth, which have units."""

    characteristics: tuple[str, ...] | None = None
    knots: int | Literal["bic"] = "bic"
    max_knots: int = 4
    initial: Literal["singular_vector", "mean"] = "singular_vector"
    iterations: int | Literal["converge"] = "converge"
    tolerance: float = 1e-3
    max_iterations: int = 200
    scale: Literal["relative", "absolute"] = "relative"
    kappa: float = 1.0
    b: float = 0.2
    order_by: str | None = None
    correct_ordering: bool = True
    bootstrap: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, word, least in (("knots", "bic", 0), ("iterations", "converge", 1)):
            if isinstance(value := getattr(self, name), str):
                check_choice(name, value, (word,))
            else:
                check_count(name, value, least)
        for name, least in (("max_knots", 0), ("max_iterations", 1), ("bootstrap", 0), ("seed", 0)):
            check_count(name, getattr(self, name), least)
        for name in ("knots", "max_knots"):
            if getattr(self, name) != "bic" and getattr(self, name) > _MOST_KNOTS:
                raise InputError(f"{name} is at most {_MOST_KNOTS}, and 0 to 6 suit most data. Lower it.")
        check_choice("initial", self.initial, ("singular_vector", "mean"))
        check_choice("scale", self.scale, ("relative", "absolute"))
        for name in ("tolerance", "kappa", "b"):
            if not (isinstance(value := getattr(self, name), Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}.")
        if self.b > 1:
            raise InputError(f"b is a share of the entities, so it is at most 1, not {self.b:g}. The default is 0.2.")
        if 0 < self.bootstrap < _FEWEST_DRAWS:
            raise InputError(f"bootstrap = {self.bootstrap} is too few draws for a 95% band. Use 199, or 0 for none.")
        if isinstance(self.characteristics, str):
            raise InputError(f'characteristics is a list of names. Write ["{self.characteristics}"].')

    @property
    def knot_counts(self) -> tuple[int, ...]:
        """The numbers of interior knots to try."""
        return tuple(range(self.max_knots + 1)) if isinstance(self.knots, str) else (self.knots,)

    def modelled(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics that get a curve."""
        return choose_characteristics(self.characteristics, available)

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """Those, then the one that orders the entities if it is another."""
        names = self.modelled(available)
        if self.order_by is None or self.order_by in names:
            return names
        if self.order_by not in available:
            raise InputError(
                f'order_by is "{self.order_by}", which is no characteristic. {suggest(self.order_by, available)} '
                "Leave it out to order by the first principal component."
            )
        return (*names, self.order_by)
