"""The entities that take part in one period's sort, and their data."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError
from quantfactor.panel.characteristics.ranks import rank
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, NO_RETURN, CrossSection
from quantfactor.sorts.settings import Recipe, SortSettings, Transform

NO_LOG = "characteristic has no logarithm"
NO_WEIGHT = "missing or zero weight"


@dataclass(frozen=True, eq=False)
class PeriodSample:
    """The entities that are sorted in one period: members of the universe that have every sorting characteristic.

    - `ranked`: marks them among the rows of the cross-section. The other arrays have a column for each of them.
    - `keys`: the transformed sorting characteristics, one in each row.
    - `setters`: marks those that set the breakpoints, even if they have no return. None means all.
    - `weights`, `values`: the weights at formation, and the returns.
    - `controls`: a row for each power of each control.
    - `held`: marks those that have a return, a weight and every control.
    - `set_aside`: the number of the cross-section's rows that are not held, by reason.
    """

    ranked: Mask
    keys: Floats
    setters: Mask | None
    weights: Floats
    values: Floats
    controls: Floats
    held: Mask
    set_aside: dict[str, int]

    @property
    def n_setters(self) -> int:
        return len(self.values) if self.setters is None else int(np.count_nonzero(self.setters))

    def ordered(self, axis: int) -> Floats:
        """One characteristic's values among the entities that set the breakpoints, ascending."""
        return np.sort(self.keys[axis] if self.setters is None else self.keys[axis].compress(self.setters))


def draw(recipe: Recipe, section: CrossSection) -> PeriodSample:
    """Take the sort's sample from a cross-section."""
    settings = recipe.settings
    raw = [section.column(axis.name) for axis in recipe.axes]
    needs = characteristic_needs(raw, [axis.transform for axis in recipe.axes])
    ranked = reduce(np.logical_and, needs.values(), section.members)
    own = selection(ranked)
    rows = [transformed(each[own], axis.transform) for each, axis in zip(raw, recipe.axes, strict=True)]
    keys = rows[0][None] if len(rows) == 1 else np.array(rows)
    needs[NO_RETURN] = np.isfinite(section.values)
    if settings.weighting == "value":
        needs[NO_WEIGHT] = section.weights > 0
    controls = np.empty((0, keys.shape[1]))
    if settings.controls:
        linear = np.array([section.column(name) for name in settings.control_names])
        needs["missing control"] = ~np.isnan(linear).any(axis=0)
        powers = range(1, settings.control_degree + 1)
        controls = np.array([each**power for each in linear[:, own] for power in powers])
    held, set_aside = section.screen(needs)
    setters = None if settings.breakpoints_from is None else _subset(section, settings.breakpoints_from)[own]
    weights = _weights(settings, section.weights[own], setters)
    return PeriodSample(ranked, keys, setters, weights, section.values[own], controls, held[own], set_aside)


def selection(mask: Mask) -> NDArray[np.intp] | slice:
    """An index that selects the same as `mask`, and is faster when used several times."""
    return slice(None) if np.count_nonzero(mask) == len(mask) else mask.nonzero()[0]


def characteristic_needs(raw: list[Floats], transforms: list[Transform]) -> dict[str, Mask]:
    """Masks of the entities whose characteristics can be transformed, keyed by the reason for leaving others out."""
    needs = {NO_CHARACTERISTIC: reduce(np.logical_and, map(np.isfinite, raw))}
    if logged := [each > 0 for each, transform in zip(raw, transforms, strict=True) if transform == "log_zscore"]:
        needs[NO_LOG] = np.logical_and.reduce(logged)
    return needs


def transformed(values: Floats, transform: Transform) -> Floats:
    """Transform one period's values. A z-score uses the sample standard deviation, and is zero if nothing varies."""
    if transform == "none" or not len(values):
        return values
    if transform == "rank":
        return rank(values)
    values = np.log(values) if transform == "log_zscore" else values
    return (values - values.mean()) / values.std(ddof=1) if np.ptp(values) > 0 else np.zeros(len(values))


def _subset(section: CrossSection, name: str) -> Mask:
    if name in section.names:
        return np.asarray(np.nan_to_num(section.column(name)) != 0)
    if section.exchanges is None:
        raise FitError(f"no entity is known to be on {name}. Give breakpoints_from a characteristic that marks them.")
    return section.exchanges.eq_missing(name).to_numpy()


def _weights(settings: SortSettings, weights: Floats, setters: Mask | None) -> Floats:
    """The weights at formation, zero where missing. The cap is a quantile among those that set the breakpoints."""
    if settings.weighting == "equal":
        return np.ones(len(weights))
    weights = np.fmax(weights, 0.0)
    if settings.weight_cap is None:
        return weights
    known = weights[weights > 0 if setters is None else setters & (weights > 0)]
    return np.minimum(weights, np.quantile(known, settings.weight_cap)) if len(known) else weights
