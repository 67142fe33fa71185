"""Koenker and Machado's pseudo-R²: one less the model's loss over that of a constant. For the mean it is the R²."""

import math

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.models.additive.alternation import Iterate
from quantfactor.models.additive.sample import ROUNDING, row_losses, total_loss


def entity_r2(fit: Iterate) -> pl.DataFrame:
    """Section 7's measure: each entity against its own constant. NULL for an entity whose returns never vary."""
    sample, codes = fit.problem.sample, fit.problem.sample.entity_codes
    deviations = fit.y - _constants(fit.y, codes, fit.quantile)[codes]
    deviations[np.abs(deviations) <= ROUNDING * sample.scale] = 0.0
    model, constant = (np.bincount(codes, row_losses(each, fit.quantile)) for each in (fit.residuals, deviations))
    r2 = 1 - model / np.where(constant > 0, constant, np.nan)
    columns = {"entity": sample.distinct_entities, "n_periods": np.bincount(codes), "pseudo_r2": r2}
    return pl.DataFrame(columns, nan_to_null=True)


def average_r2(by_entity: pl.DataFrame, n_periods: int) -> float:
    """Over the entities present in at least half of the periods: a constant fits a short history almost exactly."""
    values = by_entity["pseudo_r2"].to_numpy()[2 * by_entity["n_periods"].to_numpy() >= n_periods]
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))


def cross_sectional_r2(fit: Iterate) -> float:
    """Against a constant for each period, which the model nests: what the characteristics add to the common level."""
    constant = 0.0
    for at in fit.problem.sample.periods:
        y = np.sort(fit.y[at])
        level = y.mean() if fit.quantile is None else y[math.ceil(fit.quantile * len(y)) - 1]
        constant += total_loss(y - level, fit.quantile)
    return 1 - fit.loss / constant if constant else math.nan


def _constants(y: Floats, groups: NDArray[np.int64], quantile: float | None) -> Floats:
    """The constant of least loss in each group."""
    counts = np.bincount(groups)
    if quantile is None:
        return np.asarray(np.bincount(groups, y) / counts)
    order = np.argsort(y)
    # NumPy sorts short integers by radix, several times as fast.
    ordered = y[order[np.argsort(groups[order].astype(np.min_scalar_type(len(counts))), kind="stable")]]
    return np.asarray(ordered[np.cumsum(counts) - counts + np.ceil(quantile * counts).astype(np.int64) - 1])
