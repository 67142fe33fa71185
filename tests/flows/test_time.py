"""No look-ahead, and an update equals a rebuild: for every model in the registry, on every kind of dataset."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest

from quantfactor.panel.characteristics.derived import DERIVED
from quantfactor.registry import MODELS
from quantfactor.schemas.binding import bind, keys_of
from quantfactor.simulate.market import simulate_market
from quantfactor.tasks.planning import chunks
from tests.workspace import Workspace, assert_identical

N_PERIODS, WINDOW, CUT = 26, 8, 18

DIFFUSION = {"forecast": {"lags": 1, "horizons": [2], "quantiles": []}}
SHORT_CHAIN = {"method": "bayes", "chains": 2, "draws": 40, "burn_in": 5}
# A model that is not listed here joins the tests with its defaults.
VARIANTS = {
    "qr_pca": [
        {"quantiles": [0.1, 0.5], "n_factors": 2},
        {"quantiles": [0.25], "basis": "polynomial", "characteristics": ["momentum"], "window": "expanding", "step": 3},
        {
            "quantiles": [0.5],
            "basis": "spline",
            "degree": 1,
            "characteristics": ["beta"],
            "n_factors": 1,
            "forecast": False,
            "bootstrap": 3,
            "bootstrap_windows": "all",
        },
    ],
    "regressed_pca": [{"n_factors": "threshold", "align": "rotate"}],
    "ipca": [
        {"characteristics": ["beta", "reversal"], "n_factors": 2, "align": "rotate", "step": 3},
        {"characteristics": ["momentum"], "alpha": False, "bootstrap": 3, "bootstrap_windows": "all", "step": 9},
    ],
    "additive_quantile": [
        {"characteristics": ["momentum"], "quantiles": [0.5], "knots": 1, "iterations": 1, "step": 5}
    ],
    "additive_mean": [
        {"characteristics": ["beta"], "max_knots": 1, "iterations": 2, "order_by": "momentum", "step": 5}
    ],
    "interactive_quantile": [
        {"quantiles": [0.25], "characteristics": ["beta"], "n_factors": 1, "step": 9, "max_sweeps": 3, **DIFFUSION},
        {**SHORT_CHAIN, "quantiles": [0.5], "characteristics": [], "n_factors": 1, "step": 9, "forecast": False},
    ],
    "interactive_mean": [{"characteristics": [], "average": 2, "step": 5, "forecast": False}],
    "cqfm": [
        {"quantiles": 3, "n_factors": 1, "starts": 2, "step": 8, "forecast": {"lags": 0, "quantiles": [0.5]}},
        {"quantiles": 2, "n_factors": 2, "characteristics": ["beta"], "sparse": 4, "max_sweeps": 2, "step": 12},
    ],
    "qfa": [{"quantiles": [0.25, 0.5], "window": "expanding", "step": 7, "forecast": False}],
    "rts": [{"step": 5, "forecast": False, "align": "rotate"}],
    "pca": [{"n_factors": 1, "outliers": 2, "impute": True, "standardize": True, "step": 5, **DIFFUSION}],
    "sort": [
        {"by": ["beta", "reversal"], "n_portfolios": 2, "combine": "dependent", "holding": 2, "cost": 0.01, "step": 5},
        {"by": ["ewma_volatility"], "n_portfolios": 4, "window": "expanding", "rebalance": "annual", "step": 6},
        {"by": ["momentum"], "controls": ["beta"], "n_portfolios": "inference", "transform": "zscore", "step": 5},
        {
            "by": ["beta", {"study": "qr_pca_0", "quantile": 0.1}, {"study": "rts_0", "factor": 1}],
            "combine": "each",
            "n_portfolios": 2,
            "step": 5,
            "evaluate": {"factor_studies": ["regressed_pca_0", "sort_0"]},
        },
        {"by": ["beta"], "n_portfolios": "plug_in", "step": 9, "bootstrap": 50},
    ],
    "fama_macbeth": [{"characteristics": ["beta", "reversal"], "variance": "newey_west", "step": 5}],
    "portfolio_risk": [
        {"based_on": "qr_pca_0", "holdings": ["sort_1"], "quantiles": [0.1], "max_missing": 1.0, "step": 2}
    ],
}
LIGHT = {model: {"quantiles": [0.5], "n_factors": 1} for model in ("interactive_quantile", "qfa")}
LIGHT |= {"additive_quantile": {"quantiles": [0.5], "knots": 1, "iterations": 1}}
STUDIES = {
    f"{model}_{number}": {"model": model, "window": WINDOW, **variant}
    for model in MODELS
    for number, variant in enumerate(VARIANTS.get(model, [{}]))
}
SPANS = {"reversal": 1, "momentum": 4, "momentum_skip": 1, "volatility": 3, "beta": 5, "ewma_decay": 0.3}
FROM_RETURNS = [name for name in DERIVED if name not in ("size", "industry_momentum")]
FORMULAS = {"surprise": "change(ret) / average(abs(ret), 3)"}
LONG = {"weight": "market_cap", "derive": ["size", *FROM_RETURNS], "spans": SPANS, "formulas": FORMULAS}
KINDS = {
    "same_period": LONG,
    "forward_return": {**LONG, "timing": "forward_return", "missing": "drop"},
    "lagged_characteristics": {**LONG, "timing": "lagged_characteristics"},
    "daily_prices": {"values": "prices", "derive": FROM_RETURNS, "spans": SPANS, "formulas": FORMULAS},
    "levels": {"transform": {f"SIM{code:05d}": code for code in range(1, 8)}, "derive": FROM_RETURNS, "spans": SPANS},
    "crsp": {
        "signals": [{"files": ["signals.csv"], "available_after": 1, "expires_after": 4}],
        "risk_free": {"dataset": "rates"},
        "min_price": 40,
        "industries": "industries.txt",
        "derive": list(DERIVED),
        "spans": SPANS,
    },
}
# Every model is updated on returns and on levels. The other kinds differ only before a model sees the data, so their
# updates take a regression, a forecast of series, and a sort that recalls earlier periods.
POSSIBLE = {kind: [name for name in STUDIES if (kind, name) != ("levels", "portfolio_risk_0")] for kind in KINDS}
UPDATED = {kind: POSSIBLE[kind] if kind in ("crsp", "levels") else ["qr_pca_0", "pca_0", "sort_1"] for kind in KINDS}
DATED_BY = {
    "observations": "date",
    "characteristics": "date",
    **dict.fromkeys(("portfolio_returns", "portfolio_growth", "period_scores"), "date"),
    **dict.fromkeys(("forecasts", "benchmark_forecasts", "risk_contributions", "risk_exposures"), "origin"),
    **dict.fromkeys(("fits", "factors", "loadings", "slopes", "curves", "statistics"), "window_end"),
    **dict.fromkeys(("realtime_factors", "wide_factors"), "window_end"),
}
PERMNO = pl.col("entity").str.slice(3).cast(pl.Int64)
WEEKDAYS = [day for day in pl.date_range(date(2021, 1, 4), date(2021, 3, 1), eager=True) if day.weekday() < 5]


def market(seed):
    """Rows by when they were known, with entries, exits, gaps, ties and missing cells."""
    rows = simulate_market(60, N_PERIODS, seed).rows
    draw = pl.Series(np.random.default_rng(seed).random(len(rows)))
    return rows.with_columns(
        period=pl.col("date").rank("dense").cast(pl.Int64) - 1,
        ret=pl.when(draw > 0.02).then(pl.col("ret").round(2)),
        leverage=pl.when(draw < 0.9).then(pl.col("leverage").round(1)),
    ).filter(~draw.is_between(0.5, 0.52))


def as_file(rows, kind):
    """The same facts as a file of that kind would date them."""
    if kind == "daily_prices":
        prices = rows.select("entity", "market_cap", date=pl.lit(pl.Series(WEEKDAYS)).gather("period"))
        return prices.pivot("entity", index="date", values="market_cap")
    if kind == "levels":
        return rows.select("entity", "date", level=1 + pl.col("ret"))
    if kind == "crsp":
        return rows.select(
            "date",
            "ret",
            permno=PERMNO,
            prc=-pl.col("market_cap"),
            shrout=7,
            shrcd=pl.when(pl.col("leverage") == 0.5).then(73).otherwise(11),
            siccd=1000 + 1000 * (PERMNO % 3),
            dlstcd=pl.when(pl.col("ret") < -0.2).then(552),
        )
    returns, states = rows.select("entity", "date", "ret"), rows.drop("ret", "period")
    if kind == "forward_return":
        returns = returns.with_columns(pl.col("date").dt.offset_by("-1mo").dt.month_end())
    if kind == "lagged_characteristics":
        states = states.with_columns(pl.col("date").dt.offset_by("1mo").dt.month_end())
    return returns.join(states, on=["entity", "date"], how="full", coalesce=True).sort("date", "entity")


def prepared(folder, rows, kind, studies=None):
    workspace = Workspace(folder).write(as_file(rows, kind))
    datasets = {"stocks": {"files": ["data*.csv"], **KINDS[kind]}}
    if kind == "crsp":
        quarterly = rows.filter((pl.col("period") + PERMNO) % 3 == 0)
        workspace.write(quarterly.select("date", "book_to_market", permno=PERMNO), "signals.csv")
        workspace.write(rows.group_by("date").agg(RF=pl.col("ret").max() / 100).sort("date"), "rates.csv")
        workspace.write("1 One\n 1000-1999\n2 Rest\n", "industries.txt")
        datasets["rates"] = {"files": ["rates.csv"]}
    named = {name: {"dataset": "stocks", **STUDIES[name]} for name in studies or UPDATED[kind]}
    return workspace.configure_all(datasets, named)


def of_studies(tables, studies):
    is_own = pl.col("study").is_in(studies).fill_null(True)
    own = {name: rows.filter(is_own) if "study" in rows else rows for name, rows in tables.items()}
    others = [f'The study "{name}"' for name in STUDIES if name not in studies]
    is_of_others = pl.col("message").str.contains_any(others) if others else pl.lit(False)
    return own | {name: own[name].filter(~is_of_others) for name in ("data_checks", "data_warnings")}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The tables of a first run, by kind of dataset and version of the data."""
    base, other = market(1), market(2)
    versions = {
        "base": base,
        "other future": pl.concat([base.filter(pl.col("period") <= CUT), other.filter(pl.col("period") > CUT)]),
        "no future": base.filter(pl.col("period") <= CUT),
    }

    @cache
    def build(kind, version="base"):
        workspace = prepared(tmp_path_factory.mktemp("built"), versions[version], kind, POSSIBLE[kind])
        workspace.run()
        return workspace.snapshot()

    return build


