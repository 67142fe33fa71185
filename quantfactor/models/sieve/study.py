"""The base of the studies that regress each period once, and may bootstrap their windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from quantfactor.errors import InputError
from quantfactor.models.sieve.splines import BSpline
from quantfactor.settings import read_by
from quantfactor.study.base import Study
from quantfactor.study.rotation import RotatableStudy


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


@dataclass(frozen=True, kw_only=True)
class BasisStudy(SieveStudy, RotatableStudy):
    """A study whose factors load on the terms of a basis. Its estimator has `n_factors`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(basis := self.estimator.design().basis, BSpline):
            basis.rank_breaks()  # This refuses knots that lie outside the ranks.

    def _choose(self, available: Sequence[str]) -> tuple[str, ...]:
        names: tuple[str, ...] = self.estimator.choose(available)
        count, n_terms = self.estimator.n_factors, len(self.estimator.design().terms(names))
        if isinstance(count, int) and count > n_terms:
            raise InputError(f"n_factors = {count} is more than the {n_terms} terms of the basis. Lower it.")
        return names
