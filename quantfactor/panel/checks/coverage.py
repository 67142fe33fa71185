"""Data that are lost on the way to a characteristic or a return, each with its cause."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from quantfactor.errors import counted
from quantfactor.panel.checks.findings import Case, Findings, collect_written, quoted
from quantfactor.panel.checks.histories import EntityRows
from quantfactor.panel.checks.subject import Subject
from quantfactor.panel.rows.columns import raw_column

# The shares that make a finding: of rows that lack a characteristic; of rows old enough for a derived one that lack
# it; of rows that follow a skipped period; and of prices that give no return.
_MUCH_MISSING, _MUCH_IN_GAPS, _MUCH_SPANNING, _MUCH_UNPAIRED = 0.5, 0.15, 0.5, 0.2
# With fewer lost rows than this, their share is a matter of chance.
_FEWEST_LOST = 10
_STOPPED_PERIODS = 3
_LONGER = {"daily": "monthly", "weekly": "monthly", "monthly": "quarterly", "quarterly": "annual"}


def count_rows(rows: EntityRows, subject: Subject) -> pl.DataFrame:
    """For each period, counts that add up over batches.

    `following` counts the rows after an entity's first. Of those, `after_skip` come after a skipped period, `spanning`
    do so and have a value, and `unpaired` have a level but no value. Each derived characteristic's column counts the
    members that are old enough to have it.
    """
    traded = rows.where(~rows.closed)
    follows, has_value = ~traded.is_first, ~np.isnan(traded.values)
    after_skip = follows & (np.diff(traded.periods, prepend=0) > 1)
    chosen = {
        "members": rows.periods.compress(rows.members),
        "following": traded.periods.compress(follows),
        "after_skip": traded.periods.compress(after_skip),
        "spanning": traded.periods.compress(after_skip & has_value),
        "unpaired": traded.periods.compress(follows & ~has_value & ~np.isnan(traded.levels)),
    }
    if subject.derive:
        ages = _ages(rows)
        for name in subject.derive:
            chosen[raw_column(name)] = rows.periods.compress(rows.members & (ages >= _span(name, subject)))
    n_periods = len(subject.calendar.dates)
    return pl.DataFrame({name: np.bincount(each, minlength=n_periods) for name, each in chosen.items()})


def judge_coverage(counts: pl.DataFrame, subject: Subject) -> list[Findings]:
    sparse = collect_written("sparse_rows", _sparse(counts, subject))
    losses = (_loss(name, counts, subject) for name in subject.names if name not in subject.explained)
    return sparse + collect_written("missing_characteristic", filter(None, losses))


def _ages(rows: EntityRows) -> np.ndarray:
    """The periods since each entity's first return, that one included, in which its market was open."""
    clock = rows.periods - np.cumsum(rows.closed)
    births = np.full(len(rows.entities), np.iinfo(np.int32).max)
    has_value = ~np.isnan(rows.values)
    returns = rows.where(has_value)
    births[returns.codes[returns.is_first]] = clock[has_value][returns.is_first]
    return np.asarray(clock - births[rows.codes] + 1)


def _span(name: str, subject: Subject) -> int:
    """How many returns a derived characteristic needs."""
    if name == "ewma_volatility":
        return 3
    return 0 if name == "size" else subject.spans.reach([name]) + 1


def _sparse(counts: pl.DataFrame, subject: Subject) -> Iterator[Case]:
    n_rows, n_skips, n_spanning, n_unpaired = (
        counts.select("following", "after_skip", "spanning", "unpaired").sum().row(0)
    )
    frequency = subject.calendar.frequency
    cure = "Supply the missing rows"
    if subject.values == "prices" and frequency in _LONGER:
        cure += f', or set resample = "{_LONGER[frequency]}"'
    if n_skips >= max(_MUCH_SPANNING * n_rows, _FEWEST_LOST):
        share = n_skips / n_rows
        effect = "most characteristics are not followed by a return in the next period"
        if subject.values in ("prices", "levels"):
            effect = f"{counted(n_unpaired, 'row has', 'rows have')} no value"
            if n_spanning:
                effect += f", and {n_spanning:,} have one that spans several periods and is not {frequency}"
        message = f"The rows are sparse: {share:.0%} come more than a period after their entity's last, so {effect}."
    elif subject.values == "prices" and n_unpaired >= max(_MUCH_UNPAIRED * n_rows, _FEWEST_LOST):
        share = n_unpaired / n_rows
        message = f"{share:.0%} of prices give no return, since their entity has no price in the period before."
    else:
        return
    yield {"value": share, "severity": share, "message": f"{message} {cure}."}


def _loss(name: str, counts: pl.DataFrame, subject: Subject) -> Case | None:
    """A finding if the characteristic is often missing. The last period is ignored: it may hold only returns."""
    n_periods = max(len(counts) - 1, 1)
    known = np.array([count.get(raw_column(name), 0) for count in subject.counts[:n_periods]])
    members = counts["members"].to_numpy()[:n_periods]
    first = int((known > 0).argmax())
    n_members = int(members[first:].sum())
    n_missing = n_members - int(known.sum())
    if n_missing < _FEWEST_LOST:
        return None
    is_much = n_missing > _MUCH_MISSING * n_members
    if name in subject.derive:
        cause = _why_not_derived(name, counts[raw_column(name)].to_numpy()[:n_periods], known, is_much, subject)
    else:
        cause = _why_not_read(known[first:], members[first:], is_much, first, subject)
    if cause is None:
        return None
    share = n_missing / n_members
    message = f"{quoted(name)} is missing in {share:.0%} of {counted(n_members, 'row')}: {cause}"
    return {"entity": name, "value": share, "severity": share, "message": message}


def _why_not_derived(
    name: str, old_enough: np.ndarray, known: np.ndarray, is_much: bool, subject: Subject
) -> str | None:
    if name == "size":
        return "it is the log of the weight, which those rows lack. Set weight to market values." if is_much else None
    span, n_old = _span(name, subject), int(old_enough.sum())
    shorten = "Shorten it with spans" if name in ("reversal", "momentum", "volatility", "beta") else "Do without it"
    n_in_gaps = n_old - int(known.sum())
    if n_in_gaps >= max(_MUCH_IN_GAPS * n_old, _FEWEST_LOST):
        return (
            f"it needs {counted(span, 'return')}, and in {n_in_gaps:,} rows a gap in the entity's returns falls among "
            f"them. {shorten}, or supply the missing returns."
        )
    if is_much:
        return (
            f"it needs {counted(span, 'return')}, and those entities' histories are shorter. {shorten}, or add periods."
        )
    return None


def _why_not_read(known: np.ndarray, members: np.ndarray, is_much: bool, first: int, subject: Subject) -> str | None:
    if not known.any():
        return "no entity in the universe has it. Leave it out of characteristics."
    with_some = np.flatnonzero(known)
    longest_pause = np.diff(with_some).max(initial=1)
    if np.count_nonzero(members[with_some[-1] + 1 :]) >= _STOPPED_PERIODS * longest_pause:
        last = subject.calendar.dates[first + with_some[-1]]
        return f"its values stop after {last}. Supply the later ones, or leave it out of characteristics."
    if not is_much:
        return None
    if 2 * len(with_some) <= np.count_nonzero(members):
        carry = "Put it in a file of signals" if subject.in_project else "Carry it forward in the frame"
        return (
            f"it has values in only {len(with_some):,} of {counted(len(known), 'period')}. "
            f"{carry}, so that each value serves until the next."
        )
    return "the data have no value there. A sort leaves those rows out, so its results hold only for the others."
