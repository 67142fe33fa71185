"""Numbers that no return can be, and codes that stand for a missing value."""

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask
from quantfactor.panel.checks.findings import Case, Findings, collect, exclusion
from quantfactor.panel.checks.histories import EntityRows
from quantfactor.panel.checks.subject import Subject

_NINES = [99.99, 99.999, 999, 999.9, 999.99, 9_999, 9_999.99, 99_999, 999_999, 9_999_999, 99_999_999]
# Codes as they are written in files. Small ones such as CRSP's -66 count only in returns: elsewhere they are ordinary.
_CODES = np.array([*_NINES, *(-code for code in _NINES), -99, -99.9])
_RETURN_CODES = np.array([*_CODES, 99, -44, -55, -66, -77, -88])
# In percent, the small codes and 99.99 are possible returns.
_PERCENT_CODES = np.array([code for code in _CODES if code < 0 or code >= 999])


def is_among(numbers: Floats, codes: Floats = _CODES) -> Mask:
    """Which numbers are `codes`, allowing for the rounding of single precision and of dividing percent by 100."""
    found: Mask = np.abs(numbers) > 0.99 * np.abs(codes).min()
    if found.any():
        ordered, large = np.sort(codes), numbers[found]
        nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, large)]
        found[found] = np.isclose(large, nearest, rtol=1e-7)
    return found


def is_lone_code(numbers: Floats) -> Mask:
    """True for a code that lies far outside the other numbers of its series or characteristic."""
    suspects = is_among(numbers)
    if not suspects.any():
        return suspects
    others = np.abs(numbers[~suspects & ~np.isnan(numbers)])
    return suspects & (np.abs(numbers) > 3 * others.max()) if len(others) else np.zeros(len(numbers), np.bool_)


def are_codes(rows: EntityRows, subject: Subject) -> Mask:
    """True for each row whose return, or else whose level, was written as a code."""
    if subject.values == "returns":
        return is_among(rows.values, _RETURN_CODES)
    if subject.values == "percent":
        return is_among(100 * rows.values, _PERCENT_CODES)
    found = is_among(rows.levels)
    for code in np.unique(rows.codes[found]):
        own = slice(*np.searchsorted(rows.codes, [code, code + 1]))
        found[own] = is_lone_code(rows.levels[own])
    return found


def find_codes(rows: EntityRows, is_code: Mask, subject: Subject) -> pl.DataFrame:
    at = np.flatnonzero(is_code)
    if subject.values in ("prices", "levels"):
        return rows.cases(at, value=rows.levels[at])
    return rows.cases(at, value=rows.values[at] * (100 if subject.values == "percent" else 1))


def cure_for_code(code: float, subject: Subject) -> str:
    if subject.in_project:
        return f"If so, set missing_values = [{as_written(code)}]."
    return "If so, make it missing in the frame."


def judge_codes(codes: pl.DataFrame, subject: Subject) -> list[Findings]:
    def describe(case: Case) -> str:
        return (
            f"{case['entity']} on {case['date']} has the value {as_written(case['value'])}, which looks like a code "
            f"for a missing value. {cure_for_code(case['value'], subject)}"
        )

    return collect("missing_code", subject.dated(codes).with_columns(severity=pl.col("value").abs()), describe)


def judge_losses(losses: pl.DataFrame, subject: Subject) -> list[Findings]:
    """`losses` are the returns below -100%."""

    def describe(case: Case) -> str:
        code = "list it under missing_values" if subject.in_project else "make it missing"
        return (
            f"{case['entity']} on {case['date']} has a return of {case['value']:.6g}, which is below -100%. "
            f"If it is a code, {code}; if it is in percent or a log return, convert the data; "
            f"or else set {exclusion(subject.in_project, case['entity'], case['date'])}."
        )

    return collect("impossible_return", subject.dated(losses).with_columns(severity=-pl.col("value")), describe)


def as_written(code: float) -> str:
    return f"{round(code, 3):.12g}"
