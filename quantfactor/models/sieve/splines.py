"""B-splines of each characteristic, as a sieve basis."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError
from quantfactor.panel.panel import Panel
from quantfactor.settings import Settings, Whole
from quantfactor.solver import independent_columns

_RANK_LIMIT = 0.5
# Values that lie within the rank range and cover this much of it are treated as ranks.
_RANK_SPREAD = 0.8


@dataclass(frozen=True)
class _Pieces:
    """The B-splines of one characteristic but the first, each centred by subtracting its entry of `means`.

    `breaks` are the lower end, the interior knots and the upper end.
    """

    degree: int
    breaks: tuple[float, ...]
    means: tuple[float, ...]

    def __call__(self, z: Floats) -> Floats:
        return np.asarray(_splines(self.degree, self.breaks)(z) - self.means)

    def line(self) -> Floats:
        """The coefficients of a line of slope 1. Each is the mean of its B-spline's inner knots, less the first's."""
        inner = clamped_knots(self.degree, self.breaks)[2:-1]
        return np.convolve(inner, np.ones(self.degree), "valid") / self.degree - self.breaks[0]


@dataclass(frozen=True)
class BSpline(Settings):
    """A B-spline basis for `QRPCA` and `RegressedPCA`.

    Each characteristic has `degree` terms and one more for each interior knot. A full set of B-splines sums to one, so
    the first is left out. The others are centred, so the estimator's constant is the level of the average entity. On
    ranks, `BSpline(1, 0)` is the linear basis.

    A spline spans the range of ranks, -0.5 to 0.5. For a characteristic of `Panel.from_arrays` that is not a rank, it
    spans the values of all periods instead. Every period has the same basis.

    Parameters
    ----------
    degree : int, default 3
        The degree of the polynomial pieces, from 1 to 5.
    knots : int or sequence of float, default 1
        The number of interior knots, or their rising positions strictly inside the range. A number of knots is spaced
        equally on ranks, and at equally spaced quantiles of other values.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=10).panel
    >>> qf.RegressedPCA(characteristics="z1", basis=qf.BSpline(2, knots=1), n_factors=1).fit(panel).terms
    ('(constant)', 'z1[1]', 'z1[2]', 'z1[3]')
    """

    degree: Annotated[int, Interval(ge=1, le=5), "For a closer fit, add knots instead."] = 3
    knots: Whole | tuple[float, ...] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.knots, tuple) and not (np.isfinite(self.knots).all() and (np.diff(self.knots) > 0).all()):
            raise InputError(f"knots must be a count, or rising positions such as [-0.2, 0.2], not {[*self.knots]}.")

    @property
    def size(self) -> int:
        """The number of terms of each characteristic."""
        return self.degree + (len(self.knots) if isinstance(self.knots, Sequence) else self.knots)

    def terms(self, names: Sequence[str]) -> list[str]:
        return [f"{name}[{number}]" for name in names for number in range(1, self.size + 1)]

    def expand(self, z: Floats) -> Floats:
        return self._on_ranks()(z).reshape(len(z), z.shape[1] * self.size)

    def lines(self, n_names: int) -> list[Floats]:
        """For each characteristic, the coefficients that make its curve a straight line."""
        return [self._on_ranks().line()] * n_names

    def rank_breaks(self) -> tuple[float, ...]:
        """The ends of the rank range, with the knots between them. Raises InputError if a knot lies outside."""
        if not isinstance(self.knots, Sequence):
            return tuple(np.linspace(-_RANK_LIMIT, _RANK_LIMIT, self.knots + 2).tolist())
        breaks = (-_RANK_LIMIT, *self.knots, _RANK_LIMIT)
        _check_inside(breaks, "Ranks")
        return breaks

    def _on_ranks(self) -> _Pieces:
        breaks = self.rank_breaks()
        knots = clamped_knots(self.degree, breaks)
        # A B-spline's integral is the width of its support over its order, and the rank range has width 1.
        means = (knots[self.degree + 2 :] - knots[1 : -self.degree - 1]) / (self.degree + 1)
        return _Pieces(self.degree, breaks, tuple(means.tolist()))

    def _on_values(self, name: str, values: Floats) -> _Pieces:
        """For a characteristic in its own units: a number of knots divides `values` into equal shares."""
        n_distinct = len(np.unique(values))
        if n_distinct <= self.size:
            raise FitError(self._too_few(name, n_distinct))
        if isinstance(self.knots, Sequence):
            breaks = (values.min(), *self.knots, values.max())
            _check_inside(breaks, f"The values of {name}")
        else:
            breaks = tuple(np.quantile(values, np.linspace(0, 1, self.knots + 2)).tolist())
            if len(set(breaks)) < len(breaks):
                raise FitError(
                    f"{name} has so many ties that two knots of its spline coincide. "
                    "Use fewer knots, or give their positions."
                )
        means = _splines(self.degree, breaks)(values).mean(axis=0)
        return _Pieces(self.degree, breaks, tuple(means.tolist()))

    def place(self, panel: Panel) -> BSpline:
        """Fix the knots for all periods of a panel. A panel of ranks can use this basis as it is."""
        pooled = unranked(panel)
        if not pooled:
            self.rank_breaks()
            return self
        pieces = (
            self._on_values(name, pooled[column]) if column in pooled else self._on_ranks()
            for column, name in enumerate(panel.names)
        )
        return _Placed(self.degree, self.knots, tuple(pieces))

    def check_support(self, names: Sequence[str], z: Floats) -> None:
        """Raise FitError if a characteristic's B-splines are linearly dependent in this cross-section."""
        blocks = np.split(self.expand(z), len(names), axis=1)
        for name, values, block in zip(names, z.T, blocks, strict=True):
            if not independent_columns(np.column_stack([np.ones(len(z)), block])).all():
                raise FitError(self._too_few(name, len(np.unique(values))))

    def _too_few(self, name: str, n_distinct: int) -> str:
        need = f"needs {self.size + 1}" if n_distinct <= self.size else "has too few of them between some of its knots"
        return (
            f"{name} has {n_distinct} distinct {'value' if n_distinct == 1 else 'values'}, and its spline {need}. "
            f"Use fewer knots or a lower degree, or leave {name} out of the characteristics."
        )


