"""The bootstrap tests of section 4 of Chen's QR-PCA. None depends on the sign of a factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.hypotheses import (
    BootstrapTest,
    JointTests,
    characteristic_absences,
    joint_absences,
    linearities,
)
from quantfactor.models.sieve.result import Draws

Part = Literal["alpha", "loadings"]


@dataclass(frozen=True, eq=False)
class Sampling:
    """An estimate and its draws. `n_entities` is the mean size of a cross-section."""

    alpha: Floats
    loadings: Floats
    draws: Draws
    n_entities: float

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.isnan(self.alpha))

    def test(self, part: Part, name: str, term: str | None, restrictions: Floats) -> BootstrapTest:
        """Test that the `restrictions` times the measured rows of `part` are zero.

        The p-value is the share of draws as far from the estimate as that is from zero. The estimate counts as one
        more draw, so that a p-value is never 0.
        """
        value = getattr(self, part)[self.measured].reshape(self.measured.sum(), -1)
        drawn = getattr(self.draws, part)[:, self.measured].reshape(len(self.draws.alpha), *value.shape)
        size = float(((restrictions @ value) ** 2).sum())
        distances = ((restrictions @ (drawn - value)) ** 2).sum(axis=(1, 2))
        # With as many factors as terms, the intercept is zero by construction. And the loadings have full rank, so
        # their null must leave a direction for each factor.
        n_spare = len(value) - self.loadings.shape[1]
        testable = value.size and len(restrictions) and n_spare >= (1 if part == "alpha" else len(restrictions))
        p_value = float(1 + (distances >= size).sum()) / (1 + len(drawn)) if testable else np.nan
        return BootstrapTest(name, term, size, np.nan, self.n_entities * size, p_value)


def bootstrap_tests(sampling: Sampling, design: Design, names: Sequence[str]) -> tuple[BootstrapTest, ...]:
    """The tests of alpha, of each of its coefficients, and of each characteristic's loadings."""
    measured, terms = sampling.measured, design.terms(names)
    every_term = np.eye(measured.sum())
    tests = [sampling.test("alpha", "alpha", None, every_term)]
    for at, row in zip(np.flatnonzero(measured), every_term, strict=True):
        term, value = terms[at], float(sampling.alpha[at])
        error = float(sampling.draws.alpha[:, at].std(ddof=1))
        p_value = sampling.test("alpha", "alpha_coefficient", term, row[None]).p_value
        ratio = value / error if error > 0 and not np.isnan(p_value) else np.nan
        tests.append(BootstrapTest("alpha_coefficient", term, value, error, ratio, p_value))

    if sampling.loadings.shape[1]:
        absences = characteristic_absences(design, names, measured)
        tests += [sampling.test("loadings", "loadings", name, rows) for name, rows in absences.items()]
    return tuple(tests)


def joint_tests(
    sampling: Sampling, design: Design, names: Sequence[str], wanted: JointTests | None
) -> tuple[BootstrapTest, ...]:
    """The tests of linearity and then the `wanted` ones, each in alpha and in the loadings."""
    lines, absences = (
        linearities(design, names, sampling.measured),
        joint_absences(design, names, wanted, sampling.measured),
    )
    chosen: list[tuple[str, str | None, Floats]] = [("linear", None, np.vstack([*lines.values()]))] if lines else []
    chosen += [("linear", name, rows) for name, rows in lines.items()]
    chosen += [("joint", label, rows) for label, rows in absences.items()]
    parts: list[Part] = ["alpha", "loadings"] if sampling.loadings.shape[1] else ["alpha"]
    return tuple(sampling.test(part, f"{part}_{kind}", term, rows) for kind, term, rows in chosen for part in parts)
