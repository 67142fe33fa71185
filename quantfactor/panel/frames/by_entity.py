"""Read arguments that have a row per entity, such as loadings or groups, together with their labels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, first_few
from quantfactor.panel.checks import warn
from quantfactor.panel.frames import cells
from quantfactor.panel.frames.cells import FrameColumns, is_frame, is_pandas
from quantfactor.panel.frames.joining import check_labels, positions
from quantfactor.panel.frames.labelled import as_numbers, index_labels, label_text

Labels = tuple[str, ...] | None
_SHOWN = 3


def entity_numbers(name: str, data: Any) -> tuple[Floats, Labels]:
    """The numbers and labels of an array, a frame or a fit's loadings. A frame's labels are its index or its text."""
    if hasattr(data, "entities") and hasattr(data, "loadings"):
        return as_numbers(name, data.loadings), tuple(data.entities)
    if not is_frame(data) or not len(columns := dict(FrameColumns(cells.with_plain_names(data)))):
        return as_numbers(name, data), None
    labels = index_labels(data.index) if is_pandas(data) else None
    worded = [key for key, column in columns.items() if key == "entity" or cells.is_text(column)]
    if labels is None and worded and len(columns) > 1:
        labels = tuple(cells.identifiers(columns.pop(worded[0])))
    try:
        values = np.column_stack([cells.numbers(column).to_numpy() for column in columns.values()])
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return (values[:, 0] if is_pandas(data) and data.ndim == 1 else values), labels


def groups_of(groups: Any, entities: Labels) -> list[object]:
    """The group of each of `entities`, or None. Groups without labels stay in their own order."""
    labels, given = _labelled_groups(groups)
    if labels is None:
        return given
    if entities is None and is_pandas(groups) and groups.ndim == 1:
        warn(
            f"groups names its entities ({first_few(labels, _SHOWN)}) and features does not, so they go by position. "
            "To match the names, pass the fit in place of its loadings; if the order is right, pass list(groups)."
        )
        return given
    if entities is None:
        raise InputError(
            "groups names its entities, and features does not. Pass the fit, or a frame whose index is the entities."
        )
    check_labels("groups", labels)
    found = positions(labels, entities)
    if (found < 0).all():
        raise InputError(
            f"features ({first_few(entities, _SHOWN)}) and groups ({first_few(labels, _SHOWN)}) share no entity. "
            "Label them alike."
        )
    return [None if at < 0 else given[at] for at in found]


def _labelled_groups(groups: Any) -> tuple[Labels, list[object]]:
    if isinstance(groups, Mapping):
        return tuple(map(label_text, groups)), list(groups.values())
    if is_pandas(groups) and groups.ndim == 1:
        given = [None if is_missing else group for group, is_missing in zip(groups, groups.isna(), strict=True)]
        return index_labels(groups.index), given
    if is_frame(groups):
        columns: Sequence[pl.Series] = list(FrameColumns(groups).values())
        if len(columns) == 2:
            return tuple(cells.identifiers(columns[0])), columns[1].to_list()
        if len(columns) == 1:
            return (index_labels(groups.index) if is_pandas(groups) else None), columns[0].to_list()
    elif isinstance(groups, Iterable):
        return None, list(groups)
    raise InputError(
        "groups must be a list, a series, a mapping of entities to groups, or a frame of those two columns."
    )
