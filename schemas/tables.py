"""The public tables and views: each column's type and meaning. The warehouse and the output checks both follow this."""

from .summaries import SUMMARIES
from .table import SqlColumn, SqlTable

_DATASET = SqlColumn("dataset", "VARCHAR", "The dataset's name in the project file.", True)
_STUDY = SqlColumn("study", "VARCHAR", "The study's name in the project file.", True)
_ENTITY = SqlColumn("entity", "VARCHAR", "The stock or series, as text.", True)
_WINDOW_END = SqlColumn("window_end", "DATE", "The window's last period. The row uses nothing dated later.", True)
_QUANTILE = SqlColumn("quantile", "DOUBLE", "The quantile fitted; NULL for mean models and sorts.")
_STD_ERROR = SqlColumn("std_error", "DOUBLE", "The standard error; NULL where the study computes none.")
_RUN = SqlColumn("run_id", "INTEGER", "The run's number, counted from 1.", True)
_CHECK = SqlColumn(
    "check", "VARCHAR", "Such as 'split', 'spike' or 'stale'. The name is reserved in SQL, so quote it.", True
)
_SOURCE = (
    _DATASET,
    SqlColumn("path", "VARCHAR", "The path, as given or matched in the project file.", True),
    SqlColumn("hash", "VARCHAR", "The SHA-256 of its bytes.", True),
    SqlColumn("n_rows", "BIGINT", "The rows read from it; for a wide file, the cells that hold a value.", True),
)
_FIT = (_STUDY, _WINDOW_END, _QUANTILE)
_FIT_KEY = ("study", "window_end", "quantile")

_INTERVAL = (
    SqlColumn("lower", "DOUBLE", "The lower end of a 95% interval, for latent-factor models; otherwise NULL."),
    SqlColumn("upper", "DOUBLE", "The upper end of that interval."),
)
_METHOD = SqlColumn("method", "VARCHAR", "'model', or the name of a benchmark.", True)
_MEASURE = SqlColumn(
    "measure", "VARCHAR", "The value's 'mean', 'quantile' or 'shortfall', or the 'level' that the mean implies.", True
)
_PROBABILITY = SqlColumn(
    "quantile", "DOUBLE", "The probability below a quantile, or below where a shortfall's tail begins; otherwise NULL."
)
_ORIGIN = SqlColumn("origin", "DATE", "The last period whose data the forecast uses.", True)
_HORIZON = SqlColumn("horizon", "INTEGER", "The periods from the origin to the date forecast.", True)

_FACTORS = (
    *_FIT,
    SqlColumn("date", "DATE", "The period whose returns the factor explains.", True),
    SqlColumn(
        "factor",
        "INTEGER",
        "From 1, by falling variance unless rotated; in additive models, the level, then each curve's.",
        True,
    ),
    SqlColumn("value", "DOUBLE", "The factor, aligned with the previous window's by its sign or a rotation.", True),
    _STD_ERROR,
    *_INTERVAL,
)
_FORECASTS = (
    _STUDY,
    _ORIGIN,
    SqlColumn("date", "DATE", "The period forecast. Past the end of daily or weekly data, its expected date.", True),
    _ENTITY,
    _MEASURE,
    _PROBABILITY,
    SqlColumn("value", "DOUBLE", "The forecast, in the units of observations.value, or of its level.", True),
    _HORIZON,
)

# These statistics change sign with a factor. Their `term` begins with that factor's number.
SIGNED = ("skewness", "factor_slope")

