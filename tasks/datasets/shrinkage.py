"""Refusing files that have lost data since the last run, which is more often a broken export than a decision."""

from collections.abc import Mapping, Sequence
from datetime import date

from quantfactor.errors import InputError, counted, first_few
from quantfactor.panel.rows.columns import raw_column

CountsByDate = Mapping[date, Mapping[str, int]]
_DATES_SHOWN = 3


def check_shrinkage(before: CountsByDate, after: CountsByDate, signals: Sequence[str], changes: str) -> None:
    """Refuse the loss of a period, or of most of a period's rows, values, or values of one of `signals`."""
    measures = {"rows": "rows", "value": "values", **{raw_column(name): f'values of "{name}"' for name in signals}}
    held = {day: counts for day, counts in before.items() if counts["rows"]}
    losses = {"": [day for day in held if not (day in after and after[day]["rows"])]}
    for measure, words in measures.items():
        losses[f"most of the {words} of "] = [
            day for day, counts in held.items() if day in after and 2 * after[day][measure] < counts.get(measure, 0)
        ]
    for what, days in losses.items():
        if days:
            periods = f"{counted(len(days), 'period')} ({first_few(list(map(str, days)), _DATES_SHOWN)})"
            raise InputError(
                f"Its files have lost {what}{periods} since the last run: {changes}.\n"
                "Restore them or, if that is meant, run once with --allow-shrink."
            )
