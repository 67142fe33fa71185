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
    def terms(self, names: Sequence[str]) -> list[str]:
        """The name of each column of `expand`."""

    def expand(self, z: Floats) -> Floats:
        """Entities by terms, from entities by characteristics."""


@dataclass(frozen=True)
class Linear(Settings):
    """Each characteristic as it is."""

    def terms(self, names: Sequence[str]) -> list[str]:
        return list(names)

    def expand(self, z: Floats) -> Floats:
        return z


@dataclass(frozen=True)
class Polynomial(Settings):
    """Powers 1 to `degree` of each characteristic, ordered by characteristic and then by power."""

    degree: Degree = 2

    def terms(self, names: Sequence[str]) -> list[str]:
        return [name if power == 1 else f"{name}^{power}" for name in names for power in range(1, self.degree + 1)]

    def expand(self, z: Floats) -> Floats:
        powers = np.repeat(z[:, :, None], self.degree, axis=2).cumprod(axis=2)
        return powers.reshape(len(z), z.shape[1] * self.degree)


@dataclass(frozen=True)
class Design:
    """A basis, behind a constant unless `intercept` is false."""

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
        """Where each characteristic's terms lie. Assumes that all have as many, side by side."""
        size, first = len(self.basis.terms(names[:1])), int(self.intercept)
        return {name: slice(first + at * size, first + (at + 1) * size) for at, name in enumerate(names)}

    def columns(self, names: Sequence[str], positions: Collection[int]) -> Mask:
        """Marks the terms of the characteristics at `positions` among `names`."""
        marked, groups = np.zeros(len(self.terms(names)), np.bool_), self.groups(names)
        for position in positions:
            marked[groups[names[position]]] = True
        return marked

    def matrix(self, z: Floats) -> Floats:
        return np.hstack([np.ones((len(z), int(self.intercept))), self.basis.expand(z)])