_FITTED = {
    "fits": SqlTable(
        "One row per study, window and quantile, whether or not it could be fitted.",
        *_FIT,
        SqlColumn("window_start", "DATE", "The window's first period.", True),
        SqlColumn("n_periods", "INTEGER", "The window's periods that were fitted.", True),
        SqlColumn("n_entities", "INTEGER", "The most in any one period; for latent-factor models, the total.", True),
        SqlColumn("n_factors", "INTEGER", "The number of factors, given or chosen; NULL for sorts."),
        SqlColumn("loss", "DOUBLE", "The summed check loss, or squared error for mean models."),
        SqlColumn("converged", "BOOLEAN", "False if an iteration stopped at its limit."),
        SqlColumn("status", "VARCHAR", "'ok', or 'skipped' if the window could not be fitted.", True),
        SqlColumn("message", "VARCHAR", "Why the window was skipped, or what was left out of it."),
        key=_FIT_KEY,
    ),
    "factors": SqlTable("Each window's factors over its periods.", *_FACTORS, key=(*_FIT_KEY, "date", "factor")),
    "loadings": SqlTable(
        "Each window's intercept and loadings.",
        *_FIT,
        SqlColumn("term", "VARCHAR", "An entity, or a basis term such as '(constant)', 'size' or 'size^2'.", True),
        SqlColumn("factor", "INTEGER", "The factor's number; 0 is the intercept.", True),
        SqlColumn("value", "DOUBLE", "The loading; NULL for a term that no period of the window measured."),
        _STD_ERROR,
        *_INTERVAL,
        key=(*_FIT_KEY, "term", "factor"),
    ),
    "slopes": SqlTable(
        "Each entity's slopes on its own regressors and on observed factors, in interactive models and CQFM.",
        *_FIT,
        _ENTITY,
        SqlColumn("regressor", "VARCHAR", "A characteristic, as its rank, or an observed factor.", True),
        SqlColumn("value", "DOUBLE", "The slope. A regressor that depends on the others has no row.", True),
        _STD_ERROR,
        *_INTERVAL,
        key=(*_FIT_KEY, "entity", "regressor"),
    ),
    "curves": SqlTable(
        "Each window's intercept and loading functions, or a sort's return curve, one characteristic at a time.",
        *_FIT,
        SqlColumn("characteristic", "VARCHAR", "The characteristic that varies.", True),
        SqlColumn(
            "factor",
            "INTEGER",
            "The factor whose loading this is; 0 is the intercept function or return curve.",
            True,
        ),
        SqlColumn(
            "x", "DOUBLE", "The characteristic's rank, from -0.5 to 0.5; for a sort, its transformed value.", True
        ),
        SqlColumn("value", "DOUBLE", "That characteristic's part of the function at x."),
        SqlColumn("lower", "DOUBLE", "The lower end of a pointwise 95% band; NULL where the study computes none."),
        SqlColumn("upper", "DOUBLE", "The upper end of that band."),
    ),
    "portfolio_returns": SqlTable(
        "The returns of portfolios formed or held before the period began, and the slopes of Fama-MacBeth regressions.",
        _STUDY,
        SqlColumn("date", "DATE", "The period of the return.", True),
        SqlColumn("portfolio", "VARCHAR", "'1' holds the lowest values; also '1x3', 'spread' or 'size:spread'.", True),
        SqlColumn("value", "DOUBLE", "The decimal return; NULL for an empty portfolio, or a spread that needs one."),
        SqlColumn("n_entities", "INTEGER", "The entities in the return; for the spread, in both legs.", True),
        SqlColumn("turnover", "DOUBLE", "Half of what was bought and sold before the return; NULL if not asked for."),
        SqlColumn("net_value", "DOUBLE", "The return less the cost of that trading; NULL where no cost is set."),
        SqlColumn("message", "VARCHAR", "Why the return is NULL, or what share of the holdings had none."),
        key=("study", "date", "portfolio"),
    ),
    "statistics": SqlTable(
        "Each window's estimates and tests.",
        *_FIT,
        SqlColumn("name", "VARCHAR", "What is estimated, such as 'spread', 'alpha' or 'r2_total'.", True),
        SqlColumn("term", "VARCHAR", "What it is estimated for, such as a portfolio, basis term or factor."),
        SqlColumn("estimate", "DOUBLE", "The estimate; returns are per period."),
        _STD_ERROR,
        SqlColumn("statistic", "DOUBLE", "The test statistic, which the model's page in the manual defines."),
        SqlColumn("p_value", "DOUBLE", "The p-value of the test that the true value is zero; NULL if there is none."),
        SqlColumn("method", "VARCHAR", "How the estimate, or its standard error and test, were computed."),
        key=(*_FIT_KEY, "name", "term", "method"),
    ),
    "forecasts": SqlTable("Each entity's forecasts from each window's end.", *_FORECASTS),
}

