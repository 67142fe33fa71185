import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantfactor import QRPCA, BSpline, FitError, InputError, Linear, Panel, Polynomial, RegressedPCA
from quantfactor.models.qr_pca.study import QRPCAStudy
from quantfactor.results.curves import RANK_GRID


def ranked(n_periods=8, n_entities=80):
    random = np.random.default_rng(0)
    z = random.uniform(-0.5, 0.5, (n_periods, n_entities, 2))
    return random.standard_normal((n_periods, n_entities)), z


@pytest.mark.parametrize(
    ("degree", "knots", "positions"), [(1, 1, [0]), (3, 0, []), (3, 3, [-0.25, 0, 0.25]), (2, [-0.4, 0.1], [-0.4, 0.1])]
)
def test_with_a_constant_the_terms_span_the_truncated_powers_and_have_mean_zero(degree, knots, positions):
    z = (np.arange(4000)[:, None] + 0.5) / 4000 - 0.5
    terms = BSpline(degree, knots).expand(z)
    x = np.hstack([np.ones_like(z), terms])
    powers = np.hstack([z ** np.arange(degree + 1), np.maximum(z - positions, 0) ** degree])
    assert x.shape[1] == np.linalg.matrix_rank(x) == powers.shape[1]
    assert_allclose(x @ np.linalg.lstsq(x, powers)[0], powers, atol=1e-12)
    assert_allclose(terms.mean(axis=0), 0, atol=1e-6)


def test_a_straight_spline_is_the_linear_basis():
    panel = Panel.from_arrays(*ranked())
    spline, linear = (QRPCA(n_factors=2, basis=basis).fit(panel) for basis in (BSpline(1, 0), Linear()))
    assert spline.terms == ("(constant)", "z1[1]", "z2[1]")
    assert_allclose(spline.factors, linear.factors, atol=1e-12)


@pytest.mark.parametrize("basis", [BSpline(2, 2), BSpline(2, [4.0, 6.0]), Polynomial(2)])
def test_unranked_arrays_have_one_basis_for_all_periods(basis):
    """The characteristics drift, so knots placed period by period would hide the single factor."""
    random = np.random.default_rng(0)
    z = random.uniform(0, 10, (6, 100, 2)) + np.arange(6)[:, None, None] / 3
    factor = random.standard_normal((6, 1))
    y = z[..., 0] ** 2 + factor * (3 * z[..., 1] - z[..., 1] ** 2)
    fit = RegressedPCA(basis=basis).fit(Panel.from_arrays(y, z))
    assert fit.n_factors == 1
    for period in range(6):
        alpha, beta = fit.functions(z[period])
        assert_allclose(alpha + beta @ fit.factors[period], y[period], atol=1e-8)
    curve = fit.curve("z2")
    assert (curve.x[0], curve.x[-1]) == (z[..., 1].min(), z[..., 1].max())
    assert abs(np.corrcoef(curve.values[:, 1], 3 * curve.x - curve.x**2)[0, 1]) == pytest.approx(1)


def test_the_units_of_unranked_arrays_do_not_matter():
    y, z = ranked()
    small, large = (QRPCA(n_factors=2, basis=BSpline()).fit(Panel.from_arrays(y, z * unit)) for unit in (1e-3, 1e6))
    assert_allclose(small.factors, large.factors, atol=1e-9)


@pytest.mark.parametrize("basis", [Linear(), Polynomial(3), BSpline(3, 2)])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_curves_and_the_constant_add_up_to_the_functions(basis, intercept):
    fit = QRPCA(n_factors=2, basis=basis, intercept=intercept).fit(Panel.from_arrays(*ranked()))
    rows = fit.curves_frame()
    first, second = (rows.filter(characteristic=name)["value"].to_numpy().reshape(3, -1).T for name in fit.names)
    constant = np.r_[fit.alpha[0], fit.loadings[0]] * intercept
    points = np.column_stack([RANK_GRID, RANK_GRID[::-1]])
    assert_allclose(constant + first + second[::-1], np.column_stack(fit.functions(points)), atol=1e-12)
    assert_allclose(fit.curve("z2").values, second)
    assert rows.filter(characteristic="z2", factor=1)["x"].to_list() == RANK_GRID.tolist()
    assert rows["lower"].null_count() == len(rows)


def test_a_characteristic_that_was_never_measured_has_no_curve():
    y, z = ranked()
    z[..., 1] = z[..., 0]
    rows = QRPCA(n_factors=1, basis=BSpline()).fit(Panel.from_arrays(y, z)).curves_frame()
    assert rows.filter(rows["value"].is_null()).equals(rows.filter(characteristic="z2"))


@pytest.mark.parametrize("model", [QRPCA, RegressedPCA])
@pytest.mark.parametrize(
    ("change", "knots", "message"),
    [
        (lambda z: np.sign(z) * 0.45, 1, "z2 has 2 distinct values, and its spline needs 5. Use fewer knots"),
        (lambda z: np.sign(z) * 7, 1, "z2 has 2 distinct values, and its spline needs 5. Use fewer knots"),
        (lambda z: np.where(z < 0, -0.5, z), 3, "z2 has .* too few of them between some of its knots"),
        (lambda z: 9 * np.maximum(z, 0), 3, "z2 has so many ties"),
        (lambda z: z, 40, "80 entities are too few for 87 regressors"),
    ],
)
def test_data_that_cannot_support_the_spline_say_what_to_change(model, change, knots, message):
    y, z = ranked()
    z[..., 1] = change(z[..., 1])
    with pytest.raises(FitError, match=message):
        model(basis=BSpline(3, knots)).fit(Panel.from_arrays(y, z))


def test_one_coarse_period_is_skipped_and_named():
    y, z = ranked()
    z[2, :, 0] = 0
    fit = QRPCA(n_factors=1, basis=BSpline()).fit(Panel.from_arrays(y, z))
    assert np.isnan(fit.factors[:, 0]).tolist() == [period == 2 for period in range(8)]
    assert "Period 2 was skipped: z1 has 1 distinct value" in fit.message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"degree": 0}, "degree cannot be .* a whole number"),
        ({"degree": 6}, "from 1 to 5"),
        ({"knots": -1}, "at least 0"),
        ({"knots": 0.25}, "a whole number or a list"),
        ({"knots": (0.2, 0.1)}, "rising positions"),
        ({"knots": (0.25, 0.5)}, "Ranks run from -0.5 to 0.5"),
        ({"knots": 2, "basis": "polynomial"}, "knots belong to a spline"),
    ],
)
def test_bad_settings_are_refused_before_any_data(settings, message):
    with pytest.raises(InputError, match=message):
        QRPCAStudy(estimator=QRPCA(**{"basis": "spline", **settings}))
