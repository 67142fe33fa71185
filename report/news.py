"""What the newest run changed."""

from collections.abc import Iterator

from .blocks import Row
from .source import Source
from .words import count, listing


def news(source: Source, run: Row) -> Iterator[str]:
    """Where the newest run found nothing to do, also what the last one that did work brought."""
    if not (said := list(_changes(source, run))):
        yield f"Run {run['run_id']} found no new file and had nothing to fit."
        earlier = source.ask(
            "FROM runs WHERE periods_fitted + windows_fitted + forecasts_fitted > 0 ORDER BY run_id DESC LIMIT 1"
        )
        for last in earlier.rows.iter_rows(named=True):
            yield f"The last results came from run {last['run_id']}, on {last['finished_at']:%Y-%m-%d}."
    yield from said


def _changes(source: Source, run: Row) -> Iterator[str]:
    yield from _files(source, run["run_id"]) if run["run_id"] > 1 else ["This is the first run, so all of it is new."]
    work = {
        "period": run["periods_fitted"],
        "window": run["windows_fitted"],
        "forecast origin": run["forecasts_fitted"],
    }
    if done := [count(number, noun) for noun, number in work.items() if number]:
        yield f"Run {run['run_id']} computed {listing(done)}, over all its studies."
    moved = source.ask(
        """
        SELECT study, max(origin) FILTER (run_id = $run) AS origin, max(origin) FILTER (run_id < $run) AS before
        FROM forecast_log GROUP BY study HAVING max(origin) FILTER (run_id = $run) > coalesce(before, '-infinity')
        ORDER BY ALL
        """,
        run=run["run_id"],
    ).rows
    for (origin,), own in moved.partition_by("origin", as_dict=True).items():
        yield f"New forecasts from the data to {origin}: {listing(own['study'])}."


def _files(source: Source, run_id: int) -> Iterator[str]:
    """Each dataset that the run read, against the last run before it that read the same dataset."""
    files = source.ask(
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
        rows = (
            f"{count(abs(gained), 'row')} {'more' if gained > 0 else 'fewer'}" if gained else "as many rows as before"
        )
        yield f"The files of the dataset {dataset} hold {rows}: {listing(names, 4)}."
