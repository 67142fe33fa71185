"""The bootstrap tests of section 4 of Chen's QR-PCA. None depends on the sign of a factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.qr_pca.bootstrap import Draws
from quantfactor.models.qr_pca.components import Components


@dataclass(frozen=True)
class BootstrapTest:
    """A test that the true value of `estimate` is zero. `p_value` is NaN where the model leaves nothing to test.

    | `name` | `term` | `estimate` | `statistic` |
    |---|---|---|---|
    | `alpha` | None | the summed squares of the intercept's coefficients | N times that |
    | `alpha_coefficient` | a term | its coefficient in the intercept | that over `std_error` |
    | `loadings` | a characteristic | the summed squares of its terms' loadings | N times that |
    """

    name: str
    term: str | None
    estimate: float
    std_error: float
    statistic: float
    p_value: float

    @property
    def null(self) -> str:
        if self.name == "alpha":
            return "the intercept function is zero"
        return f"{self.term} is absent from the {'loadings' if self.name == 'loadings' else 'intercept function'}"


def bootstrap_tests(
    estimate: Components, draws: Draws, terms: Sequence[str], groups: Mapping[str, slice], n_entities: float
) -> tuple[BootstrapTest, ...]:
    """`groups` has the terms of each characteristic, and `n_entities` is the mean size of a cross-section."""
    measured = ~np.isnan(estimate.alpha)
    n_factors = estimate.loadings.shape[1]
    # With as many factors as terms, the intercept is zero by construction.
    free = measured.sum() > n_factors
    size, p_value = _compare(estimate.alpha[measured], draws.alpha[:, measured], free)
    tests = [BootstrapTest("alpha", None, size, np.nan, n_entities * size, p_value)]

    for term, value, drawn in zip(terms, estimate.alpha.tolist(), draws.alpha.T, strict=True):
        if not np.isnan(value):
            error = float(drawn.std(ddof=1))
            ratio = value / error if free and error > 0 else np.nan
            p_value = _compare(np.array(value), drawn, free)[1]
            tests.append(BootstrapTest("alpha_coefficient", term, value, error, ratio, p_value))

    for name, group in groups.items():
        own = np.arange(len(terms))[group][measured[group]]
        if n_factors and len(own):
            # The loadings have full rank, so the null needs as many other terms as there are factors.
            possible = measured.sum() - len(own) >= n_factors
            size, p_value = _compare(estimate.loadings[own], draws.loadings[:, own], possible)
            tests.append(BootstrapTest("loadings", name, size, np.nan, n_entities * size, p_value))
    return tuple(tests)


def _compare(value: Floats, drawn: Floats, testable: bool) -> tuple[float, float]:
    """Return the summed squares of `value`, and the p-value: the share of draws as far from it as it is from zero.

    The estimate counts as one more draw, so that a p-value is never 0.
    """
    size = float((value**2).sum())
    distances = ((drawn - value) ** 2).reshape(len(drawn), -1).sum(axis=1)
    return size, float(1 + (distances >= size).sum()) / (1 + len(drawn)) if testable else np.nan