_HELD = (_STUDY, _ORIGIN, SqlColumn("portfolio", "VARCHAR", "Its name; 'NAME:active' less its benchmark.", True))
_HELD_KEY = ("study", "origin", "portfolio", "kind", "name")
OF_PORTFOLIOS = {
    "risk_contributions": SqlTable(
        "Each portfolio's shortfall, split in several ways. The rows of one kind add up to the shortfall.",
        *_HELD,
        SqlColumn("kind", "VARCHAR", "'holding', 'characteristic' or 'group'; 'group:COLUMN' for a further one.", True),
        SqlColumn("name", "VARCHAR", "The entity or group; or the characteristic, 'market' or 'specific'.", True),
        SqlColumn("measure", "VARCHAR", "'shortfall'.", True),
        _PROBABILITY,
        SqlColumn("value", "DOUBLE", "Its mean part of the portfolio's return in the tail; a loss is negative.", True),
        key=(*_HELD_KEY, "measure", "quantile"),
    ),
    "risk_exposures": SqlTable(
        "What each portfolio holds at an origin.",
        *_HELD,
        SqlColumn("kind", "VARCHAR", "As in risk_contributions, or 'total'.", True),
        SqlColumn("name", "VARCHAR", "As there. The totals are 'long', 'short', 'no data' and 'no history'.", True),
        SqlColumn("value", "DOUBLE", "The net weight, or weights times ranks; for 'no ...', a share of gross.", True),
        key=_HELD_KEY,
    ),
    "stress_tests": SqlTable(
        "What the newest holdings would return in past periods, and under a shock to a factor.",
        *_HELD,
        SqlColumn("kind", "VARCHAR", "'named' or 'worst' for past periods; 'shock' or 'correlated_shock'.", True),
        SqlColumn("name", "VARCHAR", "The name in the project file; the place among the worst; or the factor.", True),
        SqlColumn("first_date", "DATE", "The first of the past periods; NULL for a shock."),
        SqlColumn("last_date", "DATE", "The last of them."),
        SqlColumn("shock", "DOUBLE", "The factor's return; NULL for past periods."),
        SqlColumn("value", "DOUBLE", "The portfolio's return.", True),
        SqlColumn("estimated_share", "DOUBLE", "The share of holdings whose returns then come from the factors."),
        key=_HELD_KEY,
    ),
}

