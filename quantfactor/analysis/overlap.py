"""The overlap of moving averages, as the comparisons of factors allow for it. See docs/evaluation.md."""

from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError
from quantfactor.panel.panel import Panel
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.averaging import autocorrelations, variance_inflation
from quantfactor.results.fit import Fit
from quantfactor.settings import checked

_LONGEST_AVERAGE = 1000
# Autocorrelations are counted this many times as far as the overlap reaches. A fit favours the slowest movements of
# its errors, so a weak factor is more persistent than the averages from which it was estimated.
_REACH = 3


def average_of(given: int | None, *sets: Any) -> int:
    """The `given` length of the moving averages, or else the longest that a fit or a panel among `sets` records."""
    if given is not None:
        return int(checked("average", given, Annotated[int, Interval(ge=1, le=_LONGEST_AVERAGE)]))
    records = (each.sections[0] if isinstance(each, Panel) else each for each in sets)
    return max(getattr(each, "average", 1) if isinstance(each, Fit | CrossSection) else 1 for each in records)


def persistence(columns: Floats, shared: Mask, average: int) -> Floats:
    """Autocorrelations, as lags by columns. The rows of `columns` are the `shared` periods, and lags span any gaps."""
    in_place = np.zeros((len(shared), columns.shape[1]))
    in_place[shared] = columns
    return autocorrelations(in_place, min(_REACH * (average - 1), len(shared) - 1))


def method_name(name: str, average: int) -> str:
    return name if average == 1 else f"{name}_average_{average}"


def check_overlap(n_periods: int, average: int, effective: float, least: int) -> None:
    """A short sample understates autocorrelations, so it must also pass with their theoretical values."""
    in_theory = 1 - np.arange(1, average) / average
    effective = min(effective, n_periods / float(variance_inflation(in_theory, in_theory)))
    if effective < least:
        raise FitError(
            f"The comparison needs {least} independent periods, and {n_periods} overlapping averages are worth "
            f"{effective:.1f}. Lengthen the window, lower average, or compare fewer series."
        )
