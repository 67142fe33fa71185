"""How low the search for the least check loss gets, and what it does not depend on: `python -m benchmarks.minima`.

The peers are two R packages, each with its own start and defaults: Ando's PDMIF for the interactive model, and HDRFA
for QFA. Each is skipped unless it is installed.
"""

import argparse
import subprocess
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.speed import quantreg
from benchmarks.speed.timing import least_time
from quantfactor import QFA, InteractiveQuantile, Panel
from quantfactor.arrays import Floats

PARTS = ("peers", "units", "counts")
QUANTILES = (0.05, 0.5, 0.95)
N_PERIODS, N_STOCKS, N_FACTORS = 120, 100, 3


def monthly_panels(data: Path, count: int) -> Iterator[tuple[Floats, Floats]]:
    """Returns of random stocks, and French's three factors. Each panel ends five years before the one before it."""
    stocks = pl.read_csv(data / "stocks/sp500_monthly_returns.csv", infer_schema_length=None)
    lines = (line.split(",") for line in (data / "french/F-F_Research_Data_Factors.CSV").read_text().splitlines())
    french = {cells[0]: cells[1:4] for cells in lines}
    observed = np.array([french[day[:4] + day[5:7]] for day in stocks["date"]], np.float64) / 100
    returns = stocks.drop("date").to_numpy()
    for number in range(count):
        chosen = np.sort(np.random.default_rng([0, number]).choice(returns.shape[1], N_STOCKS, replace=False))
        months = slice(len(returns) - N_PERIODS - 60 * number, len(returns) - 60 * number)
        yield returns[months, chosen], observed[months]


def is_installed(package: str) -> bool:
    command = ["Rscript", "-e", f'loadNamespace("{package}")']
    return bool(quantreg.versions()) and not subprocess.run(command, capture_output=True, check=False).returncode


def against_peers(data: Path, count: int) -> None:
    for package, model in (("PDMIF", InteractiveQuantile), ("HDRFA", QFA)):
        installed = is_installed(package)
        print(f"\n{model.__name__}, {f'against {package}' if installed else f'alone: {package} is not installed'}")
        for quantile in QUANTILES:
            for number, (values, observed) in enumerate(monthly_panels(data, count), 1):
                arguments = (Panel.from_arrays(values), observed)[: 1 if model is QFA else 2]
                seconds, fit = least_time(partial(model(quantile, n_factors=N_FACTORS).fit, *arguments), 1)
                line = f"quantile {quantile:<4}  panel {number}  loss {fit.loss:8.3f}  {1e3 * seconds:4.0f} ms"
                if installed:
                    peer = quantreg.run("minima", (values, observed), package, N_PERIODS, quantile, N_FACTORS)[package]
                    line += f"  {fit.loss / peer.losses[0] - 1:+7.2%}  {peer.seconds / seconds:3.0f} times as fast"
                agreeing = [
                    f"  agreeing starts: {row.estimate:.0f}" for row in fit.statistics if row.name == "starts_agreeing"
                ]
                print(line + "".join(agreeing), flush=True)


def in_other_units(data: Path) -> None:
    prices = pl.read_csv(data / "stocks/sp500_daily_prices.csv.gz", infer_schema_length=None).drop("date").to_numpy()
    values = (prices[1:] / prices[:-1] - 1)[-250:]
    forms = {
        "decimals": (values, 0.05, 1),
        "percent": (100 * values, 0.05, 100),
        "from price changes": ((np.diff(prices, axis=0) / prices[:-1])[-250:], 0.05, 1),
        "stocks in reverse": (values[:, ::-1], 0.05, 1),
        "-y at 0.95": (-values, 0.95, 1),
    }
    for model in (InteractiveQuantile, QFA):
        print(f"\n{model.__name__} at 0.05, on the last 250 days")
        fits = {name: model(quantile).fit(Panel.from_arrays(each)) for name, (each, quantile, _) in forms.items()}
        for name, fit in fits.items():
            line = f"{name:<18} {fit.n_factors} factors  loss {fit.loss / forms[name][2]:.9f}"
            if fit.n_factors == fits["decimals"].n_factors:
                line += (
                    f"  factors differ by {np.abs(np.abs(fit.factors) - np.abs(fits['decimals'].factors)).max():.0e}"
                )
            print(line, flush=True)
        print(fits["decimals"].message or "")


def spare_factors(replications: int = 10, most: int = 4) -> None:
    """The rule's choice, beside what its criterion would choose from the least loss of each count."""
    size = N_PERIODS * N_STOCKS / (N_PERIODS + N_STOCKS)
    by_rule, by_least_loss = Counter[int](), Counter[int]()
    for rng in np.random.default_rng(0).spawn(replications):
        market = rng.normal(size=(N_PERIODS, 1)) * rng.normal(1, 0.3, N_STOCKS)
        panel = Panel.from_arrays(market + rng.standard_t(4, market.shape))
        by_rule[InteractiveQuantile(0.05, max_factors=most).fit(panel).n_factors] += 1
        losses = [InteractiveQuantile(0.05, n_factors=count).fit(panel).loss for count in range(most + 1)]
        by_least_loss[int(np.argmin(np.log(losses) + np.arange(most + 1) * np.log(size) / size))] += 1
    print(f"\nOne factor and t(4) errors, at 0.05: the times that each count of up to {most} is chosen")
    print(f"by the rule {dict(sorted(by_rule.items()))}, at the least loss {dict(sorted(by_least_loss.items()))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="has the folders stocks and french")
    parser.add_argument("--panels", type=int, default=5, choices=range(1, 6), help="of monthly returns")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    options = parser.parse_args()
    if not options.data.is_dir() and {"peers", "units"} & set(options.parts):
        parser.error(f"there is no folder {options.data}. Give it with --data, or run only --parts counts.")
    with threadpool_limits(1):
        if "peers" in options.parts:
            against_peers(options.data, options.panels)
        if "units" in options.parts:
            in_other_units(options.data)
        if "counts" in options.parts:
            spare_factors()


if __name__ == "__main__":
    main()
