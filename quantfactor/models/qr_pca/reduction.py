"""Dropping from a window a characteristic that is often collinear with another.

Where two characteristics have equal ranks, the first one's coefficient is the effect of both. Where the ranks nearly
agree, the two coefficients are large and of opposite signs, and rest on a few entities. Principal components of such a
mixture follow that noise, and filling the second coefficient from the other periods hardly converges.
"""

from dataclasses import replace

import numpy as np

from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.regressions import REDUCED
from quantfactor.models.sieve.repeats import REPEATS, repeated_pairs
from quantfactor.study.stages import Result, Window

_OMITTED = "omitted"
# The largest share of periods that may lack the coefficient. In simulations, imputing the rest
# converges with 20% of the periods missing, and not always with 33%.
_MOST_UNMEASURED = 0.1


def without_repeats(window: Window, design: Design) -> tuple[Window, list[int]]:
    """Drop the characteristics that nearly repeat another and often lack a coefficient, and list their positions."""

    def reduce() -> tuple[Window, list[int]]:
        left_out = [later for later, _ in repeated_pairs(window) if _is_often_unmeasured(window, design, later)]
        if not left_out:
            return window, left_out
        periods = (each if each.skipped else _reduced(each, design, window.names, left_out) for each in window.periods)
        return replace(window, periods=tuple(periods)), left_out

    return window.once("without_repeats", reduce)


def omitted(period: Result) -> tuple[int, ...]:
    """The positions of the characteristics that `without_repeats` took out of a period."""
    return tuple(period.arrays[_OMITTED].tolist()) if _OMITTED in period.arrays else ()


def _is_often_unmeasured(window: Window, design: Design, position: int) -> bool:
    own = design.columns(window.names, [position])
    repeating = (period for period in window.periods if position in _repeating(period))
    n_unmeasured = sum(np.isnan(period.arrays["coefficients"][0, own]).all() for period in repeating)
    return bool(n_unmeasured > _MOST_UNMEASURED * len(window.fitted))


def _repeating(period: Result) -> list[int]:
    return list(period.arrays[REPEATS][:, 0].tolist()) if REPEATS in period.arrays else []


def _reduced(period: Result, design: Design, names: tuple[str, ...], left_out: list[int]) -> Result:
    """The period without `left_out`: its second regression if one of those repeats another here, or else its first."""
    arrays = dict(period.arrays)
    absent = set(left_out)
    repeating = _repeating(period)
    if not absent.isdisjoint(repeating):
        arrays |= {name.removeprefix(REDUCED): array for name, array in arrays.items() if name.startswith(REDUCED)}
        absent.update(repeating)
    blank = design.columns(names, left_out)
    arrays["coefficients"] = np.where(blank, np.nan, arrays["coefficients"])
    arrays[_OMITTED] = np.array(sorted(absent))
    lacks_others = np.isnan(arrays["coefficients"][0, ~blank]).any()
    return replace(period, arrays=arrays, message=period.message if lacks_others else None)
