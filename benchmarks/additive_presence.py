"""The additive model's tests on real returns, with up to two real characteristics and two random ones.

Each replication fits a random stretch of a file. One random characteristic is drawn anew in each period, and the other
once for each stock. The table has the shares of 5% tests that reject. The hardest case is `--characteristics fixed` in
a tail: the stocks' unequal volatilities are then left in the errors.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import quantfactor as qf

NAMES = ("momentum", "volatility", "redrawn", "fixed")


def rejections(
    panel: qf.Panel, model: qf.AdditiveQuantile | qf.AdditiveMean, names: Sequence[str], window: int, replications: int
) -> None:
    y = np.array([section.values for section in panel.sections])
    z = np.array([section.regressors for section in panel.sections])
    columns = [NAMES.index(name) for name in names]
    rng, found = np.random.default_rng(0), []
    for _ in range(replications):
        first = rng.integers(len(y) - window + 1)
        random = rng.uniform(-0.5, 0.5, (window, y.shape[1], 2))
        random[:, :, 1] = random[0, :, 1]
        characteristics = np.concatenate([z[first : first + window], random], axis=2)[:, :, columns]
        try:
            fit = model.fit(qf.Panel.from_arrays(y[first : first + window], characteristics, names=names))
        except qf.FitError:
            continue
        found.append([fit.significance()["share_significant"][1:-1], fit.presence_test.p_value[:-1] < 0.05])
    print(f"{len(found)} fits of {window} periods\n{'':18}" + "".join(f"{name:>12}" for name in names))
    for test, rates in zip(("t, in each period", "presence"), np.mean(found, axis=0), strict=True):
        print(f"{test:18}" + "".join(f"{rate:12.1%}" for rate in rates), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a wide file of stocks' prices or returns, with no gaps")
    parser.add_argument("--values", default="prices", choices=["prices", "returns"])
    parser.add_argument("--quantile", type=float, help="by default the mean model is fitted")
    parser.add_argument("--characteristics", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--window", type=int, default=52)
    parser.add_argument("--replications", type=int, default=200)
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=qf.DataWarning):
        panel = qf.read(options.file, values=options.values, derive=NAMES[:2])
    model = qf.AdditiveQuantile(options.quantile) if options.quantile else qf.AdditiveMean()
    rejections(panel.select(NAMES[:2]), model, options.characteristics, options.window, options.replications)


if __name__ == "__main__":
    main()