TABLES: dict[str, SqlTable] = {
    "observations": SqlTable(
        "One row per dataset, entity and period, holding what is known at the period's end.",
        _DATASET,
        _ENTITY,
        SqlColumn("date", "DATE", "The period; a month or quarter is dated by its last calendar day.", True),
        SqlColumn("value", "DOUBLE", "The decimal return, less the risk-free rate if set; or the transformed series."),
        SqlColumn("level", "DOUBLE", "The price or level as read; NULL where the file holds only returns."),
        SqlColumn("weight", "DOUBLE", "The weight at the period's end, which applies to the next period's return."),
        SqlColumn("in_universe", "BOOLEAN", "Whether the entity is ranked now, and used in the next period's fits."),
        SqlColumn("exchange", "VARCHAR", "From CRSP: 'NYSE', 'AMEX' or 'Nasdaq'; NULL if it trades on none of them."),
        SqlColumn("industry", "INTEGER", "From CRSP: the four-digit SIC code."),
    ),
    "characteristics": SqlTable(
        "Each characteristic that an entity has in a period, with its rank.",
        _DATASET,
        _ENTITY,
        SqlColumn("date", "DATE", "The period at whose end it is known. It explains the next period's return.", True),
        SqlColumn("name", "VARCHAR", "The file's column, or the derived characteristic.", True),
        SqlColumn("value", "DOUBLE", "The characteristic in its own units.", True),
        SqlColumn("rank", "DOUBLE", "average_rank / (n + 1) - 0.5 among the n in the universe that have it."),
    ),
    **_FITTED,
    "benchmark_forecasts": SqlTable("The benchmark methods' forecasts, from the same data.", *_FORECASTS, _METHOD),
    "forecast_outcomes": SqlTable(
        "The forecasts of each model and benchmark, beside the outcomes.",
        *_FORECASTS,
        _METHOD,
        SqlColumn("outcome", "DOUBLE", "The value or level; a return is compounded from the origin. NULL until known."),
    ),
    "forecast_scores": SqlTable(
        "Each method's forecast scores, on the entities and dates that all of the study's methods forecast.",
        _STUDY,
        _METHOD,
        SqlColumn("entity", "VARCHAR", "The stock or series; NULL for all of them pooled."),
        _MEASURE,
        _PROBABILITY,
        _HORIZON,
        SqlColumn("metric", "VARCHAR", "Such as 'rmse', 'pinball', 'hit_rate' or 'dm_p_value'.", True),
        SqlColumn("value", "DOUBLE", "The score. A benchmark's ratios and tests compare the model with it.", True),
        key=("study", "method", "entity", "measure", "quantile", "horizon", "metric"),
    ),
    "period_scores": SqlTable(
        "The scores of each method's return forecasts on each date, over the entities that all methods forecast.",
        _STUDY,
        _ORIGIN,
        SqlColumn("date", "DATE", "The period forecast.", True),
        _METHOD,
        _MEASURE,
        _PROBABILITY,
        SqlColumn("n_forecasts", "INTEGER", "The forecasts scored.", True),
        SqlColumn("loss", "DOUBLE", "The mean loss: pinball for a quantile, FZ0 for a shortfall, squared for a mean."),
        SqlColumn("hit_rate", "DOUBLE", "The share of outcomes below the quantile; NULL for other measures."),
        _HORIZON,
        key=("study", "origin", "method", "measure", "quantile", "horizon"),
    ),
    **OF_PORTFOLIOS,
    "latest_factors": SqlTable("The factors of each study's newest fitted window.", *_FACTORS),
    "realtime_factors": SqlTable("Each window's last factor value: the series as it was known at the time.", *_FACTORS),
    "latest_forecasts": SqlTable("The forecasts of each study's newest origin.", *_FORECASTS),
    "forecast_log": SqlTable(
        "The newest forecasts as each run left them. Rows are never rewritten.", _RUN, *_FORECASTS
    ),
    "runs": SqlTable(
        "One row per published run.",
        _RUN,
        SqlColumn("started_at", "TIMESTAMP", "When the run began, in UTC.", True),
        SqlColumn("finished_at", "TIMESTAMP", "When it was published, in UTC.", True),
        SqlColumn("version", "VARCHAR", "The version of quantfactor.", True),
        SqlColumn("settings", "VARCHAR", "The project file's settings, as JSON.", True),
        SqlColumn("periods_fitted", "INTEGER", "The periods that it computed, summed over studies.", True),
        SqlColumn("windows_fitted", "INTEGER", "The windows that it computed, summed over studies.", True),
        SqlColumn("forecasts_fitted", "INTEGER", "The forecast origins that it computed, summed over studies.", True),
        SqlColumn("flow_run_id", "VARCHAR", "The Prefect flow run; NULL for a direct run."),
        SqlColumn("as_of", "DATE", "The date of --as-of; NULL for a run on all the data."),
    ),
    "sources": SqlTable(
        "The files that each dataset was last built from.",
        *_SOURCE,
        SqlColumn("run_id", "INTEGER", "The newest run that brought the dataset up to date."),
    ),
    "source_log": SqlTable("The files of each run's datasets. Rows are never rewritten.", *_SOURCE, _RUN),
    "provenance": SqlTable(
        "Each file behind a study's stored results, with the newest run that brought the study up to date.",
        _STUDY,
        *_SOURCE,
        _RUN,
        SqlColumn("version", "VARCHAR", "That run's version of quantfactor.", True),
        SqlColumn("settings", "VARCHAR", "That run's project file, as JSON.", True),
    ),
    "exclusions": SqlTable(
        "Every row or cell that was set aside, counted by reason.",
        _DATASET,
        SqlColumn("study", "VARCHAR", "The study that left the rows out; NULL if they were set aside on loading."),
        SqlColumn("reason", "VARCHAR", "Why the rows were set aside.", True),
        SqlColumn("n_rows", "BIGINT", "How many rows or cells.", True),
    ),
    "account_matches": SqlTable(
        "For each dataset with accounts, how many of its rows had them in each year.",
        _DATASET,
        SqlColumn("year", "INTEGER", "The calendar year of the dataset's rows.", True),
        SqlColumn("n_rows", "BIGINT", "The rows in the universe.", True),
        SqlColumn("n_linked", "BIGINT", "Those whose stock had a link to a firm.", True),
        SqlColumn("n_matched", "BIGINT", "Those whose firm also had accounts in use.", True),
        SqlColumn("match_rate", "DOUBLE", "n_matched / n_rows.", True),
        key=("dataset", "year"),
    ),
    "data_checks": SqlTable(
        "What looks wrong in each dataset: a row per finding, up to the worst 1,000 of each check.",
        _DATASET,
        _CHECK,
        SqlColumn(
            "entity", "VARCHAR", "The stock or series; or the characteristic or study. NULL for a whole dataset."
        ),
        SqlColumn("date", "DATE", "The observation's period, or the first of a spell; NULL if there is no one date."),
        SqlColumn("value", "DOUBLE", "What was measured: a return, a spell's length, a correlation or a share."),
        SqlColumn("message", "VARCHAR", "What was found, and the cure.", True),
        key=("dataset", "check", "entity", "date", "message"),
    ),
    "data_warnings": SqlTable(
        "The warnings that a run prints: one for each kind of finding in a dataset.",
        _DATASET,
        _CHECK,
        SqlColumn("n_findings", "BIGINT", "The number of findings, including any left out of data_checks.", True),
        SqlColumn("message", "VARCHAR", "The worst case, its cure and the count.", True),
    ),
    **SUMMARIES,
}
