"""The skewness and kurtosis of factors."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic

MOMENTS = {"skewness": 3, "kurtosis": 4}


def moment(factors: Floats, name: str) -> Floats:
    """That standardised moment of each column, over the periods that are not NaN."""
    centred, power = factors - np.nanmean(factors, axis=0), MOMENTS[name]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nanmean(centred**power, axis=0) / np.nanmean(centred**2, axis=0) ** (power / 2))


def moment_statistics(factors: Floats) -> list[Statistic]:
    return [
        Statistic(name, str(number), value)
        for name in MOMENTS
        for number, value in enumerate(moment(factors, name).tolist(), 1)
    ]