@dataclass(frozen=True)
class _Placed(BSpline):
    """A `BSpline` whose knots were fixed for each characteristic of one panel."""

    pieces: tuple[_Pieces, ...] = ()

    def expand(self, z: Floats) -> Floats:
        return np.hstack([pieces(values) for pieces, values in zip(self.pieces, z.T, strict=True)])

    def lines(self, n_names: int) -> list[Floats]:
        return [pieces.line() for pieces in self.pieces]


def is_as_given(panel: Panel) -> bool:
    """Whether the regressors are the characteristics themselves and not their ranks, as in a panel from arrays."""
    return all(np.array_equal(each.regressors, each.characteristics, equal_nan=True) for each in panel.sections)


def unranked(panel: Panel) -> dict[int, Floats]:
    """The pooled values of each characteristic that came as an array and does not look like ranks, by column."""
    if not is_as_given(panel):
        return {}
    pooled = np.concatenate([each.regressors[each.complete] for each in panel.sections])
    return {
        column: values
        for column, values in enumerate(pooled.T)
        if values.size and (np.abs(values).max() > _RANK_LIMIT or np.ptp(values) < _RANK_SPREAD)
    }


def _check_inside(breaks: Sequence[float], what: str) -> None:
    if any(low >= high for low, high in itertools.pairwise(breaks)):
        raise InputError(
            f"{what} run from {breaks[0]:g} to {breaks[-1]:g}, and knots = {list(breaks[1:-1])} are not all strictly "
            "inside. Move them, or give a number of knots."
        )


def clamped_knots(degree: int, breaks: Sequence[float] | Floats) -> Floats:
    """`breaks` with each end repeated, so that the B-splines sum to one all the way between them."""
    return np.array([breaks[0]] * degree + list(breaks) + [breaks[-1]] * degree)


@functools.lru_cache(maxsize=256)
def _splines(degree: int, breaks: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """All B-splines but the first, along a new last axis. Beyond the ends, the outer pieces continue."""
    # Importing this takes a noticeable part of a second, which commands that fit no spline should not pay.
    from scipy import interpolate

    size, knots = len(breaks) + degree - 1, clamped_knots(degree, breaks)
    splines: Callable[[Floats], Floats] = interpolate.BSpline(knots, np.eye(size)[:, 1:], degree)
    return splines
