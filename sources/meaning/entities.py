"""The entity column: one that repeats across dates, and is unique within a date."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from .. import names
from ..columns import Columns
from ..tabular.spellings import is_written_date
from ..tabular.table import fold, quoted
from .vendors import is_jkp

_MOST_RIVALS = 12


@dataclass(frozen=True)
class Entity:
    """The choice of the entity column."""

    key: tuple[int, ...]
    """The position of one column, or of several that identify an entity together."""
    reason: str | None = None
    is_surprising: bool = False
    """Whether the names alone would not lead to this choice, so that the user is told of it on every run."""
    passed_over: str | None = None
    """The column with the best name, if it was rejected or needs a partner."""


@dataclass(frozen=True)
class _Fit:
    """How well some columns serve as a key. `n_repeats` counts the rows whose date and key an earlier row has."""

    n_rows: int
    n_empty: int
    n_repeats: int
    n_distinct: int

    @classmethod
    def of(cls, keys: pl.DataFrame, *columns: int) -> "_Fit":
        own = list(map(str, columns))
        known = keys.select("date", *own).drop_nulls()
        return cls(len(keys), len(keys) - len(known), len(known) - known.n_unique(), known.n_unique(own))

    @property
    def recurs(self) -> bool:
        """Whether values recur across dates. A volume or row number is unique within a date too, but does not."""
        return 0 < self.n_distinct <= 0.75 * (self.n_rows - self.n_empty - self.n_repeats)


def named_entity(columns: Columns, name: str) -> Entity:
    """The entity that the setting gives: a column, or several joined by +."""
    is_one = "+" not in name or fold(name) in map(fold, columns.table.names)
    return Entity(tuple(columns.named(part, "entity") for part in ([name] if is_one else name.split("+"))))


def choose_entity(columns: Columns, free: Collection[int]) -> Entity:
    """The `free` column with the best name, unless another is a better key. With no usual name, go by contents."""
    if is_jkp(columns) and (found := columns.candidates((frozenset({"id"}),), free)):
        return Entity((found[0],), "in Jensen, Kelly and Pedersen's layout, only it is filled for every stock")
    found = columns.matching(names.ENTITY, free)
    if not found:
        return entity_by_contents(columns, free) or Entity((columns.only([], "entity"),))
    listed = {fold(name) for name in columns.settings.characteristics or ()}
    found = [column for column in found if fold(columns.table.names[column]) not in listed] or found
    best = found[0] if len(found) == 1 else _break_tie(columns, found)
    others = [column for column in sorted(free) if column != best and fold(columns.table.names[column]) not in listed]
    if columns.keys[best] in names.PERMNO:
        # A PERMNO always identifies one security. It fails only by being empty, for stocks that are not in CRSP.
        others = [column for column in others if columns.keys[column] in names.IDS]
    return _better_key(columns, best, others) or Entity((best,), "a usual name")


def entity_by_contents(columns: Columns, free: Collection[int]) -> Entity | None:
    """Of the columns that recur across dates, the one that best tells apart the rows of a date."""
    labels = _labels(columns, free)
    if not labels:
        return None
    keys = columns.profile.keys(labels)
    fits = {column: _Fit.of(keys, column) for column in labels}
    n_shared = len(keys) - keys["date"].n_unique()

    def is_plausible(column: int) -> bool:
        fit = fits[column]
        if not n_shared:
            return names.is_named_as_code(columns.table.names[column]) and fit.n_distinct == 1
        return fit.recurs and 10 * fit.n_empty <= fit.n_rows and fit.n_repeats < n_shared

    def faults(column: int) -> tuple[int, bool, bool, int]:
        fit, name = fits[column], columns.table.names[column]
        is_numeric = columns.profile.is_numeric(column)
        return fit.n_repeats + fit.n_empty, not names.is_named_as_code(name), is_numeric, fit.n_distinct

    plausible = sorted(filter(is_plausible, labels), key=faults)
    if not plausible:
        return None
    best = plausible[0]
    if joint := _joint(columns, keys, best, [column for column in labels if column != best]):
        return joint
    if 10 * fits[best].n_repeats > len(keys):
        return None
    return Entity((best,), "it repeats across dates, and tells apart the rows of each", True)


def is_alias(columns: Columns, column: int, entity: Entity) -> bool:
    """Whether a column is a second identifier: named like one, with whole numbers that match entities one to one."""
    if not names.is_named_as_code(columns.table.names[column]) or not columns.profile.is_numeric(column):
        return False
    pairs = columns.profile.long(column, entity.key).select("series", "number").unique()
    is_one_to_one = 1 < len(pairs) == pairs["series"].n_unique() == pairs["number"].n_unique()
    return is_one_to_one and columns.profile.is_whole(column)


def _labels(columns: Columns, among: Collection[int]) -> list[int]:
    """The columns that could hold identifiers, those named like one first."""

    def is_label(column: int) -> bool:
        term = columns.terms[column]
        if term in names.BAR or term in names.RETURNS or term in names.CALENDAR or term in names.BOOKKEEPING:
            return False
        if not columns.table.names[column] and columns.numbers_rows(column):
            return False
        if not columns.profile.is_label(column):
            return False
        return not is_written_date(columns.profile.text(column).drop_nulls()[0])

    ordered = sorted(among, key=lambda column: (_rank(columns, column), column))
    return list(filter(is_label, ordered[:100]))[:_MOST_RIVALS]


def _rank(columns: Columns, column: int) -> float:
    """Where a name stands among the usual ones. One that only ends like a code comes between codes and names."""
    usual = (at for at, rank in enumerate(names.ENTITY) if columns.terms[column] in rank)
    n_codes = len(names.ENTITY) - len(names.LABELS)
    return next(usual, n_codes - 0.5 if names.is_named_as_code(columns.table.names[column]) else len(names.ENTITY))


def _is_code(columns: Columns, column: int) -> bool:
    return _rank(columns, column) < len(names.ENTITY) - len(names.LABELS)


def _break_tie(columns: Columns, found: list[int]) -> int:
    """Of columns with equally good names, the best key. That takes enough dates for identifiers to recur."""
    keys = columns.profile.keys(found)
    fits = {column: _Fit.of(keys, column) for column in found}
    recurring = [column for column in found if fits[column].recurs]
    if not recurring:
        return columns.only(found, "entity")
    return min(recurring, key=lambda at: (fits[at].n_empty + fits[at].n_repeats, fits[at].n_distinct))


def _better_key(columns: Columns, best: int, others: list[int]) -> Entity | None:
    """A better key than the column `best`, if any. Rivals are screened on the sample before more rows are read."""
    labels = _labels(columns, others)
    if not labels:
        return None
    sample = columns.profile.sampled_keys([best, *labels])
    own = _Fit.of(sample, best)

    def is_serious(column: int) -> bool:
        fit = _Fit.of(sample, column)
        is_count = columns.profile.is_numeric(column) and _rank(columns, column) == len(names.ENTITY)
        if is_count:  # Numbers under an unknown name qualify only if they separate securities that share a name.
            has_one_name = _Fit.of(sample, best, column).n_distinct == fit.n_distinct
            is_shared = own.n_repeats > 0 and own.n_distinct > 1 and fit.n_distinct <= 2 * own.n_distinct
            return is_shared and has_one_name and not fit.n_repeats and not fit.n_empty
        return not fit.n_empty and fit.n_repeats <= own.n_repeats + own.n_empty

    rivals = list(filter(is_serious, labels))
    partners = [column for column in labels if own.n_repeats or columns.keys[column] in names.QUALIFIERS]
    if not rivals and not partners:
        return None
    keys = columns.profile.keys(list(dict.fromkeys([best, *rivals, *partners])))
    own = _Fit.of(keys, best)
    name = quoted(columns.table.names[best])
    for rival in rivals:
        fit = _Fit.of(keys, rival)
        if not fit.n_empty and (fit.recurs or keys["date"].n_unique() == 1):
            flaw = _flaw(own, fit, _is_code(columns, best), _is_code(columns, rival))
            if flaw and (own.n_empty or columns.keys[best] not in names.PERMNO):
                return Entity((rival,), f"{name} {flaw}", True, columns.table.names[best])
    return None if columns.keys[best] in names.PERMNO else _joint(columns, keys, best, partners)


def _flaw(own: _Fit, rival: _Fit, is_code: bool, rival_is_code: bool) -> str | None:
    """Why the best-named column is a worse key than its rival; None if it is not."""
    if own.n_empty:
        return f"is empty in {own.n_empty:,} rows" if rival.n_repeats <= own.n_repeats else None
    shared = "is shared by several rows of one date"
    if is_code:
        # One repeat for each extra identifier is a security that was renamed, and not two securities.
        is_finer = rival_is_code and not rival.n_repeats and own.n_repeats > max(rival.n_distinct - own.n_distinct, 0)
        return shared if is_finer else None
    if rival.n_repeats < own.n_repeats and (rival_is_code or not rival.n_repeats):
        return shared
    is_steadier = rival_is_code and rival.n_repeats == own.n_repeats and rival.n_distinct < own.n_distinct
    return "changes over time" if is_steadier else None


def _joint(columns: Columns, keys: pl.DataFrame, best: int, partners: Sequence[int]) -> Entity | None:
    """Two columns that are unique together, such as a company and its issue."""
    own, header = _Fit.of(keys, best), columns.table.names
    if not own.n_repeats:
        return None
    fits = {column: _Fit.of(keys, best, column) for column in partners}
    unique = [at for at, fit in fits.items() if not fit.n_repeats and fit.n_empty == own.n_empty]
    for partner in unique:
        # One repeat for each extra identifier is a security that moved, and not two securities.
        is_lasting = own.n_repeats > fits[partner].n_distinct - own.n_distinct or columns.keys[partner].endswith("iid")
        if columns.keys[partner] in names.QUALIFIERS and is_lasting:
            reason = f"{quoted(header[best])} alone is shared by several rows of one date"
            return Entity((best, partner), reason, True, header[best])
    repeats_often = own.n_repeats >= max(6, 0.3 * own.n_rows)
    for partner in unique:
        if repeats_often and fits[partner].recurs and not columns.profile.is_numeric(partner):
            both = f"{header[best]}+{header[partner]}"
            raise columns.undecided(
                f"each {quoted(header[best])} has several rows a date, which {quoted(header[partner])} tells apart",
                f"If each pair is a series of its own, set entity = {quoted(both)} in {columns.table.origin.section}. "
                f"If they are versions of one number, set entity = {quoted(header[best])}. "
                f"Otherwise keep the rows of one {quoted(header[partner])}, or give each a column",
                {"entity": both},
            )
    return None
