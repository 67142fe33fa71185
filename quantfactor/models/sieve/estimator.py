"""The base of the estimators whose intercept and loadings are functions of the characteristics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import InstanceOf

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.models.sieve.bases import Basis, Design, Linear, Polynomial
from quantfactor.models.sieve.hypotheses import JointTests, chosen_terms
from quantfactor.models.sieve.splines import BSpline, unranked
from quantfactor.panel.panel import Panel, check_panel, choose_characteristics
from quantfactor.results.curves import RANK_GRID
from quantfactor.settings import Whole, read_by
from quantfactor.study.estimator import Estimator

_BASES: dict[str, Callable[..., Basis]] = {"linear": Linear, "polynomial": Polynomial, "spline": BSpline}


@dataclass(frozen=True, kw_only=True)
class SieveEstimator(Estimator):
    """The basis and the tests on its terms. A subclass narrows `bootstrap` to the draws that it takes."""

    characteristics: tuple[str, ...] | None = None
    basis: Literal["linear", "polynomial", "spline"] | InstanceOf[Basis] = field(default_factory=Linear)
    degree: int | None = None
    knots: int | tuple[float, ...] | None = None
    intercept: bool = True
    bootstrap: Whole = read_by("window", default=0)
    joint_tests: JointTests | None = read_by("window", default=None)
    seed: Whole = read_by("window", default=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree is not None and self.basis not in ("polynomial", "spline"):
            raise InputError(
                'degree belongs to a polynomial or a spline. Add basis = "polynomial" or "spline", or remove degree.'
            )
        if self.knots is not None and self.basis != "spline":
            raise InputError('knots belong to a spline. Set basis = "spline", or remove knots.')
        if self.joint_tests and not self.bootstrap:
            raise InputError("joint_tests need a bootstrap. Set bootstrap = true, or remove joint_tests.")
        self.design()  # The basis checks its own degree and knots.

    def design(self) -> Design:
        """The regressors that `basis`, `degree`, `knots` and `intercept` describe."""
        if not isinstance(self.basis, str):
            return Design(self.basis, self.intercept)
        given = {key: value for key, value in (("degree", self.degree), ("knots", self.knots)) if value is not None}
        return Design(_BASES[self.basis](**given), self.intercept)

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics to use. A joint test that names none of their terms is refused here, before any work."""
        names = choose_characteristics(self.characteristics, available)
        for terms in (self.joint_tests or {}).values():
            chosen_terms(self.design(), names, terms)
        return names

    def _prepare(self, panel: Panel) -> tuple[Panel, Design, Floats]:
        """The panel of the chosen characteristics, their regressors, and the points at which curves are reported."""
        names = self.choose(check_panel(panel).names)
        if names != panel.names:
            panel = panel.select(names)
        design = self.design()
        if isinstance(design.basis, BSpline):
            design = Design(design.basis.place(panel), self.intercept)
        grid = rank_grid(len(names)).copy()
        for column, values in unranked(panel).items():
            grid[:, column] = np.linspace(values.min(), values.max(), len(grid))
        return panel, design, grid


def rank_grid(n_names: int) -> Floats:
    return np.broadcast_to(RANK_GRID[:, None], (len(RANK_GRID), n_names))
