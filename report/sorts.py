"""A sort's section: its return curve, cumulative spreads, chosen count, portfolios and correlations."""

from collections.abc import Iterator

import polars as pl

from quantfactor.charts import sorts as charts
from quantfactor.errors import first_few

from .blocks import Block, Column, Picture, table
from .catalogue import StoredStudy
from .database import Database, Sql
from .words import fixed, natural, only, percent, ratio, sentences, share

_MOST_CURVES, _MOST_LINES, _MOST_PORTFOLIOS, _MOST_FACTORS = 4, 6, 30, 8


def sort_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    if study.newest:
        yield from _curves(database, study)
    yield from _slopes(database, study) if study.produces.portfolios == "slopes" else _spreads(database, study)
    if study.newest:
        yield from _errors(database, study)
        yield from _portfolios(database, study)
        yield from _correlations(database, study)


def sort_finding(database: Database, study: StoredStudy) -> str | None:
    """A sentence on the most significant spread or premium."""
    rows = database.ask(
        """
        SELECT term, estimate, statistic FROM statistics
        WHERE $own AND isfinite(statistic) AND term <> '(constant)' AND name IN ('spread', 'partial_spread', 'premium')
        ORDER BY name = 'spread' DESC, abs(statistic) DESC, term
        """,
        own=study.newest_window,
    ).rows
    if rows.is_empty():
        return None
    term, estimate, statistic = rows.row(0)
    test = f"(t = {fixed(statistic)})".replace(" ", "\N{NO-BREAK SPACE}")
    if study.n_windows > 1:
        test += " in the newest window"
    if study.produces.portfolios == "slopes":
        return f"The most significant premium is that of {term} {test}."
    which = f"The most significant of {len(rows)} spreads" if _sorts_apart(database, study) else "The spread"
    return f"{which} ({term}) earns {percent(estimate)} a period {test}."


def _sorts_apart(database: Database, study: StoredStudy) -> bool:
    """Whether the study sorts on each characteristic separately: each then has a spread, and the study has none."""
    query = "SELECT DISTINCT portfolio FROM portfolio_returns WHERE study = $name"
    names = database.ask(query, name=study.name).rows["portfolio"]
    return "spread" not in names and names.str.ends_with(":spread").any()


def _curves(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        WITH curve AS (FROM curves WHERE $own AND value IS NOT NULL),
        band AS (
            SELECT term AS characteristic, estimate AS multiple FROM statistics WHERE $own AND name = 'uniform_band'
        ),
        means AS (
            SELECT *, coalesce(nullif(regexp_extract(term, '(.*):', 1), ''), (SELECT min(characteristic) FROM curve))
                AS characteristic, try_cast(string_split(term, ':')[-1] AS DOUBLE) AS x
            FROM statistics WHERE $own AND name IN ('conventional_return', 'mean_return')
        )
        SELECT characteristic, 'curve' AS kind, x, value, NULL AS std_error, lower, upper,
            value - multiple * (upper - value) AS uniform_lower, value + multiple * (upper - value) AS uniform_upper
        FROM curve LEFT JOIN band USING (characteristic)
        UNION ALL (
            SELECT characteristic, if(name = 'mean_return', 'portfolios', 'conventional deciles'),
                x, estimate, std_error, NULL, NULL, NULL, NULL
            FROM means WHERE x IS NOT NULL AND estimate IS NOT NULL
            QUALIFY name = min(name) OVER (PARTITION BY characteristic)
        )
        ORDER BY ALL
        """,
        own=study.newest_window,
    )
    names = answer.rows.filter(kind="curve")["characteristic"].unique().sort().to_list()
    if not names:
        return
    strongest = database.ask(
        "SELECT term FROM statistics WHERE $own AND name = 'spread' ORDER BY p_value, term", own=study.newest_window
    ).rows["term"]
    shown = list(dict.fromkeys([*(name for name in strongest if name in names), *names]))[:_MOST_CURVES]
    rows = answer.rows.filter(pl.col("characteristic").is_in(shown))
    rows = rows.sort("characteristic", pl.col("kind") != "curve", "x")
    caption = sentences(
        f"Means over the window that ends {study.newest}, with 95% intervals.",
        "The curve is the return of whichever portfolio held that value of the characteristic.",
        "The dashed band holds at all of a curve's points at once." if rows["uniform_lower"].count() else None,
        only(len(shown), len(names), "characteristics: those with the most significant spreads"),
    )
    yield Picture("Return curve", caption, answer, charts.return_curves(rows, study.settings.get("transform", "none")))


def _spreads(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT portfolio, date, sum(value) OVER so_far AS total, sum(net_value) OVER so_far AS net_total
        FROM portfolio_returns
        WHERE study = $name AND (portfolio = 'spread' OR portfolio LIKE '%:spread') AND value IS NOT NULL
        WINDOW so_far AS (PARTITION BY portfolio ORDER BY date) ORDER BY ALL
        """,
        name=study.name,
    )
    if not answer:
        return
    ends = answer.rows.group_by("portfolio", maintain_order=True).agg(size=pl.col("total").last().abs())
    shown = ends.sort("size", descending=True, maintain_order=True)["portfolio"].head(_MOST_LINES).to_list()
    rows = answer.rows.filter(pl.col("portfolio").is_in(shown))
    if len(shown) == 1 and rows["net_total"].count():
        rows = pl.concat([rows, rows.with_columns(portfolio=pl.lit("after costs"), total="net_total")])
    caption = sentences(
        "The high portfolio's return less the low one's, summed over all periods and not compounded.",
        only(len(shown), len(ends), "spreads: those that end furthest from zero"),
    )
    yield Picture("Cumulative spread", caption, answer, charts.cumulative_spreads(rows))


