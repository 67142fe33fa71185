"""Long runs of an unchanged price, as when a vendor pads a dead stock with its last one."""

import numpy as np
import polars as pl

from quantfactor.panel.checks.findings import Case, Findings, collect
from quantfactor.panel.checks.histories import EntityRows, runs_of
from quantfactor.panel.checks.subject import Subject

_NEIGHBOURS = 12
# Cash earns under this share of a stock's ordinary move, so rounding or a zero interest rate makes it flat.
_CASH, _CASH_THAT_STOPS = 1 / 10, 1 / 100
_NAMES_OF_CASH = r"(?i)^(rf|r_f|rfr|risk.?free.*|cash|t.?bills?)$"


def find_stale_runs(returns: EntityRows, subject: Subject) -> pl.DataFrame:
    """Each run at its first period, with its length as the value. Runs that end outside the universe are ignored."""
    is_zero = returns.values == 0
    firsts, lasts = runs_of(is_zero, returns.is_first)
    harms = (lasts - firsts + 1 >= subject.limits.stale) & returns.members[lasts]
    firsts, lasts = firsts[harms], lasts[harms]
    is_cash = np.zeros(len(firsts), np.bool_)
    if len(firsts):
        # With each run cut down to its first row, the rows around that one are the moves around the run.
        kept = ~is_zero
        kept[firsts] = True
        moves, at = returns.where(kept), np.cumsum(kept)[firsts] - 1
        sizes = np.where(moves.values == 0, np.inf, np.abs(moves.values))
        before = moves.median_near(sizes, at, range(-_NEIGHBOURS, 0), 1)
        after = moves.median_near(sizes, at, range(1, _NEIGHBOURS + 1), 1)
        usual = np.fmin(before, after)
        # A run that never ends is usually a dead stock. Only the name tells it from a rate that stays at zero.
        is_named = returns.entities.str.contains(_NAMES_OF_CASH).to_numpy()[returns.codes[firsts]]
        share = np.where(np.isnan(after) & ~is_named, _CASH_THAT_STOPS, _CASH)
        is_cash = np.where(np.isnan(usual), is_named, usual < share * subject.limits.ordinary)
    runs = returns.cases(firsts, value=lasts - firsts + 1, last=returns.periods[lasts], level=returns.levels[firsts])
    return runs.filter(~is_cash).fill_nan(None)


def judge_stale_runs(runs: pl.DataFrame, subject: Subject) -> list[Findings]:
    def describe(case: Case) -> str:
        what = "a return of zero" if case["level"] is None else f"an unchanged price of {case['level']:.6g}"
        return (
            f"{case['entity']} has {what} for {case['value']:,.0f} periods, from {case['date']} to "
            f"{subject.calendar.dates[case['last']]}. A dead or untraded stock passes for a safe one. "
            f"Set stale_after = {subject.limits.stale_after} to keep it out of the universe until it moves."
        )

    return collect("stale", subject.dated(runs).with_columns(severity="value"), describe)
