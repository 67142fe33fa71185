"""The warning that a factor is spent on one entity, which a fit's standard errors cannot show."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from quantfactor.errors import first_few, join_sentences
from quantfactor.models.latent.result import LatentFit

AnyFit = TypeVar("AnyFit", bound=LatentFit)

CAPTURED = "A factor fits little but one entity"
_MOST_LEVERAGE = 0.9
# With fewer entities than this for each factor, a high leverage is to be expected.
_ENTITIES_PER_FACTOR = 10


def warn_of_capture(fit: AnyFit) -> AnyFit:
    """Name in the message each entity that has nearly all the squared loadings of some combination of the factors."""
    if len(fit.entities) - len(fit.left_out) < _ENTITIES_PER_FACTOR * fit.n_factors:
        return fit
    loadings = np.nan_to_num(fit.loadings)
    leverages = (loadings * np.linalg.pinv(loadings).T).sum(axis=1)
    if not (names := sorted(fit.entities[each] for each in np.flatnonzero(leverages > _MOST_LEVERAGE))):
        return fit
    warning = (
        f"{CAPTURED}: {first_few(names, 5)}. It may have displaced a common factor, and the intervals then fail. "
        "Check for outliers, standardize, or use fewer factors."
    )
    return replace(fit, message=join_sentences(warning, fit.message))