@pytest.fixture
def rebuilt(built, kind):
    return lambda version="base": of_studies(built(kind, version), UPDATED[kind])


@pytest.mark.parametrize("version", ["other future", "no future"])
@pytest.mark.parametrize(
    ("kind", "model"), [(kind, model) for kind in KINDS for model in MODELS if f"{model}_0" in POSSIBLE[kind]]
)
def test_later_data_change_no_earlier_result(built, kind, version, model):
    cut = WEEKDAYS[CUT] if kind == "daily_prices" else market(1).filter(period=CUT)["date"][0]
    studies = [name for name, study in STUDIES.items() if study["model"] == model]

    def part(tables, earlier):
        own = of_studies(tables, studies)
        return {name: own[name].filter((pl.col(column) <= cut) == earlier) for name, column in DATED_BY.items()}

    base, changed = built(kind), built(kind, version)
    assert_identical(part(base, True), part(changed, True))
    assert set(part(base, True)["fits"].filter(status="ok")["study"]) == set(studies)
    later, later_changed = part(base, False), part(changed, False)
    assert any(not later[name].equals(later_changed[name]) for name in later if "study" in later[name])


@pytest.mark.parametrize("kind", KINDS)
def test_adding_periods_one_at_a_time_gives_a_rebuild(rebuilt, tmp_path, kind):
    rows = market(1)
    for last in (3, N_PERIODS - 3, N_PERIODS - 2, N_PERIODS - 1):
        workspace = prepared(tmp_path, rows.filter(pl.col("period") <= last), kind)
        workspace.run()
    assert_identical(workspace.snapshot(), rebuilt())
    if kind != "lagged_characteristics":
        assert workspace.rows("SELECT periods_fitted FROM runs WHERE run_id > 2") == [(len(UPDATED[kind]),)] * 2