def _slopes(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        SELECT portfolio, date, sum(value) OVER (PARTITION BY portfolio ORDER BY date) AS total
        FROM portfolio_returns WHERE study = $name AND value IS NOT NULL ORDER BY ALL
        """,
        name=study.name,
    )
    if answer:
        terms = answer.rows["portfolio"].unique(maintain_order=True).to_list()
        rows = answer.rows.filter(pl.col("portfolio").is_in(terms[:_MOST_LINES]))
        caption = sentences(
            "A steady rise or fall is a steady premium.",
            only(_MOST_LINES, len(terms), "terms: the first by name"),
        )
        yield Picture("Cumulative slopes", caption, answer, charts.cumulative_slopes(rows))


def _errors(database: Database, study: StoredStudy) -> Iterator[Block]:
    answer = database.ask(
        """
        WITH own AS (FROM statistics WHERE $own)
        SELECT coalesce(choice.term, 'spread') AS characteristic,
            string_split(errors.term, ':')[-1]::INTEGER AS n_portfolios, choice.estimate::INTEGER AS chosen,
            max(errors.estimate) FILTER (errors.name = 'mse') AS mse,
            max(errors.estimate) FILTER (errors.name = 'bias_squared') AS bias_squared
        FROM own AS errors JOIN own AS choice ON coalesce(choice.term, '') = regexp_extract(errors.term, '(.*):', 1)
        WHERE errors.name IN ('mse', 'bias_squared') AND choice.name = 'n_portfolios'
        GROUP BY ALL ORDER BY ALL
        """,
        own=study.newest_window,
    )
    if answer:
        names = answer.rows["characteristic"].unique(maintain_order=True).to_list()
        caption = sentences(
            "More portfolios lessen the bias and add noise. The dashed line marks the least estimated error.",
            only(_MOST_CURVES, len(names), "characteristics: the first by name"),
            _near_caps(database, study),
        )
        chart = charts.error_curve(answer.rows.filter(pl.col("characteristic").is_in(names[:_MOST_CURVES])))
        yield Picture("The error behind the number of portfolios", caption, answer, chart)


def _near_caps(database: Database, study: StoredStudy) -> str | None:
    query = "SELECT term, estimate::INTEGER FROM statistics WHERE $own AND name = 'near_cap' ORDER BY ALL"
    found = database.ask(query, own=study.newest_window).rows.rows()
    caps = first_few([f"{cap} for {name}" if name else f"{cap}" for name, cap in found], _MOST_CURVES)
    return f"The choice is near the most that max_portfolios and the data allow: {caps}." if found else None


def _portfolios(database: Database, study: StoredStudy) -> Iterator[Block]:
    """A table of each portfolio's figures. For separate sorts on several characteristics, only of their spreads."""
    answer = database.ask(
        """
        SELECT term AS portfolio,
            max(estimate) FILTER (name = 'mean_return') AS mean,
            max(std_error) FILTER (name = 'mean_return') AS std_error,
            max(estimate) FILTER (name = 'volatility') AS volatility,
            max(estimate) FILTER (name = 'annual_sharpe_ratio') AS sharpe_ratio,
            max(estimate) FILTER (name = 'max_drawdown') AS drawdown,
            max(estimate) FILTER (name = 'turnover') AS turnover,
            max(estimate) FILTER (name = 'net_return') AS net_return
        FROM statistics WHERE $own
        GROUP BY term HAVING volatility IS NOT NULL$which ORDER BY term
        """,
        own=study.newest_window,
        which=Sql(" AND term LIKE '%:spread'" if _sorts_apart(database, study) else ""),
    )
    if answer:
        rows = sorted(answer.rows.to_dicts(), key=lambda row: _place(row["portfolio"]))
        columns = [
            Column("portfolio", "Portfolio"),
            Column("mean", "Mean", percent),
            Column("std_error", "Std. error", percent),
            Column("volatility", "Volatility", percent),
            Column("sharpe_ratio", "Annual Sharpe", fixed),
            Column("drawdown", "Worst fall", share),
            Column("turnover", "Turnover", share),
            Column("net_return", "After costs", percent),
        ]
        caption = sentences(
            f"Returns are per period, over the window that ends {study.newest}. The spreads' means are under Tests.",
            only(_MOST_PORTFOLIOS, len(rows), "portfolios: the first"),
        )
        yield table("Portfolios", caption, answer, columns, rows[:_MOST_PORTFOLIOS])


def _correlations(database: Database, study: StoredStudy) -> Iterator[Block]:
    """For each source of factors, a table of spreads by factors."""
    # A term is a portfolio's label, a colon and a factor's name, and both may have colons of their own.
    answer = database.ask(
        """
        SELECT method AS source, portfolio, term[length(portfolio) + 2:] AS factor, estimate AS correlation
        FROM (FROM statistics WHERE $own AND name = 'correlation')
        JOIN (SELECT DISTINCT portfolio FROM portfolio_returns WHERE study = $name)
            ON starts_with(term, portfolio || ':')
        QUALIFY length(portfolio) = max(length(portfolio)) OVER (PARTITION BY method, term) ORDER BY ALL
        """,
        own=study.newest_window,
        name=study.name,
    )
    for (source,), found in answer.rows.partition_by("source", as_dict=True).items():
        closest = found.sort(pl.col("correlation").abs(), descending=True, maintain_order=True)
        spreads, factors = (closest[key].unique(maintain_order=True).to_list() for key in ("portfolio", "factor"))
        rows = {spread: {"portfolio": spread} for spread in sorted(spreads[:_MOST_PORTFOLIOS], key=_partial_first)}
        columns = [Column(f"with {name}", name, ratio) for name in sorted(factors[:_MOST_FACTORS], key=natural)]
        values = {(spread, f"with {factor}"): value for _, spread, factor, value in found.iter_rows()}
        for spread, row in rows.items():
            row |= {column.key: values.get((spread, column.key)) for column in columns}
        caption = sentences(
            f"Over the periods that have both series, in the window that ends {study.newest}.",
            only(_MOST_PORTFOLIOS, len(spreads), "spreads: the most correlated"),
            only(_MOST_FACTORS, len(factors), "factors: the most correlated"),
        )
        title = "observed factors" if source == "observed_factors" else f"the spreads of {source}"
        columns.insert(0, Column("portfolio", "Spread"))
        yield table(f"Correlations with {title}", caption, answer, columns, list(rows.values()))


def _partial_first(spread: str) -> tuple[bool, list[str | float]]:
    """A key that puts each characteristic's own spread first, since that is what a published factor resembles."""
    return not spread.endswith(":spread"), natural(spread)


def _place(portfolio: str) -> tuple[bool, list[str | float]]:
    """A key that orders portfolios from low to high, and puts their differences last."""
    return "spread" in portfolio or portfolio == "diff_in_diff", natural(portfolio.removesuffix("low"))
