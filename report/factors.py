"""A study's factors: over time, against the median's, and how many there are."""

from collections.abc import Iterator

import polars as pl

from quantfactor.charts import factors as charts
from quantfactor.errors import counted

from .blocks import Block, Picture, Sentence
from .catalogue import StoredStudy
from .database import Database, Sql
from .reliability import doubt_blocks, trace_blocks
from .words import fixed, only, sentences, share

_MOST_FACTORS = 4
_MOST_PERIODS, _MOST_COMPARED = 1000, 6


def factor_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    by_characteristic = study.produces.loadings == "curves"
    names = _names(database, study) if by_characteristic else {}
    yield from _paths(database, study, names)
    yield from _matches(database, study)
    yield from _against_median(database, study, names)
    if not by_characteristic:
        yield from _counts(database, study)
        yield from doubt_blocks(database, study)
        yield from _scree(database, study)
        yield from _criteria(database, study)
        yield from trace_blocks(database, study)


def _names(database: Database, study: StoredStudy) -> dict[int, str]:
    """The name of each factor, in a model where each but the first belongs to one characteristic."""
    owners = database.ask("SELECT DISTINCT factor, characteristic FROM curves WHERE $own", own=study.newest_window)
    return {1: "Common level", **dict(owners.rows.iter_rows())}


def _paths(database: Database, study: StoredStudy, names: dict[int, str]) -> Iterator[Block]:
    series = [("factors", study.newest_window, "Factors in the newest window", "Shading is a 95% interval.")]
    if study.n_windows > 1:
        is_followed = names or study.settings.get("align") == "rotate"
        cure = "" if study.settings.get("sparse") else ', unless align = "rotate"'
        swaps = None if is_followed else f"Factors of like variance can swap places{cure}."
        caption = sentences("Each window's last value, so no point uses later data.", swaps)
        series.append(("realtime_factors", study.every_window, "Factors as known at the time", caption))
    for view, own, title, caption in series:
        answer = database.ask(
            """
            SELECT quantile, factor, date, value$bounds FROM $view
            WHERE $own AND factor <= $most
            QUALIFY dense_rank() OVER (ORDER BY date DESC) <= $n_periods
            ORDER BY ALL
            """,
            bounds=Sql(", lower, upper" if view == "factors" else ""),
            view=Sql(view),
            own=own,
            most=min(study.n_factors, _MOST_FACTORS),
            n_periods=_MOST_PERIODS,
        )
        if n_dates := answer.rows["date"].n_unique():
            caption = sentences(
                caption if view != "factors" or answer.rows["lower"].count() else None,
                "A factor's sign is arbitrary: read it with its loadings." if view == "factors" else None,
                only(_MOST_FACTORS, study.n_factors, "factors: the first"),
                f"The last {_MOST_PERIODS:,} periods are shown." if n_dates == _MOST_PERIODS else None,
            )
            are_returns = study.produces.loadings in ("terms", "curves")
            yield Picture(title, caption, answer, charts.factor_paths(answer.rows, are_returns, names))


