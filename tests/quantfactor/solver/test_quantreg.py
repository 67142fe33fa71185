"""The solver agrees with R's quantreg, whose output reference/quantreg.R wrote."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from quantfactor.solver import quantile_regression

REFERENCE = Path(__file__).parent / "reference"
TERMS = ["intercept", "size", "value", "momentum", "rare"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("response", ["smooth", "tied"])
def test_losses_and_coefficients(response, weighted):
    data = pl.read_csv(REFERENCE / "data.csv").with_columns(intercept=1.0)
    expected = pl.read_csv(REFERENCE / "fits.csv").filter(response=response, weighted=weighted)
    assert expected.height == 6
    fit = quantile_regression(data[TERMS], data[response], expected["quantile"], data["weight"] if weighted else None)
    np.testing.assert_allclose(fit.loss, expected["loss"], rtol=1e-12)
    np.testing.assert_allclose(fit.coef, expected[TERMS].to_numpy(), rtol=1e-10, atol=1e-12)
