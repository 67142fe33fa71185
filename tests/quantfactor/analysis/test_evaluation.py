"""Equations 22 to 30, against a loop over portfolios and periods."""

import numpy as np
import pytest

import quantfactor as qf

RANDOM = np.random.default_rng(0)
FACTORS = 0.5 + RANDOM.standard_normal((40, 3)) * [1, 1e-3, 50]
RETURNS = 0.1 + FACTORS / FACTORS.std(axis=0) @ RANDOM.standard_normal((3, 9)) * 0.01 + RANDOM.standard_normal((40, 9))
HOLED = np.where(RANDOM.random(RETURNS.shape) < 0.1, np.nan, RETURNS)


def regress(y, x):
    known = ~np.isnan(y)
    return np.linalg.lstsq(np.column_stack([np.ones(len(x)), x])[known], y[known])[0]


def three_shares(returns, fitted):
    errors, squares = (returns - fitted) ** 2, returns**2
    return [1 - np.mean(np.nansum(errors, axis=axis) / np.nansum(squares, axis=axis)) for axis in (None, 0, 1)]


def naive(factors, returns, training):
    coefficients = np.array([regress(column, factors) for column in returns.T])
    common = factors @ coefficients[:, 1:].T
    predictions = []
    for seen in range(training, len(returns)):
        betas = np.array([regress(column[:seen], factors[:seen])[1:] for column in returns.T])
        predictions.append(betas @ np.linalg.lstsq(betas, np.nanmean(returns[:seen], axis=0))[0])
    pairs = [(returns, coefficients[:, 0] + common), (returns, common), (returns[training:], np.array(predictions))]
    return [share for pair in pairs for share in three_shares(*pair)]


@pytest.mark.parametrize("returns", [RETURNS, HOLED], ids=["balanced", "unbalanced"])
@pytest.mark.parametrize("training", [None, 12])
def test_the_nine_measures_for_each_number_of_factors(returns, training):
    statistics = qf.evaluate(FACTORS, portfolios=returns, training_periods=training).statistics
    for count in (1, 2, 3):
        found = statistics.filter(term=str(count)).sort("method")
        assert found["method"].to_list() == [f"equation_{number}" for number in range(22, 31)]
        assert found["estimate"].to_list() == pytest.approx(
            naive(FACTORS[:, :count], returns, training or 20), abs=1e-8
        )


def test_r2_on_other_factors_is_centred_and_uses_the_shared_periods():
    other = np.where(np.arange(40) < 5, np.nan, FACTORS[:, 0] + RETURNS[:, 0])
    expected = [np.corrcoef(factor[5:], other[5:])[0, 1] ** 2 for factor in FACTORS.T]
    result = qf.evaluate(FACTORS, mean_factors=other, observed_factors=FACTORS[:, ::-1] + 7)
    assert result.statistics["estimate"].to_list() == pytest.approx([*expected, np.mean(expected), 1, 1, 1, 1])
    assert "r2_on_mean_factors" in result.summary()


def test_what_cannot_be_measured_is_named_and_the_rest_is_kept():
    result = qf.evaluate(FACTORS, portfolios=RETURNS[:, :2])
    assert not result.statistics["name"].str.contains("predictive").any() and len(result.statistics) == 18
    assert "needs more portfolios" in result.message
    with pytest.raises(qf.FitError, match="4 periods shared with the factors are too few for 3 regressors"):
        qf.evaluate(FACTORS[:4], portfolios=RETURNS[:4])
    with pytest.raises(qf.InputError, match="the factors' 40 periods"):
        qf.evaluate(FACTORS, portfolios=RETURNS[1:])
