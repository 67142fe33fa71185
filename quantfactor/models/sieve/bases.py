"""Sieve bases: the functions of the characteristics that a cross-section is regressed on."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol, runtime_checkable

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import InputError
from quantfactor.settings import Settings

CONSTANT = "(constant)"
Degree = Annotated[int, Interval(ge=1, le=10), "Higher powers are nearly dependent."]


@runtime_checkable
class Basis(Protocol):
    """What a `basis` provides. Every characteristic has the same number of terms, and they are adjacent."""

    def terms(self, names: Sequence[str]) -> list[str]:
        """The name of each column of `expand`."""

    def expand(self, z: Floats) -> Floats:
        """Entities by terms, from entities by characteristics."""


@dataclass(frozen=True)
class Linear(Settings):
    """The linear basis of `QRPCA` and `RegressedPCA`: one term for each characteristic, φ(z) = z.

    It has no parameters. The estimator's `intercept` adds the constant.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=10).panel
    >>> qf.RegressedPCA(characteristics="z1", basis=qf.Linear(), n_factors=1).fit(panel).terms
    ('(constant)', 'z1')
    """

    def terms(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def expand(self, z: Floats) -> Floats:
        return z


@dataclass(frozen=True)
class Polynomial(Settings):
    """A polynomial basis for `QRPCA` and `RegressedPCA`: z, z², ..., z^degree for each characteristic z.

    Terms are ordered by characteristic and then by power, and there are no interactions. The estimator's `intercept`
    adds the constant.

    Parameters
    ----------
    degree : int, default 2
        The highest power, from 1 to 10.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=10).panel
    >>> qf.RegressedPCA(characteristics="z1", basis=qf.Polynomial(3), n_factors=1).fit(panel).terms
    ('(constant)', 'z1', 'z1^2', 'z1^3')
    """

    degree: Degree = 2

    def terms(self, names: Sequence[str]) -> list[str]:
        return [name if power == 1 else f"{name}^{power}" for name in names for power in range(1, self.degree + 1)]

    def expand(self, z: Floats) -> Floats:
        powers = np.repeat(z[:, :, None], self.degree, axis=2).cumprod(axis=2)
        return powers.reshape(len(z), z.shape[1] * self.degree)


@dataclass(frozen=True)
class Design:
    """The regressors of a cross-section: a constant if `intercept` is true, then the terms of `basis`."""

    basis: Basis
    intercept: bool

    def terms(self, names: Sequence[str]) -> tuple[str, ...]:
        terms = tuple(self.basis.terms(names))
        if self.intercept:
            terms = (CONSTANT, *terms)
        if len(set(terms)) < len(terms):
            repeated = next(term for term in terms if terms.count(term) > 1)
            raise InputError(f'Two terms of the basis would be called "{repeated}". Rename that characteristic.')
        return terms

    def groups(self, names: Sequence[str]) -> dict[str, slice]:
        """The positions of each characteristic's terms."""
        size, first = len(self.basis.terms(names[:1])), int(self.intercept)
        return {name: slice(first + at * size, first + (at + 1) * size) for at, name in enumerate(names)}

    def columns(self, names: Sequence[str], positions: Collection[int]) -> Mask:
        """Mark the terms of the characteristics at `positions` among `names`."""
        marked, groups = np.zeros(len(self.terms(names)), np.bool_), self.groups(names)
        for position in positions:
            marked[groups[names[position]]] = True
        return marked

    def matrix(self, z: Floats) -> Floats:
        return np.hstack([np.ones((len(z), int(self.intercept))), self.basis.expand(z)])
