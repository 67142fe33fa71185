"""The base of the studies that regress each period once, and may bootstrap their windows."""

from dataclasses import dataclass
from typing import Any, Literal

from quantfactor.settings import read_by
from quantfactor.study.base import Study


@dataclass(frozen=True, kw_only=True)
class SieveStudy(Study):
    """A subclass narrows `estimator` to a type that has the field `bootstrap`."""

    estimator: Any
    bootstrap_windows: Literal["newest", "all"] = read_by("window", default="newest")

    @property
    def _draws_in(self) -> Literal["newest", "all"] | None:
        """The windows that get a bootstrap."""
        return self.bootstrap_windows if self.estimator.bootstrap else None

    @property
    def _regressed_at(self) -> tuple[float, ...] | None:
        """The quantiles of each period's regressions, or None for least squares."""
        return None

    def _row(self, quantile: float | None) -> int:
        """The row of a period's coefficients that belongs to this quantile."""
        return 0 if self._regressed_at is None else self._regressed_at.index(quantile)
