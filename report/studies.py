"""A study's section, its finding in a line, and what about it needs attention."""

import json
from collections.abc import Iterator

from quantfactor.errors import counted

from .blocks import Block, Sentence, under
from .catalogue import StoredStudy
from .database import Database
from .factors import factor_blocks
from .forecasts import forecast_blocks
from .loadings import loading_blocks
from .portfolios.section import portfolio_blocks, portfolio_concerns, portfolio_finding
from .scores import Scores, score_concerns, score_finding
from .sorts import sort_blocks, sort_finding
from .statistics import statistics_blocks
from .words import listing, sentences

_LONGEST_SETTING = 120


def study_blocks(database: Database, study: StoredStudy, scores: Scores) -> Iterator[Block]:
    fitted = f"{counted(study.n_windows, 'window')} fitted, the newest ending {study.newest}."
    yield Sentence(
        sentences(
            f"{study.produces.title} on the dataset {study.dataset}.",
            fitted if study.newest else _why_nothing(database, study),
            study.quantiles_note,
        )
    )
    if study.forecasts_portfolios:
        yield from portfolio_blocks(database, study, scores)
        return
    if study.newest:
        yield from _remarks(database, study)
    if study.produces.portfolios:
        yield from sort_blocks(database, study)
    elif study.newest:
        yield from under("Factors", factor_blocks(database, study))
        yield from under("Loadings", loading_blocks(database, study))
    if study.newest:
        statistics = statistics_blocks(database, study)
        yield from statistics if study.produces.portfolios else under("Estimates", statistics)
    yield from under("Forecasts", forecast_blocks(database, study, scores))


def _remarks(database: Database, study: StoredStudy) -> Iterator[Block]:
    """The messages of the newest window's fits. They say what was left out, and which results to doubt."""
    answer = database.ask(
        "SELECT message, list(quantile ORDER BY quantile) AS levels FROM fits WHERE $own AND message IS NOT NULL "
        "GROUP BY message ORDER BY levels",
        own=study.newest_window,
    )
    for message, levels in answer.rows.iter_rows():
        at = "" if levels == [None] else f", at {listing([f'{level:g}' for level in levels], 9)}"
        yield Sentence(f"In the newest window{at}: {message}")


def settings_line(study: StoredStudy) -> str:
    spelled = {key: json.dumps(value, ensure_ascii=False) for key, value in study.settings.items()}
    return " · ".join(
        f"{key} = {text[:_LONGEST_SETTING]}{'…' if len(text) > _LONGEST_SETTING else ''}"
        for key, text in spelled.items()
        if key not in ("dataset", "model")
    )


def study_finding(database: Database, study: StoredStudy, scores: Scores) -> str:
    if not study.newest:
        return "No window was fitted."
    if study.forecasts_portfolios:
        return portfolio_finding(database, study)
    if study.produces.portfolios:
        return sort_finding(database, study) or "No spread could be tested."
    levels = [f"{level:g}" for level in study.quantiles]
    noun = "quantiles" if len(levels) > 1 else "quantile"
    at = f" at {noun} {listing(levels, 9)}" if levels else ""
    fewest = f"{study.fewest_factors} to " if study.fewest_factors < study.n_factors else ""
    return sentences(f"{fewest}{counted(study.n_factors, 'factor')}{at}.", score_finding(scores))


def study_concerns(database: Database, study: StoredStudy, scores: Scores) -> Iterator[str]:
    yield from _fit_concerns(database, study)
    yield from portfolio_concerns(database, study) if study.forecasts_portfolios else score_concerns(scores)


def _fit_concerns(database: Database, study: StoredStudy) -> Iterator[str]:
    if not study.newest:
        yield _why_nothing(database, study)
        return
    [(n_fits, n_skipped, last_skipped, reason, n_unconverged, cure)] = database.ask(
        """
        SELECT count(*), count(*) FILTER (status <> 'ok'), max(window_end) FILTER (status <> 'ok'),
            first(message ORDER BY window_end DESC, quantile) FILTER (status <> 'ok'), count(*) FILTER (NOT converged),
            first(message ORDER BY window_end DESC, quantile) FILTER (NOT converged)
        FROM fits WHERE study = $name
        """,
        name=study.name,
    ).rows.rows()
    fits = counted(n_fits, "fit")
    if n_skipped:
        stale = f"Its newest results are those of {study.newest}." if last_skipped > study.newest else None
        yield sentences(f"Skipped: {n_skipped:,} of {fits}, the last at {last_skipped}.", reason, stale)
    if n_unconverged:
        yield sentences(f"{n_unconverged:,} of {fits} did not converge.", cure and f"The last: {cure}")


def _why_nothing(database: Database, study: StoredStudy) -> str:
    reasons = database.ask(
        "SELECT message FROM fits WHERE study = $name ORDER BY window_end DESC, quantile LIMIT 1", name=study.name
    )
    too_short = 'None ends within the data: shorten window, move start earlier, or use window = "full".'
    return sentences("No window was fitted.", reasons.rows.item() if reasons else too_short)
