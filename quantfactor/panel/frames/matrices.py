"""Cross-sections from matrices of periods by entities, which are neither lagged nor ranked."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.panel.frames import joining
from quantfactor.panel.frames.by_entity import Labels, entity_numbers
from quantfactor.panel.frames.cells import is_frame, is_pandas
from quantfactor.panel.frames.labelled import Labelled, as_given, index_labels, labelled
from quantfactor.panel.rows.sections import CrossSection


def array_sections(y: Any, characteristics: Any, names: Sequence[str] | None, weights: Any) -> list[CrossSection]:
    """The periods of `Panel.from_arrays`. Frames are matched with `y` on their dates and labels."""
    table = labelled("y", y)
    if joining.first_repeat(table.dates or ()):  # Times of day, or a resample with replacement.
        table = replace(table, dates=None)
    values = table.values
    if values.ndim != 2 or not values.size:
        raise InputError(f"y must be a matrix of periods by entities, and its shape is {values.shape}.")
    n_periods, n_entities = values.shape
    entities = _column_labels(y, table)
    z: Floats = np.empty((n_entities, 0))
    if characteristics is not None:
        z = _by_entity("characteristics", characteristics, entities)
    if z.shape[:-1] not in (values.shape, (n_entities,)):
        raise InputError(
            f"characteristics must have shape ({n_periods}, {n_entities}, M) or ({n_entities}, M), not {z.shape}."
        )
    z = np.broadcast_to(z, (*values.shape, z.shape[-1]))
    labels = tuple(f"z{m + 1}" for m in range(z.shape[2])) if names is None else tuple(names)
    if not len(set(labels)) == len(labels) == z.shape[2]:
        raise InputError(f"names must give {z.shape[2]} different names, one per characteristic, not {labels}.")
    size = np.full(n_entities, np.nan) if weights is None else _weights(weights, y, table)
    if size.shape not in (values.shape, (n_entities,)) or (size < 0).any():
        raise InputError(f"weights must have shape {values.shape} or ({n_entities},), and none may be negative.")
    numbered = [str(number) for number in range(n_entities)]
    return _sections(table, numbered, labels, z, np.broadcast_to(size, values.shape))


def wide_sections(frame: Any) -> list[CrossSection]:
    """A wide frame's values as they are, with its columns as the entities."""
    cure = "A wide frame has a row per period and a column per entity. For a long one, use Panel.from_frame."
    if is_pandas(frame) and frame.index.nlevels > 1:
        raise InputError(f"The frame's index has several levels. {cure}")
    try:
        table = replace(as_given(frame), name="The frame")
        if table.dates is not None:
            joining.number_periods([table])
    except InputError as error:
        raise InputError(f"{error} {cure}") from error
    if table.columns is None:
        raise InputError(f"A single series is not a panel. {cure}")
    shape = table.values.shape
    return _sections(table, table.columns, (), np.empty((*shape, 0)), np.full(shape, np.nan))


def _sections(
    table: Labelled, entities: Sequence[str], names: tuple[str, ...], z: Floats, weights: Floats
) -> list[CrossSection]:
    """A cross-section for each row, oldest first. Rows without dates are numbered from 0."""
    days: Sequence[date | int] = range(len(table.values))
    if table.dates is not None:
        ends = joining.period_ends(table.dates)
        days = table.dates if joining.first_repeat(ends) else ends
    labels = pl.Series("entity", entities)
    members = np.ones(len(entities), dtype=np.bool_)
    order = sorted(range(len(days)), key=days.__getitem__)
    return [CrossSection(days[t], names, labels, table.values[t], members, z[t], z[t], weights[t]) for t in order]


def _column_labels(data: Any, table: Labelled) -> Labels:
    if is_pandas(data) and index_labels(data.columns) is None:
        return None
    return table.columns


def _by_entity(name: str, data: Any, entities: Labels) -> Floats:
    values, labels = entity_numbers(name, data)
    return _on_labels(name, values, labels, entities)


def _on_labels(name: str, values: Floats, own: Labels, wanted: Labels) -> Floats:
    """The rows labelled `wanted`. If the two sets of labels have nothing in common, rows go by position."""
    if own is None or wanted is None or own == wanted or set(own).isdisjoint(wanted):
        return values
    joining.check_labels(name, own)
    return joining.take(values, joining.positions(own, wanted))


def _weights(weights: Any, y: Any, table: Labelled) -> Floats:
    entities = _column_labels(y, table)
    if not is_frame(weights) or (is_pandas(weights) and weights.ndim == 1):
        return _by_entity("weights", weights, entities)
    own = labelled("weights", weights)
    if is_pandas(weights) and is_pandas(y) and weights.index.equals(y.index):
        values = own.values
    elif is_pandas(weights) and is_pandas(y) and own.dates is None:
        values = _on_labels("weights", own.values, index_labels(weights.index), index_labels(y.index))
    else:
        values = joining.on_dates(own, table.dates or range(len(table.values)), "y").values
    return _on_labels("weights", values.T, _column_labels(weights, own), entities).T