@pytest.mark.parametrize("kind", KINDS)
def test_revising_or_withdrawing_periods_gives_a_rebuild(rebuilt, tmp_path, kind):
    rows = market(1)
    wrong = (
        pl.when(pl.col("period") == 12).then(pl.col("ret", "market_cap") * 1.5).otherwise(pl.col("ret", "market_cap"))
    )
    workspace = prepared(tmp_path, rows.with_columns(wrong).filter(pl.col("period") != 7), kind)
    workspace.run()
    assert not workspace.snapshot()["factors"].equals(rebuilt()["factors"])
    prepared(tmp_path, rows, kind).run()
    assert_identical(workspace.snapshot(), rebuilt())
    prepared(tmp_path, rows.filter(pl.col("period") <= CUT), kind).run(allow_shrink=True)
    assert_identical(workspace.snapshot(), rebuilt("no future"))


@pytest.mark.parametrize("kind", KINDS)
def test_row_order_files_chunks_and_threads_change_nothing(rebuilt, tmp_path, monkeypatch, kind):
    expected = rebuilt()
    file = as_file(market(1), kind).sample(fraction=1, shuffle=True, seed=3)
    if kind == "daily_prices":
        file = file.select("date", *reversed(file.columns[1:]))
    monkeypatch.setattr(chunks, "LEAST_CELLS", 1)
    monkeypatch.setattr(chunks, "MOST_CELLS", 6_000)
    workspace = prepared(tmp_path, market(1), kind).write(file[::2]).write(file[1::2], "data_b.csv")
    workspace.run(threads=5)
    assert_identical(workspace.snapshot(), expected)


