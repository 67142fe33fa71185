"""Koenker and Machado's pseudo-R²: one less the model's loss over that of a constant. For the mean it is the R²."""

import math

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions
from quantfactor.models.additive.alternation import Iterate
from quantfactor.models.additive.sample import ROUNDING, row_losses


def entity_r2(fit: Iterate) -> pl.DataFrame:
    """Section 7's pseudo-R²: each entity's loss against that of its own constant. NULL if its returns never vary."""
    entities, codes = fit.problem.sample.numbered_entities
    deviations = fit.y - _constants(fit.y, codes, fit.quantile)[codes]
    deviations[np.abs(deviations) <= ROUNDING * fit.problem.sample.scale] = 0.0
    model, constant = (np.bincount(codes, row_losses(each, fit.quantile)) for each in (fit.residuals, deviations))
    r2 = 1 - model / np.where(constant > 0, constant, np.nan)
    return pl.DataFrame({"entity": entities, "n_periods": np.bincount(codes), "pseudo_r2": r2}, nan_to_null=True)


def average_r2(by_entity: pl.DataFrame, n_periods: int) -> float:
    """The mean over entities present in at least half of the periods. A constant fits a short history too well."""
    values = by_entity["pseudo_r2"].to_numpy()[2 * by_entity["n_periods"].to_numpy() >= n_periods]
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))


def cross_sectional_r2(fit: Iterate) -> float:
    """The pseudo-R² against a constant for each period. It shows what the characteristics add to the common level."""
    constant = 0.0
    for at in fit.problem.sample.periods:
        y = np.sort(fit.y[at])
        level = y.mean() if fit.quantile is None else y[math.ceil(fit.quantile * len(y)) - 1]
        constant += float(row_losses(y - level, fit.quantile).sum())
    return 1 - fit.loss / constant if constant else math.nan


def _constants(y: Floats, groups: Positions, quantile: float | None) -> Floats:
    """The constant that minimises the loss in each group: its mean or its quantile."""
    counts = np.bincount(groups)
    if quantile is None:
        return np.asarray(np.bincount(groups, y) / counts)
    order = np.argsort(y)
    # NumPy sorts short integers by radix, several times as fast.
    ordered = y[order[np.argsort(groups[order].astype(np.min_scalar_type(len(counts))), kind="stable")]]
    return np.asarray(ordered[np.cumsum(counts) - counts + np.ceil(quantile * counts).astype(np.int64) - 1])
