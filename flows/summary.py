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
    """What a run did. Printing it gives the summary that `quantfactor run` prints.

    The counts are summed over the studies, and leave out work that was already up to date.

    Attributes
    ----------
    run_id : int
        The run's row in the table `runs`.
    warehouse : Path
        The DuckDB file that the run published.
    periods_fitted : int
        The periods whose cross-section was processed, such as by a regression or a sort.
    windows_fitted : int
        The windows that were fitted.
    forecasts_fitted : int
        The origins from which forecasts were made.

    Examples
    --------
    >>> from pathlib import Path
    >>> import quantfactor as qf
    >>> _ = Path("returns.csv").write_text("date,A,B\\n2024-01,0.01,-0.02\\n2024-02,0.03,0.01")
    >>> _ = Path("example.toml").write_text('[datasets.stocks]\\nfiles = ["returns.csv"]\\nsettle_seconds = 0')
    >>> print(qf.run("example.toml", direct=True, progress=False))  # doctest: +ELLIPSIS
    Dataset stocks: 4 rows of 2 entities, from 1 file
    ...
    Run ... is published in ...warehouse.duckdb
    """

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
    """For each stage of a study, how many periods, windows or origins a run took on, and how many it skipped."""

    pieces: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)


def describe_dataset(connection: Connection, name: str, n_changed: int | None = None, n_revised: int = 0) -> str:
    return f"Dataset {name}: " + "\n  ".join(dataset_lines(connection, name, n_changed, n_revised))


def dataset_lines(connection: Connection, name: str, n_changed: int | None = None, n_revised: int = 0) -> list[str]:
    held = dataset_overview(connection, name)
    if held is None:
        return ["not loaded yet"]
    change = "" if n_changed is None else f" ({n_changed:,} new or changed)"
    lines = [
        f"{counted(held.n_rows, 'row')} of {counted(held.n_entities, 'entity', 'entities')}, "
        f"from {counted(len(held.hashes), 'file')}",
        f"{counted(held.n_periods, f'{held.frequency} period')}{change}, {held.first} to {held.last}",
        f"characteristics: {first_few(held.names, _NAMES_SHOWN) or 'none'}",
        *(f"set aside: {n_rows:,}, {reason}" for reason, n_rows in held.set_aside.items()),
    ]
    if n_revised:
        lines.append(f"{counted(n_revised, 'value')} revised since the last run")
    return [*lines, *held.notes, *(f"warning: {message}" for _, _, message in warnings_of(connection, name))]


def describe_study(connection: Connection, name: str, model: str, dataset: str, fitted: Fitted | None = None) -> str:
    title, held = f"Study {name} ({model} on {dataset})", study_overview(connection, name)
    if held is None:
        return f"{title}: not run yet"
    totals = [
        counted(stage.total - stage.skipped, kind)
        + ("" if fitted is None else f" ({fitted.pieces[kind] - fitted.skipped[kind]:,} computed now)")
        for kind, stage in held.stages.items()
        if kind in ("period", "window") or (stage.total and kind != "rotation")
    ]
    lines = [f"{title}: {', '.join(totals)}"]
    if newest := held.stages["window"].last:
        lines.append(f"the newest window ends {newest}")
    for kind, stage in held.stages.items():
        if stage.skipped:
            skipped = "skipped, first" if stage.skipped > 1 else "skipped"
            lines.append(f"{counted(stage.skipped, kind)} {skipped}: {stage.reason}")
    if held.n_unconverged:
        last = f", last: {held.cure}" if held.cure else ""
        lines.append(f"{counted(held.n_unconverged, 'fit')} did not converge{last}")
    if remark := held.stages["rotation"].remark:
        lines.append(f"in the newest window: {remark}")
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
