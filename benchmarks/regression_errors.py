"""How often the 95% intervals of `qf.quantile_regression` cover a true slope, with errors whose spread varies."""

import argparse

import numpy as np
from scipy import stats

import quantfactor as qf

_N_CLUSTERS, _CLUSTER_SIZE = 50, 10


def coverage(
    quantile: float, shared: float, method: str, replications: int, *, clustered: bool, spread: float
) -> float:
    """`shared` is the part of the variance of the regressor's and the errors' normal scores that a cluster shares.

    The weights are log-normal, and `spread` is the standard deviation of their logs.
    """
    rng, covered = np.random.default_rng(0), []
    labels = np.repeat(np.arange(_N_CLUSTERS), _CLUSTER_SIZE)
    truth = 1 + stats.t.ppf(quantile, 4)
    for _ in range(replications):
        common, own = rng.normal(size=(2, _N_CLUSTERS))[:, labels], rng.normal(size=(2, len(labels)))
        x, level = stats.norm.cdf(np.sqrt(shared) * common + np.sqrt(1 - shared) * own)
        y, weights = x + (1 + x) * stats.t.ppf(level, 4), rng.lognormal(0, spread, len(x))
        errors = {"std_errors": method, "clusters": labels if clustered else None, "draws": 199}
        fit = qf.quantile_regression(x[:, None], y, quantile, weights, intercept=True, **errors)
        lower, upper = fit.coef_frame()["lower", "upper"].row(1)
        covered.append(lower <= truth <= upper)
    return float(np.mean(covered))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    replications = parser.parse_args().replications
    print(f"{'rows':12}{'errors':12}{'clusters':10}    0.05     0.5  0.5, weighted")
    for shared, clustered in ((0.0, False), (0.5, False), (0.5, True)):
        for method in ("kernel", "bootstrap"):
            cases = ((0.05, 0.0), (0.5, 0.0), (0.5, 1.5))
            rates = [coverage(q, shared, method, replications, clustered=clustered, spread=w) for q, w in cases]
            label = f"{'dependent' if shared else 'independent':12}{method:12}{'given' if clustered else '':10}"
            print(label + "".join(f"{rate:8.1%}" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
