"""Join the rows of a regression's arguments when they are frames with different dates or labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from quantfactor.errors import InputError
from quantfactor.panel.frames.cells import is_frame, is_pandas
from quantfactor.panel.frames.joining import check_labels, first_repeat, number_periods, positions
from quantfactor.panel.frames.labelled import Labelled, label_text, labelled

_CURE = "Give them one index, or pass arrays that are in one order, as from .to_numpy()"


def match_rows(given: Mapping[str, Any]) -> dict[str, Any]:
    """The rows that all the arguments share, in the order of the first. Arguments that agree stay as they are."""
    frames = {name: data for name, data in given.items() if is_frame(data)}
    indexes = {name: data.index for name, data in frames.items() if is_pandas(data)}
    are_of_one_kind = len(indexes) in (0, len(frames))
    agree = are_of_one_kind and all(index.equals(other) for index in indexes.values() for other in indexes.values())
    has_date_column = "y" in frames and getattr(given["y"], "ndim", 2) == 2
    if len(frames) < 2 or (agree and not has_date_column):
        return dict(given)
    tables = [labelled(name, data) for name, data in frames.items()]
    keys = _keys(tables, indexes) if len(indexes) == len(frames) or _are_dated(tables) else None
    if keys is None:
        return dict(given)
    if plain := [name for name, data in given.items() if name not in frames and data is not None]:
        raise InputError(f"The rows of {' and '.join(frames)} must be matched, and {plain[0]} has no labels. {_CURE}.")
    common = set(keys[0]).intersection(*keys[1:])
    if not (shared := [key for key in keys[0] if key in common]):
        raise InputError(f"{' and '.join(frames)} share no row label. {_CURE}.")
    matched = dict(given)
    for table, own in zip(tables, keys, strict=True):
        rows = positions(own, shared)
        if _are_dated(tables):
            matched[table.name] = (table.values if table.name == "x" else table.vector)[rows]
        else:  # A column of years is a regressor here.
            matched[table.name] = frames[table.name].iloc[rows]
    return matched


def _are_dated(tables: Sequence[Labelled]) -> bool:
    return all(table.dates is not None for table in tables)


def _keys(tables: Sequence[Labelled], indexes: Mapping[str, Any]) -> Sequence[Sequence[Hashable]] | None:
    """Each table's periods, or else its labels; None if the rows go by position."""
    if _are_dated(tables):
        if all(table.dates == tables[0].dates for table in tables) and tables[1].values.ndim == 2:
            return [range(len(table.values)) for table in tables]
        if len(indexes) < len(tables) or not any(first_repeat(table.dates or ()) for table in tables):
            return number_periods(tables)[1]
    labels = [tuple(map(label_text, index)) for index in indexes.values()]
    is_counted = [type(index).__name__ == "RangeIndex" for index in indexes.values()]
    is_reordered = len(set(map(frozenset, labels))) == 1 and len(set(labels)) > 1
    if sum(is_counted) >= len(indexes) - 1 and not is_reordered:
        return None
    # An integer index may hold labels, or row numbers left over from sorting, filtering or lagging.
    if any(is_counted) or (not is_reordered and all(index.dtype.kind in "iu" for index in indexes.values())):
        raise InputError(f"The indexes of {' and '.join(indexes)} disagree. {_CURE}.")
    for name, own in zip(indexes, labels, strict=True):
        check_labels(name, own)
    return labels
