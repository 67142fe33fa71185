"""The interface as a user meets it, through supported names alone. record.py stores it, and the tests compare."""

import inspect
import pkgutil
import re
from functools import cache

import numpy as np
import pytest

import quantfactor as qf
from quantfactor.simulate import simulate_market
from tests.workspace import toml

COMMANDS = ("demo", "init", "check", "run", "serve", "sql", "report", "status", "fetch")


def parameters(function):
    """The name, kind and default of each. A default that is an object is known only by its presence."""
    found = []
    for each in inspect.signature(function).parameters.values():
        is_plain = isinstance(each.default, bool | int | float | str | tuple | None)
        default = "required" if each.default is each.empty else repr(each.default) if is_plain else "optional"
        found.append([each.name, each.kind.name, default])
    return found


def call(name, *arguments, **keywords):
    return pkgutil.resolve_name(f"quantfactor.{name}")(*arguments, **keywords)


@cache
def objects():
    """One of each thing that the manual shows how to make, by a name of our own."""
    market = simulate_market(60, 40)
    panel = qf.Panel.from_frame(market.rows, value="ret", weight="market_cap")
    huang = call("simulate.huang.three_factors", n_periods=30, n_entities=20)
    ando_bai = call("simulate.ando_bai.scale_factor", n_entities=30, n_periods=40)
    additive = call("simulate.ma_linton_gao.simulate_additive", case=2, n_entities=100, n_periods=12)
    macro = call("simulate.macro.simulate_macro")
    made = {"market": market, "panel": panel, "huang": huang, "ando_bai": ando_bai, "additive": additive}
    made |= {"macro": macro, "chen": call("simulate.chen.heavy_tails", n_entities=40, n_periods=10)}
    for name, estimator, data in (
        ("QRPCA", qf.QRPCA(0.5, n_factors=1, bootstrap=9), panel),
        ("RegressedPCA", qf.RegressedPCA(n_factors=1, bootstrap=9), panel),
        ("AdditiveQuantile", qf.AdditiveQuantile(quantile=0.5, knots=1, bootstrap=99), additive.panel),
        ("AdditiveMean", qf.AdditiveMean(knots=1), additive.panel),
        ("InteractiveQuantile", qf.InteractiveQuantile(0.5, n_factors=1), ando_bai.panel),
        ("InteractiveMean", qf.InteractiveMean(n_factors=1), ando_bai.panel),
        ("CQFM", qf.CQFM(n_factors=2), huang.panel),
        ("QFA", qf.QFA(quantile=0.5, n_factors=2), huang.panel),
        ("RTS", qf.RTS(n_factors=2), huang.panel),
        ("PCA", qf.PCA(n_factors=2), huang.panel),
        ("PortfolioSort", qf.PortfolioSort("leverage", 3), panel),
        ("FamaMacBeth", qf.FamaMacBeth(), panel),
    ):
        made[name], made[f"{name} fit"] = estimator, estimator.fit(data)
    factors, others = made["PCA fit"].factors, made["RTS fit"].factors + np.sin(np.arange(60)).reshape(30, 2)
    sort, method = made["PortfolioSort fit"], qf.DiffusionIndex(lags=1)
    return made | {
        "QRPCA curve": made["QRPCA fit"].curve("leverage"),
        "QRPCA alpha_test": made["QRPCA fit"].alpha_test,
        "additive t_test": made["AdditiveQuantile fit"].t_test("z2", 1.5),
        "sort alphas": sort.alphas(np.sin(np.arange(len(panel.dates)))[:, None]),
        "fit_each": qf.PortfolioSort(n_portfolios=3).fit_each(panel),
        "quantile_regression": qf.quantile_regression(others, factors[:, 0]),
        "Preparation": qf.Preparation(),
        "prepared": qf.Preparation().apply(huang.panel),
        "DiffusionIndex": method,
        "diffusion forecast": method.forecast(others[:, 0], factors),
        "evaluate": qf.evaluate(factors, observed_factors=others),
        "canonical_correlations": qf.canonical_correlations(factors, others),
        "regress_factors": qf.regress_factors(factors, others),
        "cluster_entities": qf.cluster_entities(made["PCA fit"].loadings, ["a", "b"] * 10),
    }


def member(value):
    """A method's parameters; a frame's columns; an array's number of axes; or just that it is there."""
    if inspect.ismethod(value):
        return {"parameters": parameters(value)}
    if hasattr(value, "columns"):
        return {"columns": list(value.columns)}
    return {"ndim": value.ndim} if isinstance(value, np.ndarray) else {}


def flags(workspace, command):
    return sorted(set(re.findall(r"--[a-z][a-z-]+", workspace.command(command, "--help").stdout)))


def accepts(workspace, settings):
    """Whether a project's settings pass. They are checked before its files, which are absent."""
    workspace.project.write_text("".join(f"{key} = {toml(value)}\n" for key, value in settings.items()), "utf-8")
    with pytest.raises(qf.InputError) as refusal:
        workspace.run()
    return "absent.csv" in str(refusal.value)


def project(section, own):
    """A project that has the settings `own` at its top, in a dataset, or in a study of the model `section`."""
    # The run stops at the first dataset, so a `fetch` in the second is never tried.
    datasets = {"rates": {"files": ["absent.csv"]}, "stocks": {"files": ["absent.csv"]}}
    studies = {"other": {"dataset": "stocks", "model": "qfa", "window": 12}}
    if section == "top":
        return own | {"datasets": datasets}
    if section == "dataset":
        datasets["stocks"] |= own
    else:
        by = {"by": ["size"]} if section == "sort" else {}
        studies["own"] = {"dataset": "stocks", "model": section, "window": 120, **by, **own}
    return {"datasets": datasets, "studies": studies}


def columns(workspace):
    query = """
        SELECT table_name, list(column_name || ' ' || data_type ORDER BY ordinal_position)
        FROM information_schema.columns WHERE table_schema = 'main' GROUP BY ALL ORDER BY ALL
    """
    return dict(workspace.rows(query))
