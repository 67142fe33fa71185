"""IPCA against the package ipca, which reference/peer.py ran."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from quantfactor import IPCA, Panel
from tests.quantfactor.models.ipca.reference.panels import CASES, load
from tests.workspace import real_file

PEER = json.loads((Path(__file__).parent / "reference" / "peer.json").read_text())
# Ours stops at a step of 1e-8, and each step leaves most of the remaining distance.
TOLERANCE = 1e-6


@pytest.mark.parametrize("name", CASES)
def test_the_estimates_and_both_r_squared_are_the_packages(name):
    panel = Panel.from_arrays(*load(name, real_file))
    for count in CASES[name]:
        for alpha in (False, True):
            fit, expected = IPCA(n_factors=count, alpha=alpha).fit(panel), PEER[f"{name} {count} {alpha}"]
            assert fit.converged
            for key in ("loadings", "alpha", "factors"):
                assert_allclose(getattr(fit, key), expected[key], rtol=0, atol=TOLERANCE)
            assert_allclose([fit.total_r_squared, fit.predictive_r_squared], expected["r_squared"], rtol=0, atol=1e-8)
