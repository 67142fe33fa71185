"""Returns in other units than their setting says: all of them, some entities', or those of some periods."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Mask, Positions
from quantfactor.errors import counted
from quantfactor.panel.checks.findings import Case, Findings, collect_written, exclusion
from quantfactor.panel.checks.histories import EntityRows, runs_of
from quantfactor.panel.checks.subject import Subject

# Decimals that were divided by 100 again are under this share of an ordinary move. Few real returns are.
_TINY = 1 / 25
_FEWEST, _ENOUGH = 3, 12
# No entity doubles in so many periods running.
_LONGEST_BOOM = 5

# Each is true for an entity or a period, judged by its counts from `count_sizes`.
_N = pl.col("n")
_IS_LARGE = 2 * pl.col("large") > _N
_IS_BEYOND_ANY_CRASH = _IS_LARGE & (_N >= _FEWEST) & ((pl.col("impossible") > 0) | (4 * pl.col("over_one") > 3 * _N))
_IS_ALWAYS_LARGE = _IS_BEYOND_ANY_CRASH | ((4 * pl.col("large") > 3 * _N) & (_N >= _ENOUGH))
# Cash has small returns too, but they are seldom negative.
_IS_RISKY = (_N >= _ENOUGH / 2) & (5 * pl.col("negative") > _N)
_IS_TINY = _IS_RISKY & (3 * pl.col("tiny") > 2 * _N)
_IS_DECIMAL = _IS_RISKY & (10 * pl.col("large") < _N)


@dataclass(frozen=True, eq=False)
class SizeCounts:
    """The counts of `count_sizes` for each entity and, in order, each period; and the runs of `find_booms`."""

    entities: pl.DataFrame
    periods: pl.DataFrame
    booms: pl.DataFrame


def count_sizes(moves: EntityRows, groups: Positions, n_groups: int, subject: Subject) -> pl.DataFrame:
    """For each group, counts of its `moves` by size. Those of several batches add up."""
    values, sizes, limits = moves.values, np.abs(moves.values), subject.limits
    kinds = {
        "large": sizes > limits.percent,
        "over_one": sizes > 1,
        "impossible": values < -1,
        "tiny": sizes < _TINY * limits.ordinary,
        "negative": values < 0,
        "in_turmoil": (sizes > limits.turmoil) & (sizes < 0.45),
    }
    chosen = {"n": groups} | {name: groups.compress(is_of_kind) for name, is_of_kind in kinds.items()}
    return pl.DataFrame({name: np.bincount(each, minlength=n_groups) for name, each in chosen.items()})


def size_entities(moves: EntityRows, subject: Subject) -> pl.DataFrame:
    """The counts of each entity in a batch, whether it is `too_large`, and the `median` size of one that is odd."""
    entities = count_sizes(moves, moves.codes, len(moves.entities), subject)
    entities = entities.with_columns(entity=moves.entities, too_large=_IS_ALWAYS_LARGE)
    is_odd = entities.select(_IS_LARGE | (2 * pl.col("tiny") > _N)).to_series().to_numpy()
    odd = moves.cases(np.flatnonzero(is_odd[moves.codes]))
    medians = odd.group_by("entity").agg(median=pl.col("value").abs().median())
    return entities.join(medians, on="entity", how="left", maintain_order="left")


def find_booms(moves: EntityRows) -> pl.DataFrame:
    """The runs in which every return of an entity is over 100% in size."""
    firsts, lasts = runs_of(np.abs(moves.values) > 1, moves.is_first)
    is_long = lasts - firsts + 1 >= _LONGEST_BOOM
    return moves.cases(firsts[is_long], last=moves.periods[lasts[is_long]])


def judge_units(units: SizeCounts, subject: Subject) -> tuple[list[Findings], Mask]:
    """The findings, and the periods whose returns are so large that the other checks should skip them."""
    everything = units.periods.sum()
    covered = np.zeros(len(units.periods), np.bool_)
    if everything.select(_IS_LARGE).item():
        return collect_written("units", [_all_too_large(units, subject)]), ~covered
    if subject.values == "percent" and everything.select(_IS_TINY).item():
        return collect_written("units", [_all_too_small(units, subject)]), covered

    entities = units.entities.filter("too_large")
    stretches = _stretches(units, _IS_LARGE, _IS_BEYOND_ANY_CRASH)
    # Many entities in other units make every period look odd, and the reverse. Blame the more uniform of the two.
    if _share(stretches, "large") > _share(entities, "large"):
        entities = entities.clear()
        for first, last in stretches.select("period", "last").iter_rows():
            covered[first : last + 1] = True
    else:
        stretches = stretches.clear()
    cases = list(_parts(entities, stretches, "large", subject))
    booms = units.booms.filter(pl.Series(~covered[units.booms["period"].to_numpy()]))
    cases += [_boom(case, subject) for case in subject.dated(booms).iter_rows(named=True)]
    if subject.values == "percent":
        tiny = _stretches(units, 2 * pl.col("tiny") > _N, _IS_TINY)
        cases += _parts(units.entities.filter(_IS_TINY), tiny, "tiny", subject)
    return collect_written("units", cases), covered


def _stretches(units: SizeCounts, is_odd: pl.Expr, is_certain: pl.Expr) -> pl.DataFrame:
    """The runs of odd periods whose summed counts leave no doubt, from `period` to `last`."""
    periods = units.periods.with_row_index("period").filter(_N > 0)
    runs = periods.with_columns(run=is_odd.rle_id()).filter(is_odd).group_by("run", maintain_order=True)
    summed = runs.agg(pl.col(units.periods.columns).sum(), pl.col("period").min(), last=pl.col("period").max())
    return summed.filter(is_certain)


def _share(groups: pl.DataFrame, kind: str) -> float:
    return float(groups[kind].sum()) / max(float(groups["n"].sum()), 1)


def _median(entities: pl.DataFrame) -> float:
    return float(np.median(entities["median"].to_numpy()))


def _all_too_large(units: SizeCounts, subject: Subject) -> Case:
    median = _median(units.entities.filter(_IS_LARGE))
    has_losses = units.periods["negative"].sum() > 0
    if subject.values == "percent":
        kind, cure = "basis points", "divide them by 100"
        if not has_losses:
            kind, cure = "prices", 'set values = "prices"'
    elif has_losses:
        kind, cure = "percent", 'set values = "percent"'
    elif 0.9 < median < 1.2:
        kind, cure = "gross returns or prices", 'subtract 1 from them, or set values = "prices"'
    else:
        kind, cure = "percent or prices", 'set values = "percent" or "prices"'
    advice = f"If so, {cure}."
    if others := _name_part(units, _IS_DECIMAL, median, subject):
        advice = f"But those {others} are far smaller, and no setting suits both. Convert the data to one unit."
    message = f"The returns whose median size is {median:.3g} look like {kind}. {advice}"
    return {"value": median, "severity": 1.0, "key": "all too large", "message": message}


def _name_part(units: SizeCounts, is_other: pl.Expr, median: float, subject: Subject) -> str | None:
    """Words for the first stretch or entity with hardly any large return, when most returns are large."""
    # Where most returns are only just large, it is no surprise that those of a calm part are not.
    if median < 3 * subject.limits.percent:
        return None
    dates = subject.calendar.dates
    if len(calm := _stretches(units, ~_IS_LARGE, is_other)):
        return f"from {dates[calm['period'][0]]} to {dates[calm['last'][0]]}"
    names = units.entities.filter(is_other)["entity"].sort()
    return f"of {names[0]}" if len(names) else None


def _all_too_small(units: SizeCounts, subject: Subject) -> Case:
    median = _median(units.entities.filter(2 * pl.col("tiny") > _N))
    advice = 'If so, set values = "returns".'
    if len(units.entities.filter(_IS_RISKY, 10 * pl.col("tiny") < _N)) or len(
        _stretches(units, 2 * pl.col("tiny") < _N, _IS_RISKY & (10 * pl.col("tiny") < _N))
    ):
        advice = "But others are far larger, and no setting suits both. Convert the data to one unit."
    message = f"The returns are read as percent, and a median size of {100 * median:.3g} looks like decimals. {advice}"
    return {"value": median, "severity": 1.0, "key": "all too small", "message": message}


def _parts(entities: pl.DataFrame, stretches: pl.DataFrame, kind: str, subject: Subject) -> Iterator[Case]:
    """A finding for each entity and stretch whose returns are of the `kind` "large" or "tiny"."""
    dates = subject.calendar.dates
    if kind == "tiny":
        guess, cure = "far smaller than the others, like decimals among percent", "multiply them by 100 in the data"
    else:
        guess, cure = "far larger than the others, like percent or prices among decimals", "convert them in the data"
    for case in entities.iter_rows(named=True):
        name, median = case["entity"], case["median"]
        message = (
            f"The returns of {name}, whose median size is {median:.3g}, are {guess}. "
            f"If so, {cure}, or set {exclusion(subject.in_project, name)}."
        )
        yield {"entity": name, "value": median, "severity": float(case[kind]), "key": name, "message": message}
    for case in stretches.iter_rows(named=True):
        first, last = dates[case["period"]], dates[case["last"]]
        share = case[kind] / case["n"]
        message = (
            f"Of the {counted(case['n'], 'return')} from {first} to {last}, {share:.0%} are {guess}. If so, {cure}."
        )
        yield {"date": first, "value": share, "severity": float(case[kind]), "key": str(first), "message": message}


def _boom(case: Case, subject: Subject) -> Case:
    message = (
        f"Every return of {case['entity']} from {case['date']} to {subject.calendar.dates[case['last']]} is over 100% "
        "in size, like percent or prices among decimals. If so, convert them in the data."
    )
    own = {name: case[name] for name in ("entity", "date", "value")}
    severity = float(case["last"] - case["period"] + 1)
    return own | {"severity": severity, "key": f"{case['entity']} {case['date']}", "message": message}
