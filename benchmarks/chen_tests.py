"""How often the 5% tests of QR-PCA and IPCA reject: `python -m benchmarks.chen_tests`.

"signs" multiplies each of the last months of real returns by a random sign, so that no characteristic earns anything
on average. "designs" simulates returns with a common movement that the factors leave out. "terms" is the joint tests,
"ipca" is IPCA's tests, and "cost" is the share of a window's time that `alpha_time_test` takes.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import quantfactor as qf
from quantfactor.models.qr_pca.components import principal_components
from quantfactor.models.qr_pca.study import QRPCAStudy
from quantfactor.models.qr_pca.time_test import alpha_time_test
from quantfactor.study.base import run_window
from quantfactor.study.stages import as_window

MONTHLY = Path("../shared/data/stocks/sp500_monthly_returns.csv")
DERIVE = ["momentum", "reversal", "volatility", "ewma_volatility", "beta"]
PARTS = ("signs", "designs", "terms", "ipca", "cost")
LEVEL = 0.05

Make = Callable[[np.random.Generator], qf.Panel]


def real_panel(path: Path) -> qf.Panel:
    with warnings.catch_warnings(action="ignore", category=qf.DataWarning):
        return qf.Panel.from_wide(pl.read_csv(path, try_parse_dates=True, infer_schema_length=None), derive=DERIVE)


def with_signs(random: np.random.Generator, panel: qf.Panel, n_periods: int = 60, premium: float = 0.0) -> qf.Panel:
    """`premium` is then added to each month's return, times the rank of reversal."""
    column = panel.names.index("reversal")
    sections = [
        replace(each, values=random.choice([-1, 1]) * each.values + premium * each.regressors[:, column])
        for each in panel.sections[-n_periods:]
    ]
    return replace(panel, sections=tuple(sections))


def with_noise(random: np.random.Generator, panel: qf.Panel, n_periods: int, loading: float = 0.0) -> qf.Panel:
    """A random stretch of months, with reversal, volatility and a random characteristic.

    A stock's beta on the mean return rises by `loading` times that characteristic.
    """
    first = random.integers(len(panel.sections) - n_periods + 1)
    sections = panel.select(["reversal", "volatility"]).sections[first : first + n_periods]
    y = np.array([each.values for each in sections])
    noise = random.uniform(-0.5, 0.5, y.shape)
    z = np.dstack([[each.regressors for each in sections], noise])
    return qf.Panel.from_arrays(y + loading * noise * np.nanmean(y, axis=1, keepdims=True), z)


def simulated(
    random: np.random.Generator,
    n_periods: int = 60,
    sharpe: float = 0.5,
    second: float = 2.0,
    persistence: float = 0.0,
    alpha: float = 0.0,
    bend: float = 0.0,
    gaps: float = 0.0,
    rest: float = 1.0,
    n_entities: int = 100,
) -> qf.Panel:
    """Returns with t(3) errors. The constant and z1 are the loadings of two factors, whose means are `sharpe`.

    The factors' standard deviations are 4 and `second`. The slopes of z2, z3 and z4 move too, by `rest` times 1, 0.8
    and 0.6, and that of z3 has the mean `alpha`. `bend` adds z1² to the second loading, and z3 is constant in a share
    `gaps` of the periods.
    """
    shocks = random.standard_normal((n_periods, 5))
    for at in range(1, n_periods):
        shocks[at] = persistence * shocks[at - 1] + np.sqrt(1 - persistence**2) * shocks[at]
    scales = [4, second, rest, 0.8 * rest, 0.6 * rest]
    slopes = (shocks + np.array([sharpe, sharpe, 0, 0, 0])) * scales + [0, 0, 0, alpha, 0]
    z = random.standard_normal((n_periods, n_entities, 4))
    z[random.random(n_periods) < gaps, :, 2] = 0
    y = slopes[:, :1] + np.einsum("tij,tj->ti", z, slopes[:, 1:]) + bend * slopes[:, 1:2] * z[:, :, 0] ** 2
    return qf.Panel.from_arrays(y + random.standard_t(3, y.shape), z)


def fits(model: Any, make: Make, count: int) -> Iterator[Any]:
    for seed in range(count):
        yield replace(model, seed=seed).fit(make(np.random.default_rng([1, seed])))


def show(label: str, p_values: Sequence[Any]) -> None:
    rates = np.atleast_1d((np.array(p_values) <= LEVEL).mean(axis=0))
    print(f"  {label:<58}{len(p_values):>6}" + "".join(f"{rate:>9.1%}" for rate in rates), flush=True)


