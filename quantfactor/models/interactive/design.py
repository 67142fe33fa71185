"""The regressors of the model y = x'b + f'λ + e, and the identification of its parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.latent.components import normalise
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.solver.least_squares import invert_each, own_products

Normalization = Literal["principal", "triangular"]


@dataclass(frozen=True, eq=False)
class Parameters:
    """One value for each parameter of the model.

    - `coef`: entities by regressors; NaN where a regressor depends on the entity's earlier ones.
    - `factors`: periods by factors.
    - `loadings`: entities by factors.
    """

    coef: Floats
    factors: Floats
    loadings: Floats


@dataclass(frozen=True, eq=False)
class PanelDesign:
    """The data of the model.

    - `values`: periods by entities, with NaN for missing.
    - `regressors`: periods by entities by terms: the intercept, the characteristics, then the observed factors.
    """

    values: Floats
    regressors: Floats

    @classmethod
    def of(cls, sample: PanelMatrix) -> "PanelDesign":
        n_own = len(sample.names)
        common = np.hstack([np.ones((len(sample.dates), 1)), sample.observed])[:, None, :]
        if not n_own:
            return cls(sample.values, np.broadcast_to(common, (*sample.values.shape, common.shape[2])))
        # Sums over observations are several times faster when each regressor is one block of memory.
        regressors = np.empty((n_own + common.shape[2], *sample.values.shape)).transpose(1, 2, 0)
        regressors[:, :, :1], regressors[:, :, 1 + n_own :] = common[:, :, :1], common[:, :, 1:]
        regressors[:, :, 1 : 1 + n_own] = sample.regressors
        return cls(sample.values, regressors)

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.values)

    def explained(self, coef: Floats) -> Floats:
        return np.asarray(np.einsum("tnp,pn->tn", self.regressors, np.ascontiguousarray(np.nan_to_num(coef).T)))

    def residuals(self, point: Parameters) -> Floats:
        return self.values - self.explained(point.coef) - point.factors @ point.loadings.T


class Identification:
    """Makes the factors orthogonal to the regressors that all entities share, then normalises them.

    A multiple of a shared regressor, such as the intercept, can move between the factors and the coefficients without
    changing any fitted value. All of it goes to the coefficients. `measured` marks the coefficients that are not NaN.
    """

    def __init__(self, design: PanelDesign, measured: Mask, normalization: Normalization) -> None:
        regressors, known = design.regressors, design.known
        first = regressors[np.arange(len(known)), known.argmax(axis=1)]
        shared = [k for k in range(first.shape[1]) if (regressors[:, :, k] == first[:, k, None])[known].all()]
        self._common = first[:, shared]
        self._projection = invert_each((self._common.T @ self._common)[None])[0][0] @ self._common.T
        # Where a shared regressor depends on an entity's other regressors, their coefficients take its part.
        gram = own_products(known.astype(np.float64), regressors)
        through = invert_each(gram * measured[:, :, None] * measured[:, None, :])[0] @ gram[:, :, shared]
        self._transfer = np.where(measured[:, None, shared], np.eye(first.shape[1])[:, shared], through)
        self._normalise = normalise if normalization == "principal" else triangular

    def __call__(self, point: Parameters) -> Parameters:
        if not point.factors.shape[1]:
            return point
        parts = self._projection @ point.factors
        coef = point.coef + np.einsum("npk,nk->np", self._transfer, point.loadings @ parts.T)
        return Parameters(coef, *self._normalise(point.factors - self._common @ parts, point.loadings))


def triangular(factors: Floats, loadings: Floats) -> tuple[Floats, Floats]:
    """The paper's step 4: rotate so that F'F / T = I and the first entities' loadings form a lower triangle.

    The loadings are divided by √T, which the paper omits, so that the fitted values stay the same.
    """
    scale = np.sqrt(len(factors))
    orthonormal, triangle = np.linalg.qr(factors)
    rotation, upper = np.linalg.qr(triangle @ loadings.T)
    signs = np.where(np.diag(upper) < 0, -1.0, 1.0)
    return scale * orthonormal @ rotation * signs, upper.T * signs / scale
