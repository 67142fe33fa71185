"""What the newest run changed."""

from collections.abc import Iterator

from quantfactor.errors import counted

from .blocks import NamedRow
from .database import Database
from .words import listing


def news(database: Database, run: NamedRow) -> Iterator[str]:
    """Sentences on what `run` changed. If it changed nothing, they name the last run that fitted something."""
    if not (said := list(_changes(database, run))):
        yield f"Run {run['run_id']} found no new file and had nothing to fit."
        earlier = database.ask(
            "FROM runs WHERE periods_fitted + windows_fitted + forecasts_fitted > 0 ORDER BY run_id DESC LIMIT 1"
        )
        for last in earlier.rows.iter_rows(named=True):
            yield f"The last results came from run {last['run_id']}, on {last['finished_at']:%Y-%m-%d}."
    yield from said


def _changes(database: Database, run: NamedRow) -> Iterator[str]:
    yield from _files(database, run["run_id"]) if run["run_id"] > 1 else ["This is the first run, so all of it is new."]
    work = {
        "period": run["periods_fitted"],
        "window": run["windows_fitted"],
        "forecast origin": run["forecasts_fitted"],
    }
    if done := [counted(number, noun) for noun, number in work.items() if number]:
        yield f"Run {run['run_id']} computed {listing(done)}, over all its studies."
    moved = database.ask(
        """
        SELECT study, max(origin) FILTER (run_id = $run) AS origin, max(origin) FILTER (run_id < $run) AS before
        FROM forecast_log GROUP BY study HAVING max(origin) FILTER (run_id = $run) > coalesce(before, '-infinity')
        ORDER BY ALL
        """,
        run=run["run_id"],
    ).rows
    for (origin,), own in moved.partition_by("origin", as_dict=True).items():
        yield f"New forecasts from the data to {origin}: {listing(own['study'])}."


def _files(database: Database, run_id: int) -> Iterator[str]:
    """For each dataset that the run read, how its files differ from those of the last run that read it."""
    files = database.ask(
        """
        WITH now AS (FROM source_log WHERE run_id = $run),
        before AS (
            FROM source_log WHERE run_id < $run AND dataset IN (SELECT dataset FROM now)
            QUALIFY run_id = max(run_id) OVER (PARTITION BY dataset)
        )
        SELECT dataset, parse_filename(path) AS file, coalesce(now.n_rows, 0) - coalesce(before.n_rows, 0) AS gained,
            CASE WHEN before.hash IS NULL THEN 'new' WHEN now.hash IS NULL THEN 'gone' ELSE 'changed' END AS change
        FROM now FULL JOIN before USING (dataset, path) WHERE now.hash IS DISTINCT FROM before.hash ORDER BY ALL
        """,
        run=run_id,
    ).rows
    for (dataset,), own in files.partition_by("dataset", as_dict=True).items():
        names = (f"{file} ({change})" for file, change in own["file", "change"].rows())
        gained = int(own["gained"].sum())
        direction = "more" if gained > 0 else "fewer"
        rows = f"{counted(abs(gained), 'row')} {direction}" if gained else "as many rows as before"
        yield f"The files of the dataset {dataset} hold {rows}: {listing(names, 4)}."