def test_one_thread_gives_the_same_digits(built, tmp_path):
    workspace = prepared(tmp_path, market(1), "same_period", STUDIES)
    workspace.run(threads=1)
    assert_identical(workspace.snapshot(), built("same_period"))


# test_portfolios.py counts the work of a study that needs another.
@pytest.mark.parametrize("model", [model for model in MODELS if "based_on" not in keys_of(MODELS[model])])
def test_only_what_changed_is_fitted(workspace, model):
    """With no derived characteristic, a return serves its own period and a characteristic the next."""
    rows = market(1).select("entity", "date", "ret", "leverage", "period")
    one_stock = (pl.col("period") == 10) & (pl.col("entity") == rows.filter(period=10).drop_nulls()["entity"][0])

    def cost(data, name="data.csv"):
        summary = workspace.write(data.drop("period"), name).run()
        recorded = workspace.rows("SELECT periods_fitted, windows_fitted FROM runs ORDER BY run_id DESC LIMIT 1")
        assert recorded == [(summary.periods_fitted, summary.windows_fitted)]
        return recorded[0]

    workspace.configure({"study": {"model": model, "window": WINDOW, **LIGHT.get(model, {})}})
    earlier = rows.filter(pl.col("period") < N_PERIODS - 1)
    # A model that reads no characteristic begins with the first return, and is deaf to a change in one.
    deaf = bind(MODELS[model], {}).reads.characteristics is None
    assert cost(earlier) == (N_PERIODS - 2 + deaf, N_PERIODS - 1 - WINDOW + deaf)
    assert cost(earlier) == (0, 0)
    assert cost(earlier.reverse()) == (0, 0)
    assert cost(rows.filter(period=N_PERIODS - 1), "data_new.csv") == (1, 1)
    for column in ("ret", "leverage"):
        earlier = earlier.with_columns(pl.when(one_stock).then(0.777).otherwise(column).alias(column))
        assert cost(earlier) == ((0, 0) if deaf and column == "leverage" else (1, WINDOW))

    updated = workspace.snapshot()
    assert workspace.run(rebuild=True).periods_fitted == N_PERIODS - 1 + deaf
    assert_identical(workspace.snapshot(), updated)
