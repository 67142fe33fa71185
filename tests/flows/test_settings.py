"""Changing any one setting of any model gives the same tables by an update as by a rebuild.

The settings come from the registry, so a new one joins unasked. A change must alter the results, or the comparison
would show nothing: where the value that is tried does not, give the setting a line in CHANGES.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args, get_origin

import numpy as np
import polars as pl
import pytest

import quantfactor as qf
from quantfactor.models.latent.study import LatentStudy, latent_results
from quantfactor.registry import MODELS
from quantfactor.schemas.binding import bind, hints_of
from quantfactor.settings import alternatives, is_table
from quantfactor.simulate import simulate_market
from tests.workspace import assert_identical

ROWS = simulate_market(60, 27, seed=4).rows.with_columns(
    ret=pl.when(pl.int_range(pl.len()) % 37 > 0).then("ret"), large=pl.col("market_cap").rank() % 2
)
SCHEDULE = {"window": 24, "step": 2}
ONE, SERIES = {"characteristics": ["leverage"]}, {"n_factors": 2, "forecast": {"lags": 1}}
# What each model starts from, where its defaults are slow or leave a stage idle.
BASES = {
    "qr_pca": {"quantiles": [0.25], "forecast": True},
    "additive_quantile": {**ONE, "quantiles": [0.25], "knots": 1, "iterations": 2},
    "additive_mean": {**ONE, "knots": 1, "iterations": 2},
    "interactive_quantile": {**ONE, **SERIES, "quantiles": [0.25], "max_sweeps": 6},
    "interactive_mean": {**ONE, **SERIES, "max_sweeps": 20},
    "cqfm": {**SERIES, "quantiles": 2},
    "qfa": {**SERIES, "quantiles": [0.25]},
    "sort": {"by": ["leverage"], "n_portfolios": 3, "bootstrap": 20},
    "portfolio_risk": {"based_on": "tails", "holdings": ["thirds"], "contributions": "all", "max_missing": 0.5},
}
# The studies that a study of portfolios builds on.
BUILT_ON = {
    "tails": {"model": "qr_pca", "quantiles": [0.1]},
    "other_tails": {"model": "qr_pca", "quantiles": [0.05], **ONE, "n_factors": 1},
    "thirds": {"model": "sort", **BASES["sort"]},
}
BAYES = {"method": "bayes", "chains": 2, "draws": 40, "burn_in": 2, "n_factors": 1}
CONVERGING = {"iterations": "converge", "tolerance": 0.01}
MANY_MINIMA = {"n_factors": 1, "quantiles": [0.5]}
DEFAULT = object()
# By key, or by model and key: the settings that make it matter, and its new value.
CHANGES = {
    "characteristics": ({}, ["book_to_market"]),
    "quantiles": ({}, [0.25, 0.6]),
    "n_factors": ({"n_factors": 2}, 1),
    "max_factors": ({"n_factors": DEFAULT, "max_factors": 2}, 1),
    **{
        (model, "max_factors"): ({"n_factors": "threshold", "threshold": 1e-9}, 1)
        for model in ("qr_pca", "regressed_pca")
    },
    "threshold": ({"n_factors": "threshold", "threshold": 1e-9}, 1.0),
    "basis": ({}, "polynomial"),
    "degree": ({"basis": "polynomial"}, 3),
    "knots": ({"basis": "spline", "degree": 1}, 2),
    "bootstrap": ({}, 30),
    "bootstrap_windows": ({"bootstrap": 20}, "all"),
    "seed": ({"bootstrap": 20}, 1),
    "joint_tests": ({"bootstrap": 20, "n_factors": 1}, {"debt": ["leverage"]}),
    ("ipca", "max_iterations"): ({}, 1),
    **{(model, "knots"): ({}, 0) for model in ("additive_quantile", "additive_mean")},
    "max_knots": ({"knots": "bic", "max_knots": 1}, 0),
    "iterations": ({}, 1),
    "max_iterations": (CONVERGING, 1),
    "tolerance": ({}, 0.5),
    ("interactive_quantile", "tolerance"): ({"n_factors": 4, "tolerance": 1e-12}, 0.5),
    **{
        (model, "tolerance"): (CONVERGING | {"tolerance": 1e-4}, 0.5)
        for model in ("additive_quantile", "additive_mean")
    },
    "scale": (CONVERGING, "absolute"),
    "order_by": ({}, "book_to_market"),
    "outliers": ({}, 1),
    "impute": ({}, True),
    "standardize": ({}, True),
    "min_observations": ({}, 24),
    "max_sweeps": ({}, 1),
    "observed_factors": ({}, ["market"]),
    "starts": (MANY_MINIMA, 8),
    **{(model, "seed"): (MANY_MINIMA | {"starts": 8}, 1) for model in ("cqfm", "qfa")},
    "method": ({**BAYES, "method": "frequentist"}, "bayes"),
    **dict.fromkeys(("chains", "burn_in", ("interactive_quantile", "seed")), (BAYES, 3)),
    "draws": (BAYES, 60),
    "forecast": ({}, False),
    "forecast.quantiles": ({}, [0.1]),
    "forecast.horizons": ({}, [2]),
    "forecast.benchmarks": ({}, ["historical", "garch"]),
    "forecast.targets": ({}, ROWS.group_by("entity").len().sort("len", "entity")["entity"].tail(2).to_list()),
    "by": ({}, ["book_to_market"]),
    "at": ({"transform": "rank"}, [-0.4, 0.1]),
    ("sort", "transform"): ({}, "zscore"),
    "combine": ({"by": ["leverage", "book_to_market"], "n_portfolios": 2}, "dependent"),
    "controls": ({}, ["book_to_market"]),
    "control_degree": ({"controls": ["book_to_market"]}, 2),
    "ties": ({"breakpoints": "interpolated", "n_portfolios": 2}, "upper"),
    "percentiles": ({}, [0.2, 0.8]),
    "breakpoints_from": ({}, "large"),
    "weight_cap": ({"weighting": "value"}, 0.5),
    "reference_size": ({}, 30),
    "max_portfolios": ({"n_portfolios": "inference"}, 3),
    "rebalance_month": ({"rebalance": "annual"}, 3),
    "cost": ({}, 0.01),
    ("sort", "variance"): ({}, "plug_in"),
    "lags": ({"variance": "newey_west"}, 7),
    "block_length": ({}, 7),
    "based_on": ({}, "other_tails"),
    "holdings": ({}, {"study": "thirds", "portfolios": ["1"]}),
    "benchmarks": ({}, ["historical"]),
    "max_missing": ({}, 0.0),
    "contributions": ({}, "newest"),
    "stress": ({}, {"factor": "market", "shock": -0.1}),
}
# These change nothing here. tests/flows/test_macro.py changes vintages, and a mean model has no density to smooth.
IDLE = {"vintages", ("additive_mean", "kappa")}


def another(value, hint):
    """The opposite of a flag, the next word of a choice, or a number near the old one."""
    if isinstance(value, bool):
        return not value
    words = [word for each in alternatives(hint) if get_origin(each) is Literal for word in get_args(each)]
    if words:
        return next(word for word in words if word != value)
    assert value is not None, f"No value of {hint} to try. Add one to CHANGES."
    return value + 1 if isinstance(value, int) else value / 2


def keys_and_types(model):
    """Those of a table such as `forecast` too, with a dot."""
    for key, hint in hints_of(MODELS[model]).items():
        yield key, hint
        for table in filter(is_table, alternatives(hint)):
            yield from ((f"{key}.{inner}", own) for inner, own in hints_of(table).items())


def base_of(model):
    return BASES.get(model, SERIES if MODELS[model].produces.forecasts == "series" else {})


def before_and_after(model, key, hint):
    context, value = CHANGES.get((model, key), CHANGES.get(key, ({}, None)))
    before = {name: each for name, each in (base_of(model) | context).items() if each is not DEFAULT}
    outer, _, inner = key.partition(".")
    if inner and not isinstance(before.get(outer), dict):
        before[outer] = {}
    if value is None:
        study = bind(MODELS[model], before)
        owner = getattr(study, outer) if inner else study if hasattr(study, key) else study.estimator
        value = another(getattr(owner, inner or key), hint)
    after = before | {outer: before[outer] | {inner: value} if inner else value}
    return before, after


def run_with(workspace, model, studies, **options):
    datasets = {"stocks": {"files": ["data.csv"], "weight": "market_cap"}, "market": {"files": ["market.csv"]}}
    workspace.write(ROWS).write(ROWS.group_by("date").agg(index=pl.col("ret").max()).sort("date"), "market.csv")
    studies = studies | (BUILT_ON if "based_on" in hints_of(MODELS[model]) else {})
    tables = {name: {"dataset": "stocks", "model": model, **SCHEDULE, **own} for name, own in studies.items()}
    summary = workspace.configure_all(datasets, tables).run(**options)
    return summary, {name: rows for name, rows in workspace.snapshot().items() if "study" in rows}


@pytest.mark.parametrize("model", MODELS)
def test_changing_each_setting_in_turn_gives_a_rebuild(workspace, model):
    """Each setting has a study of its own, so that three runs test them all."""
    pairs = {key: before_and_after(model, key, hint) for key, hint in keys_and_types(model)}
    _, first = run_with(workspace, model, {key: before for key, (before, _) in pairs.items()})
    changed = {key: after for key, (_, after) in pairs.items()}
    _, updated = run_with(workspace, model, changed)
    _, rebuilt = run_with(workspace, model, changed, rebuild=True)
    assert_identical(updated, rebuilt)

    def is_unchanged(key):
        return all(rows.filter(study=key).equals(rebuilt[name].filter(study=key)) for name, rows in first.items())

    untested = [key for key in pairs if is_unchanged(key) and IDLE.isdisjoint([key, (model, key)])]
    assert untested == [], "These changed no result. Give each a value that does in CHANGES, or list it in IDLE."


@pytest.mark.parametrize(
    ("model", "change", "redone"),
    [
        ("qr_pca", {"n_factors": 1}, (0, 2, 0)),
        ("qr_pca", {"forecast": {"quantiles": [0.01]}}, (0, 0, 2)),
        ("ipca", {"alpha": False}, (0, 2, 0)),
        ("additive_quantile", {"b": 0.1}, (0, 2, 0)),
        ("pca", {"n_factors": 1}, (0, 2, 2)),
        ("pca", {"forecast": {"lags": 2}}, (0, 0, 2)),
        ("sort", {"variance": "newey_west"}, (0, 2, 0)),
    ],
)
def test_a_change_leaves_the_stages_that_do_not_read_it(workspace, model, change, redone):
    run_with(workspace, model, {"one": base_of(model)})
    summary, _ = run_with(workspace, model, {"one": base_of(model) | change})
    assert (summary.periods_fitted, summary.windows_fitted, summary.forecasts_fitted) == redone


@pytest.mark.parametrize("declared", [(), ("weight",)])
def test_a_study_sees_weights_only_if_its_keys_cover_them(workspace, monkeypatch, declared):
    @dataclass(frozen=True, kw_only=True)
    class Weighing(MODELS["fama_macbeth"]):
        @property
        def reads(self):
            return replace(super().reads, columns=declared)

        def fit_period(self, section):
            total = {"portfolio": ["weight"], "value": [np.nansum(section.weights)], "n_entities": [1]}
            return replace(super().fit_period(section), tables={"portfolio_returns": pl.DataFrame(total)})

    monkeypatch.setitem(MODELS, "weighing", Weighing)
    totals = []
    for scale in (1, 2):
        workspace.write(ROWS.with_columns(pl.col("market_cap") * scale))
        workspace.configure({"one": {"model": "weighing"}}, weight="market_cap").run()
        totals += workspace.rows("SELECT max(value) FROM portfolio_returns")[0]
    assert totals[1] == pytest.approx(2 * totals[0])
    assert (totals[0] > 0) == bool(declared)


def test_a_latent_study_without_quantiles_takes_its_estimators_quantile(workspace, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class OneQuantile(LatentStudy):
        produces = latent_results("One quantile")
        estimator: qf.QFA

    monkeypatch.setitem(MODELS, "one_quantile", OneQuantile)
    _, own = run_with(workspace, "one_quantile", {"one": {"quantile": 0.25, "n_factors": 1}})
    _, usual = run_with(workspace, "qfa", {"one": {"quantiles": [0.25], "n_factors": 1}})
    assert_identical(own, usual)