def signs(panel: qf.Panel, count: int) -> None:
    flipped = partial(with_signs, panel=panel)
    print("Real months with random signs: alpha_test")
    show("median", [fit.alpha_test.p_value for fit in fits(qf.QRPCA(bootstrap=99), flipped, count // 5)])
    print("The same: alpha_time_test")
    for label, model, make in (
        ("median", qf.QRPCA(), flipped),
        ("median, 3 factors", qf.QRPCA(n_factors=3), flipped),
        ("median, 24 months", qf.QRPCA(), partial(flipped, n_periods=24)),
        ("median, splines", qf.QRPCA(basis="spline", degree=1), flipped),
        ("mean", qf.RegressedPCA(), flipped),
        ("false: reversal earns 2% a month, median", qf.QRPCA(), partial(flipped, premium=0.02)),
    ):
        show(label, [fit.alpha_time_test.p_value for fit in fits(model, make, count)])


def designs(count: int) -> None:
    print("Simulated, at the median with 2 factors: alpha_time_test, and that without a warning")
    for label, settings in {
        "factors' means of 0.5 standard deviations": {},
        "means of 2": {"sharpe": 2},
        "a weak second factor": {"second": 1.4},
        "12 periods": {"n_periods": 12},
        "autocorrelation 0.3": {"persistence": 0.3},
        "autocorrelation 0.3, 24 periods": {"persistence": 0.3, "n_periods": 24},
        "z3 is constant in half the periods": {"gaps": 0.5},
        "means of 2, and the second factor tied with the rest": {"sharpe": 2, "second": 1.05},
        "false: alpha of 0.5": {"alpha": 0.5},
        "false: alpha of 1": {"alpha": 1.0},
    }.items():
        found = fits(qf.QRPCA(n_factors=2), partial(simulated, **settings), count)
        pairs = [(fit.alpha_time_test.p_value, "reject wrongly" in (fit.message or "")) for fit in found]
        show(label, [(p_value, 1.0 if is_warned else p_value) for p_value, is_warned in pairs])


def terms(count: int) -> None:
    print("Polynomial(2) with 2 factors and 10 periods: linear loadings, linear alpha, z2 and z3 in no loading")
    median, mean = (kind(n_factors=2, basis="polynomial", bootstrap=99) for kind in (qf.QRPCA, qf.RegressedPCA))
    for label, model, settings in (
        ("median", median, {}),
        ("mean", mean, {}),
        ("mean, fitted with a third factor", replace(mean, n_factors=3), {}),
        ("median; the first is false: z1² in a loading", median, {"bend": 0.05}),
    ):
        found = fits(model, partial(simulated, n_periods=10, n_entities=500, rest=0.0, **settings), count)
        tests = ((fit.linearity_test(), fit.linearity_test(of="alpha"), fit.joint_test(["z2", "z3"])) for fit in found)
        show(label, [[test.p_value for test in each] for each in tests])


def ipca(panel: qf.Panel | None, count: int) -> None:
    print("IPCA with 2 factors: alpha, and z4 in no loading")
    model = qf.IPCA(n_factors=2, bootstrap=99)
    for label, settings in {
        "factors' means of 0.5 standard deviations": {},
        "no other common movement": {"rest": 0.0},
        "24 periods": {"n_periods": 24},
        "autocorrelation 0.3": {"persistence": 0.3},
        "z3 is constant in half the periods": {"gaps": 0.5},
        "the first is false: alpha of 0.5": {"alpha": 0.5},
        "the first is false: alpha of 5": {"alpha": 5.0},
    }.items():
        found = fits(model, partial(simulated, **settings), count)
        show(label, [(fit.alpha_test.p_value, fit.tests[-1].p_value) for fit in found])
    if panel:
        found = fits(model, partial(with_signs, panel=panel), count)
        show("real months with random signs", [fit.alpha_test.p_value for fit in found])
        print("The same on real months: a random characteristic is in no loading")
        for label, settings in {"60 months": (60, 0.0), "24 months": (24, 0.0), "false: 0.3": (60, 0.3)}.items():
            found = fits(model, partial(with_noise, panel=panel, n_periods=settings[0], loading=settings[1]), count)
            show(label, [fit.tests[-1].p_value for fit in found])


def cost(panel: qf.Panel) -> None:
    study = QRPCAStudy(estimator=qf.QRPCA(), quantiles=(0.5,), forecast=False)
    whole = as_window(study.fit_period, panel.sections)
    windows = [
        replace(whole, dates=whole.dates[at : at + 60], periods=whole.periods[at : at + 60], is_newest=False)
        for at in range(len(whole.dates) - 59)
    ]
    start = time.process_time()
    for window in windows:
        run_window(study, window)
    middle = time.process_time()
    each = [window.stack("coefficients")[:, 0] for window in windows]
    pairs = [(coefficients, principal_components(coefficients, 1)) for coefficients in each]
    again = time.process_time()
    for pair in pairs:
        alpha_time_test(*pair)
    own, total = (1e3 * seconds / len(windows) for seconds in (time.process_time() - again, middle - start))
    print(f"A window of 60 months takes {total:.2f} ms at one quantile, of which alpha_time_test is {own:.2f} ms.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--replications", type=int, default=500, help="of each row; fewer where each has a bootstrap")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--returns", type=Path, default=MONTHLY, help="a wide file of monthly returns")
    options = parser.parse_args()
    count, panel = max(options.replications, 5), real_panel(options.returns) if options.returns.is_file() else None
    if panel is None:
        print(f"Skipping the real returns: there is no {options.returns}. Give the file with --returns.")
    with threadpool_limits(1):
        if panel and "signs" in options.parts:
            signs(panel, count)
        if "designs" in options.parts:
            designs(count)
        if "terms" in options.parts:
            terms(2 * count // 5)
        if "ipca" in options.parts:
            ipca(panel, 2 * count // 5)
        if panel and "cost" in options.parts:
            cost(panel)


if __name__ == "__main__":
    main()
