"""A last look at a loaded dataset: what was set aside, how well its signals matched, and what looks wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.ranks import rank
from quantfactor.sections import cross_sections

from ..warehouse.panels import PanelStore
from .dataset_plan import DatasetPlan
from .parsed import ParsedFile, names_in, scan
from .signal_match import match_signals
from .vintages import count_superseded, describe_revisions

# No market's typical return is this large in decimals, and few are this small in percent.
_TYPICAL_RETURN = {"daily": 0.15, "weekly": 0.25, "monthly": 0.4, "quarterly": 0.6, "annual": 1.0}
_SAMPLED_PERIODS = 8
# No real signal orders returns nearly this well, and with a dozen pairs chance hardly ever does.
_FORESIGHT = 0.9
_FEWEST_PAIRS = 12
_MOST_NOTES = 10


@dataclass(frozen=True)
class Findings:
    set_aside: Counter[str]
    notes: list[str]


def review(plan: DatasetPlan, store: PanelStore) -> Findings:
    set_aside = sum((Counter(file.set_aside) for file in plan.files), Counter(plan.calendar.set_aside))
    set_aside["replaced by a newer vintage"] = count_superseded(plan.files)
    notes = [*_remarks(plan.all_files), *describe_revisions(plan.files), *plan.notes]
    if plan.settings.timing is None and plan.alignment.timing != "same_period":
        notes.append(f'the columns of {plan.files[0].label} show timing = "{plan.alignment.timing}"')
    if plan.signals:
        keys = store.read(plan.calendar, range(len(plan.calendar.dates)), ()).sort("period")
        for signal in plan.signals:
            match = match_signals(signal, plan.calendar, keys)
            notes.append(str(match))
            set_aside["signals: no row of that entity and period to join"] += match.n_unused
            for file in signal.files:
                set_aside.update({f"signals: {reason}": n_rows for reason, n_rows in file.set_aside.items()})
    warnings = [*plan.warnings, *_absent(plan), *_implausible(plan), *_foresight(plan, store)]
    return Findings(+set_aside, [*(f"note: {note}" for note in notes), *(f"warning: {each}" for each in warnings)])


def _remarks(files: Sequence[ParsedFile]) -> Iterator[str]:
    """What the readers assumed, said once for all the files that it holds for."""
    labels: dict[str, list[str]] = defaultdict(list)
    for file in files:
        for remark in file.remarks:
            labels[remark].append(file.label)
    for remark, (first, *others) in list(labels.items())[:_MOST_NOTES]:
        yield f"{first}{f' and {len(others)} more' if others else ''}: {remark}"
    if len(labels) > _MOST_NOTES:
        yield f"and {len(labels) - _MOST_NOTES} more such notes, which `quantfactor check FILE` shows"


def _absent(plan: DatasetPlan) -> Iterator[str]:
    for files in (plan.files, *(signal.files for signal in plan.signals)):
        lacking = [
            (file.label, name) for name in names_in(files) for file in files if name not in file.layout.characteristics
        ]
        for label, name in lacking[:1]:
            more = f" ({len(lacking) - 1:,} more like it)" if len(lacking) > 1 else ""
            yield f'{label} has no characteristic "{name}", which other files have, so it is missing there{more}.'
    gaps = [
        day
        for day, rate, size in zip(plan.calendar.dates, plan.rates or (), plan.sizes, strict=False)
        if rate is None and size
    ]
    if gaps:
        yield f"{len(gaps):,} periods have no risk-free rate and so no excess returns; the last is {gaps[-1]}."


def _implausible(plan: DatasetPlan) -> Iterator[str]:
    """File by file, since one in other units would hide among the rest."""
    if plan.alignment.values != "returns":
        return
    size = pl.col("value").abs().filter(pl.col("value") != 0)
    sizes = scan(plan.files).select("file", "value").group_by("file")
    found = sizes.agg(typical=size.median(), least=pl.col("value").min(), n=(pl.col("value") < -1).sum()).collect()
    large = found.filter(pl.col("typical") > _TYPICAL_RETURN[plan.calendar.frequency]).sort("file")
    for file, typical, least, _ in large.head(1).iter_rows():
        kinds = 'percent or prices. If so, set values = "percent" or "prices"'
        guess = kinds if least > 0 else 'percent. If so, set values = "percent"'
        yield f"{plan.files[file].label}: returns whose median size is {typical:.3g} look like {guess}."
    for file, _, least, n in found.filter(pl.col("n") > 0).sort("file").head(int(large.is_empty())).iter_rows():
        yield (
            f"{plan.files[file].label} has returns below -100% ({n:,}, down to {least:g}). "
            "If they are codes, list them under missing_values."
        )


def _foresight(plan: DatasetPlan, store: PanelStore) -> Iterator[str]:
    """Characteristics that order entities just as the next period's returns do, in a sample of periods."""
    names, dates = plan.names[: len(plan.names) - len(plan.settings.derive)], plan.calendar.dates
    if not names or len(dates) < 2 or plan.alignment.values == "levels":
        return
    sampled = np.unique(np.linspace(1, len(dates) - 1, _SAMPLED_PERIODS).astype(int)).tolist()
    read = [period - lag for period in sampled for lag in (0, 1)]
    rows = store.read(plan.calendar, read, ("value", "weight", "member"), names)
    sections = [cross_sections(rows, range(at, at + 1), [dates[at]], names, "drop")[0] for at in sampled]
    for column, name in enumerate(names):
        pairs = [np.column_stack([each.characteristics[:, column], each.values]) for each in sections]
        known = [pair[~np.isnan(pair).any(axis=1)] for pair in pairs]
        signal, outcome = (np.concatenate([rank(pair[:, side]) for pair in known]) for side in (0, 1))
        scale = np.sqrt((signal @ signal) * (outcome @ outcome))
        freedom = sum(max(len(pair) - 1, 0) for pair in known)
        if freedom >= _FEWEST_PAIRS - 1 and abs(signal @ outcome) > _FORESIGHT * scale:
            yield (
                f'"{name}" looks ahead: its rank correlation with the next return is {signal @ outcome / scale:.2f}. '
                "Check timing, or leave it out of characteristics."
            )
