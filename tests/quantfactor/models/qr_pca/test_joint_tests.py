from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantfactor import QRPCA, BSpline, InputError, Panel, Polynomial, RegressedPCA
from quantfactor.models.sieve.hypotheses import linearities

MODEL = RegressedPCA(n_factors=1, basis=Polynomial(2), bootstrap=99)


def panel(scale=1.0):
    """z1 bends the loading, z2 is straight in it, and z3 bends the intercept."""
    random = np.random.default_rng(0)
    z = random.uniform(-0.5, 0.5, (10, 200, 3))
    y = random.standard_normal((10, 1)) * (2 + z[..., 0] + 8 * z[..., 0] ** 2 + 2 * z[..., 1]) + 4 * z[..., 2] ** 2
    return Panel.from_arrays(scale * (y + random.standard_normal(y.shape)), z)


@pytest.mark.parametrize("of", ["alpha", "loadings"])
def test_a_joint_test_is_the_share_of_draws_as_far_from_the_estimate_as_zero_is(of):
    fit = replace(MODEL, joint_tests={"mine": ["z2^2", "z3"]}).fit(panel())
    value, drawn = getattr(fit, of)[[4, 5]], getattr(fit.draws, of)[:, [4, 5]]
    expected = (1 + sum(np.sum((draw - value) ** 2) >= np.sum(value**2) for draw in drawn)) / 100
    test = fit.joint_test(["z3", "z2^2"], of)
    assert (test.term, test.p_value, test.estimate) == ("z2^2, z3", expected, pytest.approx(np.sum(value**2)))
    assert fit.statistics_frame().filter(name=f"{of}_joint")["term", "p_value"].rows() == [("mine", expected)]
    assert fit.linearity_test(of=of).p_value == fit.joint_test(["z1^2", "z2^2", "z3^2"], of).p_value


@pytest.mark.parametrize("basis", [Polynomial(2), BSpline(2, 0), BSpline(1, [0.1])])
def test_linearity_is_rejected_where_a_curve_bends_in_any_units(basis):
    fit, percent = (replace(MODEL, basis=basis).fit(panel(scale)) for scale in (1, 100))
    assert [fit.linearity_test(name).p_value <= 0.01 for name in (None, "z1", "z2", "z3")] == [True, True, False, False]
    assert [fit.linearity_test(name, "alpha").p_value <= 0.01 for name in ("z2", "z3")] == [False, True]
    assert [test.p_value for test in percent.joint_tests] == [test.p_value for test in fit.joint_tests]
    assert "p = 0.010  z1 enters the loadings linearly" in fit.summary()


@pytest.mark.parametrize("basis", [BSpline(1, 2), BSpline(3, 0), BSpline(3, [-0.3, 0.1]), Polynomial(4)])
@pytest.mark.parametrize("stretch", [1, 7])
def test_the_restrictions_of_linearity_hold_for_a_line_and_for_nothing_else(basis, stretch):
    z = np.random.default_rng(1).uniform(-0.5, 0.5, (3, 100, 2)) * [1, stretch]
    fit = RegressedPCA(n_factors=1, basis=basis).fit(Panel.from_arrays(z @ [1, -2] * [[1], [2], [4]], z))
    rows = np.vstack([*linearities(fit.design, fit.names, np.full(len(fit.terms), True)).values()])
    assert_allclose(rows @ fit.loadings, 0, atol=1e-10)
    assert_allclose(rows @ rows.T, np.eye(len(fit.terms) - 3), atol=1e-12)


def test_a_spline_takes_a_characteristic_for_its_terms():
    fit = QRPCA(n_factors=1, basis=BSpline(1, 1), bootstrap=9).fit(panel())
    whole = next(test for test in fit.tests if (test.name, test.term) == ("loadings", "z3"))
    assert (fit.joint_test("z3").term, fit.joint_test("z3").p_value) == ("z3[1], z3[2]", whole.p_value)
    assert np.isnan(fit.joint_test(fit.terms).p_value)


def test_a_test_that_cannot_be_made_is_refused_with_its_cure():
    fit = replace(MODEL, basis="linear").fit(panel())
    for call, cure in [
        (lambda: fit.joint_test(["z1", "z22"]), 'Did you mean "z2"'),
        (lambda: fit.joint_test([]), "Give at least one"),
        (lambda: fit.joint_test("z1", of="beta"), "alpha, loadings"),
        (fit.linearity_test, 'basis="polynomial"'),
        (RegressedPCA().fit(panel()).linearity_test, "bootstrap=True"),
        (lambda: RegressedPCA(joint_tests={"a": ["z1"]}), "Set bootstrap"),
        (lambda: replace(MODEL, joint_tests=["z1"]), "a table whose values"),
        (lambda: replace(MODEL, joint_tests={"a": ["z1^3"]}).fit(panel()), "no term of the basis"),
    ]:
        with pytest.raises(InputError, match=cure):
            call()