def _matches(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT quantile, term::INTEGER AS factor, window_end, estimate AS cosine FROM statistics
        WHERE $own AND name = 'alignment' AND method = 'loadings' AND estimate IS NOT NULL
            AND try_cast(term AS INTEGER) <= $most
        QUALIFY dense_rank() OVER (ORDER BY window_end DESC) <= $n_windows
        ORDER BY ALL
        """,
        own=study.every_window,
        most=_MOST_FACTORS,
        n_windows=_MOST_PERIODS,
    )
    if answer:
        _, factor, day, cosine = answer.rows.sort("cosine", maintain_order=True).row(0)
        caption = sentences(
            "Each window is rotated onto the one before. This is the cosine between their loadings.",
            "Where it falls, the factor changed its meaning.",
            f"The lowest is {fixed(cosine)}, for factor {factor} at {day}.",
            only(_MOST_FACTORS, study.n_factors, "factors: the first"),
        )
        yield Picture("How well each window matches the last", caption, answer, charts.factor_matches(answer.rows))


def _against_median(database: Database, study: StoredStudy, names: dict[int, str]) -> Iterator[Block]:
    """Factors with `names` are the same at every quantile. Any other is compared with its best match."""
    if len(study.quantiles) < 2:
        return
    answer = database.ask(
        """
        WITH own AS (FROM factors WHERE study = $name AND window_end = $newest),
        pairs AS (
            SELECT tail.quantile, tail.factor, abs(corr(tail.value, centre.value)) AS correlation
            FROM own AS tail JOIN own AS centre USING ($shared)
            WHERE centre.quantile = $central AND tail.quantile <> $central AND tail.factor <= $most
            GROUP BY tail.quantile, tail.factor, centre.factor
        )
        SELECT quantile, factor, max(correlation) AS correlation FROM pairs
        WHERE isfinite(correlation) GROUP BY ALL ORDER BY ALL
        """,
        name=study.name,
        newest=study.newest,
        shared=Sql("date, factor" if names else "date"),
        central=study.central,
        most=_MOST_COMPARED,
    )
    if answer:
        level, factor, correlation = answer.rows.sort("correlation", maintain_order=True).row(0)
        other = "the same factor" if names else "whichever factor is most like it"
        caption = sentences(
            f"Each factor of the newest window against {other} at quantile {study.central:g}.",
            "A low correlation marks a movement of the tail that the centre does not share.",
            f"The lowest is {fixed(correlation)}, for {names.get(factor, f'factor {factor}')} at quantile {level:g}.",
            only(_MOST_COMPARED, study.n_factors, "factors: the first"),
        )
        chart = charts.likeness_to_median(answer.rows, names)
        yield Picture("How the tails' factors differ from the median's", caption, answer, chart)


def _counts(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        "SELECT quantile, window_end, n_factors FROM fits WHERE $own ORDER BY ALL", own=study.every_window
    )
    counts = answer.rows["n_factors"].drop_nulls().unique()
    if len(counts) == 1:
        how = "as the project file sets" if isinstance(study.settings.get("n_factors"), int) else "chosen from the data"
        yield Sentence(f"Every fit has {counted(counts[0], 'factor')}, {how}.")
    elif len(counts):
        caption = "Each window chooses its own. A gap is a window that was skipped."
        yield Picture("The number of factors", caption, answer, charts.factor_counts(answer.rows))


def _scree(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT own.quantile, term::INTEGER AS component, estimate AS eigenvalue, statistic AS share, n_factors
        FROM (FROM statistics WHERE $own AND name = 'eigenvalue') AS own
        JOIN (FROM fits WHERE $own) AS fit ON own.quantile IS NOT DISTINCT FROM fit.quantile
        WHERE statistic IS NOT NULL ORDER BY ALL
        """,
        own=study.newest_window,
    )
    if answer:
        kept = pl.col("share").filter(pl.col("component") <= pl.col("n_factors")).sum()
        shares = answer.rows.group_by("quantile").agg(kept)["share"].sort()
        span = " to ".join(dict.fromkeys(map(share, (shares[0], shares[-1]))))
        caption = (
            f"Of the covariance of {study.produces.eigenvalues_of}, in the newest window. "
            f"A ring marks the number of factors. The components up to it hold {span} of the variance."
        )
        yield Picture("Scree plot", caption, answer, charts.scree(answer.rows))


def _criteria(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT method AS rule, quantile, term::INTEGER AS n_factors, estimate AS value FROM statistics
        WHERE $own AND name = 'criterion' AND isfinite(estimate) ORDER BY ALL
        """,
        own=study.newest_window,
    )
    if answer:
        caption = "Each rule's value at each number of factors, in the newest window."
        yield Picture("The criteria behind the number of factors", caption, answer, charts.criteria(answer.rows))
