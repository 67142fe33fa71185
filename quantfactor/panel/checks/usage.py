"""Checks for joins of signals, and for studies, that use little of their data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from quantfactor.errors import counted, first_few
from quantfactor.panel.checks.findings import Case, Findings, collect_written, quoted
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, NO_RETURN

STUDY_LOSS = "study_loss"
_FEW_MATCHED, _MANY_UNUSED = 0.6, 0.2
_MANY_PERIODS, _FEWEST_PERIODS = 0.05, 3
_MANY_ROWS, _FEWEST_ROWS = 1 / 3, 10
_CURES = {
    NO_CHARACTERISTIC: "Use characteristics that more entities have, or shorten the spans of derived ones.",
    NO_RETURN: "Supply the missing returns.",
    "missing or zero weight": 'Supply the weights, or set weighting = "equal".',
}


@dataclass(frozen=True)
class Join:
    """A join of the signals `names` to a dataset.

    `n_matched` of the dataset's `n_rows` got signals. `n_unused` of the signals' `n_offered` rows matched nothing.
    """

    names: Sequence[str]
    n_rows: int
    n_matched: int
    n_offered: int
    n_unused: int

    @property
    def matches_little(self) -> bool:
        return self.n_matched < _FEW_MATCHED * self.n_rows


@dataclass(frozen=True)
class Usage:
    """A study's periods, and the rows of those that it fitted. `lost` counts by reason the rows that it left out.

    `skip` is the message of a typical skipped period.
    """

    study: str
    n_periods: int
    n_skipped: int
    skip: str | None
    n_used: int
    lost: Mapping[str, int]


def check_joins(joins: Iterable[Join]) -> list[Findings]:
    return collect_written("weak_join", (_join(join) for join in joins if join.matches_little))


def check_studies(usages: Iterable[Usage]) -> list[Findings]:
    return collect_written(STUDY_LOSS, filter(None, map(_study, usages)))


def _join(join: Join) -> Case:
    names, share = first_few(sorted(join.names), 3), join.n_matched / join.n_rows
    if join.n_unused > _MANY_UNUSED * join.n_offered:
        cause = (
            f"{join.n_unused:,} of their own {join.n_offered:,} rows name an entity or a period that the dataset "
            "lacks. Check that both use the same identifiers and dates."
        )
    else:
        cause = (
            "they cover fewer entities or periods than it does. Supply more of them; or, if a value should serve for "
            "longer, raise expires_after."
        )
    message = f"The signals {names} match only {join.n_matched:,} of the dataset's {join.n_rows:,} rows ({share:.0%}): "
    return {"entity": names, "value": share, "severity": 1 - share, "message": message + cause}


def _study(usage: Usage) -> Case | None:
    n_lost = sum(usage.lost.values())
    n_rows, study = usage.n_used + n_lost, f"The study {quoted(usage.study)}"
    if usage.n_skipped >= max(_MANY_PERIODS * usage.n_periods, _FEWEST_PERIODS):
        share = usage.n_skipped / usage.n_periods
        message = (
            f"{study} skips {usage.n_skipped:,} of its {counted(usage.n_periods, 'period')}. For one, {usage.skip}"
        )
    elif n_lost >= max(_MANY_ROWS * n_rows, _FEWEST_ROWS):
        share = n_lost / n_rows
        reason = max(sorted(usage.lost), key=usage.lost.__getitem__)
        cure = _CURES.get(reason, "The table exclusions has every reason.")
        message = (
            f"{study} leaves out {n_lost:,} of {counted(n_rows, 'row')} ({share:.0%}). "
            f"The main reason, for {usage.lost[reason]:,}: {reason}. {cure}"
        )
    else:
        return None
    return {"entity": usage.study, "value": share, "severity": share, "message": message}
