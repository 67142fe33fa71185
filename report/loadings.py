"""A study's loadings, curves and slopes in its newest window."""

from collections.abc import Iterator

from quantfactor.charts.curves import exposure_curves, loading_curves
from quantfactor.charts.factors import loadings

from .blocks import Block, Column, Picture, table
from .catalogue import StoredStudy
from .database import Database, Sql
from .words import FORMATS, figure, fixed, only, p_value, sentences, share

_MOST_FACTORS, _MOST_TERMS, _MOST_REGRESSORS = 3, 14, 12
_MOST_CURVES, _MOST_CURVED_FACTORS, _MOST_EXPOSURES = 4, 2, 8


def loading_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    if study.produces.loadings != "curves":
        yield from _loadings(database, study)
    else:
        yield from _presence(database, study)
    yield from _curves(database, study)
    yield from _slopes(database, study)


def _loadings(database: Database, study: StoredStudy) -> Iterator[Block]:
    """The largest loadings. Entities are picked for each factor apart, and basis terms once for all factors."""
    on_basis = study.produces.loadings == "terms"
    answer = database.ask(
        """
        WITH own AS (
            SELECT *, max(abs(value)) OVER (PARTITION BY $sized) AS size FROM loadings
            WHERE $own AND factor BETWEEN 1 AND $n_factors AND value IS NOT NULL
        )
        SELECT factor, term, quantile, value, std_error, lower, upper, count(DISTINCT term) OVER () AS n_terms FROM own
        QUALIFY dense_rank() OVER (PARTITION BY factor ORDER BY size DESC, term) <= $n_terms
        ORDER BY factor, size DESC, term, quantile
        """,
        sized=Sql("term" if on_basis else "factor, term"),
        own=study.newest_window,
        n_factors=_MOST_FACTORS,
        n_terms=_MOST_TERMS,
    )
    if answer:
        one, several = ("Basis term", "terms") if on_basis else ("Entity", "entities")
        n_terms = answer.rows["n_terms"][0]
        caption = sentences(
            "Bars are 95% intervals." if answer.rows["std_error"].count() else None,
            only(_MOST_TERMS, n_terms, f"{several}: those with the largest loadings"),
            only(_MOST_FACTORS, study.n_factors, "factors: the first"),
        )
        yield Picture("Loadings in the newest window", caption, answer, loadings(answer.rows, one))


def _presence(database: Database, study: StoredStudy) -> Iterator[Block]:
    """The tests that say which of the curves that follow are more than noise."""
    answer = database.ask(
        """
        SELECT term, quantile, estimate, statistic, p_value FROM statistics
        WHERE $own AND name = 'factor_presence' AND p_value IS NOT NULL
        ORDER BY starts_with(term, '('), term, quantile
        """,
        own=study.newest_window,
    )
    if answer:
        columns = [
            Column("term", "Characteristic"),
            Column("quantile", "Quantile", "{:g}".format),
            Column("estimate", "Mean effect", FORMATS["percent"]),
            Column("statistic", "Statistic", fixed),
            Column("p_value", "p", p_value),
        ]
        caption = (
            "Tests that a characteristic's effect, averaged over the newest window, is zero. Unless the p-value is "
            "under 0.05, and so in bold, the factor may change sign, or may be absent. If absent, its curve is noise."
        )
        yield table("Is each factor present?", caption, answer, columns, answer.rows.iter_rows(named=True))


def _curves(database: Database, study: StoredStudy) -> Iterator[Block]:
    one_factor_each = study.produces.loadings == "curves"
    answer = database.ask(
        """
        WITH own AS (
            SELECT *, $importance AS importance FROM curves
            WHERE $own AND factor <= $n_factors AND value IS NOT NULL
        )
        SELECT factor, characteristic, quantile, x, value, lower, upper,
            count(DISTINCT characteristic) OVER () AS n_characteristics
        FROM own QUALIFY dense_rank() OVER (ORDER BY importance DESC, characteristic) <= $most ORDER BY ALL
        """,
        importance=Sql("-factor" if one_factor_each else "max(abs(value)) OVER (PARTITION BY characteristic)"),
        own=study.newest_window,
        n_factors=study.n_factors if one_factor_each else _MOST_CURVED_FACTORS,
        most=_MOST_EXPOSURES if one_factor_each else _MOST_CURVES,
    )
    if not answer:
        return
    rows = answer.rows
    shown = rows["characteristic"].n_unique(), rows["n_characteristics"][0]
    advice = "For bands, set bootstrap in the study." if study.produces.has_bands else None
    bands = "Shading is a pointwise 95% band." if rows["lower"].count() else advice
    if one_factor_each:
        what = "How an entity's exposure to a characteristic's factor depends on its rank."
        caption, chart = sentences(what, bands, only(*shown, "characteristics: the first")), exposure_curves(rows)
    else:
        caption = sentences(
            "What each characteristic adds to the intercept (\N{GREEK SMALL LETTER ALPHA}) and to each loading (β).",
            bands,
            only(*shown, "characteristics: those that add the most"),
            only(_MOST_CURVED_FACTORS, study.n_factors, "factors: the first"),
        )
        chart = loading_curves(rows)
    yield Picture("Curves in the newest window", caption, answer, chart)


def _slopes(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT regressor, quantile, quantile_cont(value, 0.25) AS low, median(value) AS median,
            quantile_cont(value, 0.75) AS high, avg((lower > 0 OR upper < 0)::INTEGER) AS significant
        FROM slopes WHERE $own GROUP BY ALL ORDER BY ALL
        """,
        own=study.newest_window,
    )
    if answer:
        names = answer.rows["regressor"].unique(maintain_order=True).to_list()
        columns = [
            Column("regressor", "Regressor"),
            Column("quantile", "Quantile", "{:g}".format),
            Column("low", "Lower quartile", figure),
            Column("median", "Median", figure),
            Column("high", "Upper quartile", figure),
            Column("significant", "Significant at 5%", share),
        ]
        caption = sentences(
            "Over the entities of the newest window.",
            only(_MOST_REGRESSORS, len(names), "regressors: the first by name"),
        )
        rows = (row for row in answer.rows.iter_rows(named=True) if row["regressor"] in names[:_MOST_REGRESSORS])
        yield table("Each entity's slopes", caption, answer, columns, rows)
