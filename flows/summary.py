"""What was read, fitted and skipped, in words."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from quantfactor.errors import counted, first_few

from ..warehouse.connection import Connection
from ..warehouse.findings import warnings_of
from ..warehouse.overview import dataset_overview, study_overview

_NAMES_SHOWN = 12


@dataclass(frozen=True)
class RunSummary:
    """The counts are of the work that this run did. `str()` gives the text that the command prints."""

    run_id: int
    warehouse: Path
    periods_fitted: int
    windows_fitted: int
    forecasts_fitted: int
    _details: str

    def __str__(self) -> str:
        return f"{self._details}\nRun {self.run_id} is published in {self.warehouse}"

    __repr__ = __str__


@dataclass(frozen=True)
class Fitted:
    """By stage, the pieces of work that a run did for a study, and how many of those were skipped."""

    pieces: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)


def describe_dataset(connection: Connection, name: str, n_changed: int | None = None, n_revised: int = 0) -> str:
    return f"Dataset {name}: " + "\n  ".join(dataset_lines(connection, name, n_changed, n_revised))


def dataset_lines(connection: Connection, name: str, n_changed: int | None = None, n_revised: int = 0) -> list[str]:
    held = dataset_overview(connection, name)
    if held is None:
        return ["not loaded yet"]
    change = "" if n_changed is None else f" ({n_changed:,} new or changed)"
    return [
        f"{counted(held.n_rows, 'row')} of {counted(held.n_entities, 'entity', 'entities')}, "
        f"from {counted(len(held.hashes), 'file')}",
        f"{counted(held.n_periods, f'{held.frequency} period')}{change}, {held.first} to {held.last}",
        f"characteristics: {first_few(held.names, _NAMES_SHOWN) or 'none'}",
        *(f"set aside: {n_rows:,}, {reason}" for reason, n_rows in held.set_aside.items()),
        *[f"{counted(n_revised, 'value')} revised since the last run"] * bool(n_revised),
        *held.notes,
        *(f"warning: {message}" for _, _, message in warnings_of(connection, name)),
    ]


def describe_study(connection: Connection, name: str, model: str, dataset: str, fitted: Fitted | None = None) -> str:
    title, held = f"Study {name} ({model} on {dataset})", study_overview(connection, name)
    if held is None:
        return f"{title}: not run yet"
    totals = [
        counted(stage.total - stage.skipped, kind)
        + ("" if fitted is None else f" ({fitted.pieces[kind] - fitted.skipped[kind]:,} computed now)")
        for kind, stage in held.stages.items()
        if stage.total or kind in ("period", "window")
    ]
    lines = [f"{title}: {', '.join(totals)}"]
    if newest := held.stages["window"].last:
        lines.append(f"the newest window ends {newest}")
    for kind, stage in held.stages.items():
        if stage.skipped:
            lines.append(f"{counted(stage.skipped, kind)} skipped{', first' * (stage.skipped > 1)}: {stage.reason}")
    if held.n_unconverged:
        lines.append(
            f"{counted(held.n_unconverged, 'fit')} did not converge" + f", last: {held.cure}" * bool(held.cure)
        )
    if remark := held.stages["forecast"].remark:
        lines.append(f"at the newest origin: {remark}")
    if remark := held.stages["evaluation"].remark:
        lines.append(f"evaluated in part. {remark}")
    if not held.stages["period"].total:
        lines.append(
            "warning: no return follows a period in which all the study's characteristics exist. "
            "Add periods, use fewer characteristics, or shorten the spans of derived ones."
        )
    elif not held.stages["window"].total:
        lines.append(
            f"warning: no window ends within the study's {counted(held.stages['period'].total, 'period')}. "
            'Shorten window, move start earlier, or use window = "full".'
        )
    return "\n  ".join(lines)
