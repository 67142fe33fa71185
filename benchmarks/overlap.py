"""Tests and intervals on moving averages: how often a true null is rejected at 5%, with and without the allowance."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

import quantfactor as qf
from quantfactor.arrays import Floats
from quantfactor.results.averaging import moving_average

Sets = Callable[[np.random.Generator, int], tuple[Floats, Floats]]
_MODELS = {
    "pca": qf.PCA(n_factors=2),
    "cqfm": qf.CQFM(n_factors=2),
    "qfa, 0.5": qf.QFA(0.5, n_factors=2),
    "interactive_mean": qf.InteractiveMean(n_factors=1),
    "interactive_quantile, 0.5": qf.InteractiveQuantile(0.5, n_factors=1),
    "interactive_quantile, 0.1": qf.InteractiveQuantile(0.1, n_factors=1),
}


def averaged(values: Floats, span: int) -> qf.Panel:
    plain = qf.Preparation(outliers=False, impute=False, standardize=False, average=span)
    return plain.apply(qf.Panel.from_arrays(values)).panel


def series(n_periods: int, width: int, rng: np.random.Generator, span: int) -> tuple[Floats, Floats]:
    first, second = (moving_average(rng.standard_t(5, (n_periods, width)), span) for _ in range(2))
    return first, second


def fitted(n_periods: int, width: int, rng: np.random.Generator, span: int) -> tuple[Floats, Floats]:
    """The principal components of two independent panels of 100 series that have no factor."""
    model = qf.PCA(n_factors=width)
    first, second = (model.fit(averaged(rng.standard_t(5, (n_periods, 100)), span)).factors for _ in range(2))
    return first, second


def comparisons(title: str, draw: Sets, span: int, replications: int) -> None:
    rng, rates = np.random.default_rng(0), []
    for _ in range(replications):
        sets = draw(rng, span)
        wilks = [qf.canonical_correlations(*sets, average=each).n_significant > 0 for each in (1, span)]
        rates.append([*wilks, *(qf.regress_factors(*sets, average=each).share_significant() for each in (1, span))])
    print(f"{title:38}{span:8}" + "".join(f"{rate:9.1%}" for rate in np.mean(rates, axis=0)), flush=True)


def intervals(name: str, span: int, replications: int) -> None:
    """Two factors, of which an interactive model observes one. The true loadings are rotated onto the fit's."""
    rng, model, misses = np.random.default_rng(0), _MODELS[name], []
    for _ in range(replications):
        factors, loadings = rng.normal(size=(250, 2)), rng.normal(size=(100, 2))
        panel = averaged(2 * factors @ loadings.T + rng.standard_t(5, (250, 100)), span)
        truth = 2 * moving_average(factors, span)[span - 1 :]
        observed = [truth[:, :1]] if name.startswith("interactive") else []
        own = []
        for each in (qf.Panel.from_arrays(np.array([section.values for section in panel.sections])), panel):
            fit = model.fit(each, *observed)
            design = np.column_stack([*([np.ones(len(truth)), *observed] if observed else []), fit.factors])
            wanted = np.linalg.lstsq(design, truth @ loadings.T)[0].T
            own.append(np.abs(fit.loadings - wanted[:, -fit.n_factors :]) > 1.96 * fit.loadings_std_error)
            if observed:
                own.append(np.abs(fit.coef[:, 1] - wanted[:, 1]) > 1.96 * fit.coef_std_error[:, 1])
        misses.append([each.mean() for each in (own[::2] + own[1::2] if observed else own)])
    print(f"{name:38}{span:8}" + "".join(f"{rate:9.1%}" for rate in np.mean(misses, axis=0)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000, help="of each comparison")
    parser.add_argument("--panels", type=int, default=5, help="for each model's intervals")
    options = parser.parse_args()
    print(f"{'':46}{'Wilks':>18}{'slopes':>18}\n{'':39}average" + "  without     with" * 2)
    for words, draw, share in (("series", series, 1), ("fitted factors", fitted, 0.5)):
        for n_periods, width, spans in ((250, 5, (2, 5, 12)), (250, 1, (2, 12)), (60, 3, (2, 3))):
            for span in spans:
                title = f"{width} and {width} {words}, {n_periods} periods"
                comparisons(title, partial(draw, n_periods, width), span, int(share * options.replications))
    print(f"\n{'':46}{'loadings':>18}{'slopes':>18}")
    for name in _MODELS if options.panels else ():
        for span in (2, 5):
            intervals(name, span, options.panels)


if __name__ == "__main__":
    main()
