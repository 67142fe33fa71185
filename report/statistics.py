"""The newest window's rows of `statistics`, as tables with a pair of columns for each quantile."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from quantfactor.study.contract import Measure

from .blocks import Block, Cell, Column, NamedRow, table
from .catalogue import StoredStudy
from .comparisons import COMPARISONS
from .database import Database, Sql
from .words import FORMATS, fixed, natural, p_value, sentences

_MOST_TERMS, _MOST_ROWS = 12, 80
_TESTS, _FIT, _COMPARISONS = "Tests", "The fit", "Against other factors and portfolios"
# These conditions leave out what a chart or the table of portfolios shows, and what has a row for every entity.
_OF_FACTORS = Sql(
    """name NOT IN ('eigenvalue', 'criterion', 'trace', 'alignment', 'cluster', 'left_out', 'factor_r2',
        'factor_presence')"""
)
_OF_PORTFOLIOS = Sql(
    """(p_value IS NOT NULL OR name IN ('spread', 'premium', 'r_squared'))
    AND name NOT IN ('mean_return', 'conventional_return')
    AND (name NOT IN ('alpha', 'beta', 'net_return') OR term LIKE '%spread%')
    AND (name <> 'spread_adjusted' OR method IN ('holm', 'benjamini_hochberg'))"""
)


def statistics_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT name, method, term, quantile, estimate, std_error, statistic, p_value FROM statistics
        WHERE $own AND isfinite(estimate)
            AND $wanted
        ORDER BY ALL
        """,
        own=study.newest_window,
        wanted=_OF_PORTFOLIOS if study.produces.portfolios else _OF_FACTORS,
    )
    known = {**study.produces.statistics, **COMPARISONS}
    order = {name: position for position, name in enumerate(known)}
    groups = answer.rows.partition_by("name", "method", as_dict=True)
    topics: dict[str, list[NamedRow]] = {_TESTS: [], _FIT: [], _COMPARISONS: []}
    for name, method in sorted(groups, key=lambda key: order.get(key[0], len(order))):
        measure = known.get(name, Measure(name, is_test=False))
        kind = _TESTS if measure.is_test else _FIT
        topics[_COMPARISONS if name in COMPARISONS else kind] += _rows(measure, method, groups[name, method].to_dicts())
    for topic, rows in topics.items():
        if rows:
            columns = _columns(study.drawn)
            has_tests = any(key.startswith("p_value") and row[key] is not None for row in rows for key in row)
            caption = sentences(
                f"In the window that ends {study.newest}.",
                "A p-value under 0.05 is in bold." if has_tests else None,
                f"Only the first {_MOST_ROWS} lines are shown." if len(rows) > _MOST_ROWS else None,
            )
            yield table(topic, caption, answer, columns, rows[:_MOST_ROWS])


def _rows(measure: Measure, method: str | None, found: Sequence[NamedRow]) -> Iterator[NamedRow]:
    """A line for each term; or, if there are too many terms, for those with the smallest p-values."""
    terms: dict[str | None, list[NamedRow]] = {}
    for row in found:
        terms.setdefault(row["term"], []).append(row)

    def evidence(term: str | None) -> tuple[float, list[str | float]]:
        return min((row["p_value"] for row in terms[term] if row["p_value"] is not None), default=1), natural(term)

    kept = sorted(sorted(terms, key=evidence)[:_MOST_TERMS], key=natural)
    notes = [(method or "").replace("_", " ")]
    if len(kept) < len(terms):
        which = "first" if all(row["p_value"] is None for row in found) else "most significant"
        notes.append(f"the {which} {len(kept)} of {len(terms):,}")
    for term in kept:
        line: dict[str, Any] = {
            "measure": Cell(measure.title, note="; ".join(filter(None, notes))),
            "term": term and Cell(measure.term.format(term), "name"),
        }
        for row in terms[term]:
            line |= _figures(measure, row)
        yield line


def _figures(measure: Measure, row: NamedRow) -> Mapping[str, Any]:
    written = {key: None if row[key] is None else FORMATS[measure.unit](row[key]) for key in ("estimate", "std_error")}
    figures = written | {"statistic": row["statistic"], "p_value": row["p_value"]}
    return {f"{key} {row['quantile']}": value for key, value in figures.items()}


def _columns(quantiles: Sequence[float]) -> list[Column]:
    columns = [Column("measure", "Measure"), Column("term", "For")]
    if len(quantiles) > 1:
        for level in quantiles:
            columns += [
                Column(f"estimate {level}", f"Quantile {level:g}", str),
                Column(f"p_value {level}", "p", p_value),
            ]
        return columns
    at = quantiles[0] if quantiles else None
    return [
        *columns,
        Column(f"estimate {at}", "Estimate", str),
        Column(f"std_error {at}", "Std. error", str),
        Column(f"statistic {at}", "Statistic", fixed),
        Column(f"p_value {at}", "p", p_value),
    ]
