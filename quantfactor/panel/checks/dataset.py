"""Every check on one dataset, in a single pass over its rows."""

import operator
from collections import defaultdict
from functools import reduce

import numpy as np
import polars as pl

from quantfactor.panel.checks.bounds import are_codes, find_codes, judge_codes, judge_losses
from quantfactor.panel.checks.characteristics import check_characteristics
from quantfactor.panel.checks.coverage import count_rows, judge_coverage
from quantfactor.panel.checks.findings import Findings
from quantfactor.panel.checks.histories import EntityRows
from quantfactor.panel.checks.jumps import find_jumps, judge_jumps
from quantfactor.panel.checks.padding import count_repeats, judge_repeats
from quantfactor.panel.checks.stale import find_stale_runs, judge_stale_runs
from quantfactor.panel.checks.subject import Subject
from quantfactor.panel.checks.units import SizeCounts, count_sizes, find_booms, judge_units, size_entities

_FEWEST_IN_TURMOIL = 3


def check_dataset(subject: Subject) -> list[Findings]:
    """The findings of each check that has some. They depend on neither the order of the rows nor their batches."""
    parts: dict[str, list[pl.DataFrame]] = defaultdict(list)
    for batch in subject.histories():
        for name, part in _look_at(EntityRows.of(batch), subject).items():
            parts[name].append(part)
    if not parts:
        return []
    # Counts by period add up over the batches. All else is a list of cases.
    summed = {name: reduce(operator.add, parts.pop(name)) for name in ("rows", "sizes") if name in parts}
    seen = summed | {name: pl.concat(own) for name, own in parts.items()}
    found = judge_codes(seen["codes"], subject) if subject.values == "levels" else _judge_returns(seen, subject)
    return found + check_characteristics(subject) + judge_coverage(seen["rows"], subject)


def _look_at(rows: EntityRows, subject: Subject) -> dict[str, pl.DataFrame]:
    """The counts and suspect cases of one batch. A move is a return that is not zero."""
    is_code = are_codes(rows, subject) & ~rows.closed
    seen = {"rows": count_rows(rows, subject), "codes": find_codes(rows, is_code, subject)}
    if subject.values == "levels":
        return seen
    if subject.values == "prices":
        is_code[1:] |= is_code[:-1] & ~rows.is_first[1:]
    returns = rows.where(~(np.isnan(rows.values) | rows.closed | is_code))
    moves = returns.where(returns.values != 0)
    seen["sizes"] = count_sizes(moves, moves.periods, len(subject.calendar.dates), subject)
    seen["stale"] = find_stale_runs(returns, subject)
    if subject.values != "prices":
        seen["sizes"] = seen["sizes"].with_columns(count_repeats(moves, len(subject.calendar.dates)))
        seen["entities"] = size_entities(moves, subject)
        is_sound = ~seen["entities"]["too_large"].to_numpy()
        returns, moves = (each.where(is_sound[each.codes]) for each in (returns, moves))
        seen["booms"] = find_booms(moves)
    return seen | {"losses": returns.cases(np.flatnonzero(returns.values < -1)), "jumps": find_jumps(returns, subject)}


def _judge_returns(seen: dict[str, pl.DataFrame], subject: Subject) -> list[Findings]:
    codes, losses, jumps, sizes = (seen[name] for name in ("codes", "losses", "jumps", "sizes"))
    found: list[Findings] = []
    if subject.values != "prices":
        found, in_other_units = judge_units(SizeCounts(seen["entities"], sizes, seen["booms"]), subject)
        found += judge_repeats(sizes, subject)
        losses, jumps = (each.filter(~in_other_units[each["period"].to_numpy()]) for each in (losses, jumps))
        # Among percent or prices, -55 and 99 are ordinary numbers.
        codes = codes.filter(pl.Series(~in_other_units[codes["period"].to_numpy()]) | (pl.col("value") <= -99))
    n_moved = sizes["in_turmoil"].to_numpy()
    in_turmoil = (4 * n_moved >= sizes["n"].to_numpy()) & (n_moved >= _FEWEST_IN_TURMOIL)
    found += judge_codes(codes, subject) + judge_losses(losses, subject) + judge_jumps(jumps, in_turmoil, subject)
    return found + judge_stale_runs(seen["stale"], subject)
