"""Small versions of the paper's tables, from the samples that benchmarks/chen_tables.py begins with."""

from functools import partial

import numpy as np
import pytest

from benchmarks import chen_tables as tables
from quantfactor import QRPCA, Polynomial
from quantfactor.simulate.chen import heavy_tails, volatility_factor, zero_intercept


def averages(design, count, mean=False):
    return np.mean([tables.estimate(sample, mean) for sample in tables.samples(design, count, 0)], axis=0)


@pytest.mark.parametrize(("row", "count"), [((1, 100, 50), 20), ((3, 500, 10), 60)])
def test_heavy_tails_as_in_tables_1_and_2(row, count):
    ratio, threshold, *_, error = averages(partial(heavy_tails, *row[1:], row[0]), count)
    assert min(ratio, threshold) >= 0.95
    assert error <= tables.MOST_ABOVE * tables.HEAVY_TAILS[row][0][-1]


def test_the_mean_version_fails_under_cauchy_errors_as_in_table_1():
    assert averages(partial(heavy_tails, 100, 10, 1), 20, mean=True)[1] <= 0.05


@pytest.mark.parametrize("row", [("M1", 0.5, 200, 50), ("M1", 0.25, 200, 50), ("M3", 0.25, 500, 50)])
def test_the_volatility_factor_as_in_tables_3_and_4(row):
    ratio, threshold, *_, error = averages(partial(volatility_factor, *row[2:], *row[:2]), 20)
    assert min(ratio, threshold) >= 0.95
    assert error <= tables.MOST_ABOVE * tables.VOLATILITY_FACTOR[row][-1]


@pytest.mark.parametrize("quantile", [0.25, 0.5])
@pytest.mark.parametrize("errors", ["M1", "M2", "M3", None])
def test_the_stated_truth_is_the_quantile_of_the_returns(errors, quantile):
    sample = volatility_factor(2000, 20, errors, quantile) if errors else zero_intercept(2000, 20, quantile)
    below = []
    for section, factors in zip(sample.panel.sections, sample.factors, strict=True):
        x = np.column_stack([np.ones(2000), Polynomial(2).expand(section.regressors)])
        below.append(section.values < x @ (sample.alpha + sample.loadings @ factors))
    assert np.mean(below) == pytest.approx(quantile, abs=0.015)


def test_the_size_and_power_of_table_5():
    def rate(quantile, count):
        drawn = tables.samples(partial(zero_intercept, 200, 10, quantile), count, 0)
        return np.mean([tables.rejects(sample, 39, number) for number, sample in enumerate(drawn)])

    assert tables.SIZES[0] <= rate(0.5, 200) <= tables.SIZES[1]
    assert rate(0.6, 30) >= 0.75


def test_the_loading_test_finds_the_characteristics_that_load():
    model = QRPCA(n_factors=2, basis=Polynomial(2), bootstrap=39)
    fits = [model.fit(sample.panel) for sample in tables.samples(partial(heavy_tails, 200, 10), 30, 0)]
    absent, *present = np.mean([[test.p_value <= 0.05 for test in fit.tests[-3:]] for fit in fits], axis=0)
    assert absent <= 0.15 and present == [1, 1]
