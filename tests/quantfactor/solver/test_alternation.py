"""The alternating fit: each step against HiGHS, and the whole on awkward panels."""

import numpy as np
import pytest

from quantfactor import quantile_regression
from quantfactor.models.latent.start import clipped, clipped_start
from quantfactor.solver.alternation import alternate
from tests.quantfactor.solver.oracle import check_loss, highs_coef

FIVE = np.arange(1, 6) / 6
LOSSES = [(FIVE, True), ([0.5], False), ([0.05], False)]
KINDS = ("normal", "cauchy", "rounded", "zeros", "tiny")


def make_values(kind, seed=0):
    rng = np.random.default_rng(seed)
    shape = (8, 25) if kind == "tiny" else (24, 18)
    errors = rng.standard_cauchy(shape) if kind == "cauchy" else rng.normal(size=shape)
    values = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1])) + errors
    if kind in ("rounded", "zeros", "tiny"):
        values = np.round(values) * (rng.random(shape) < (0.5 if kind == "zeros" else 1))
    return np.where(rng.random(shape) < 0.1, np.nan, values)


def make_regressors(shape):
    return np.dstack([np.ones(shape), np.random.default_rng(1).normal(size=shape)])


def assert_minimal(x, y, coef, levels, offsets):
    """`coef` does as well as HiGHS on a copy of the known rows for each level."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    stacked, responses = np.tile(x, (len(levels), 1)), (y - offsets[:, None]).ravel()
    row_levels = np.repeat(levels, len(y))
    best = check_loss(stacked, responses, highs_coef(stacked, responses, row_levels), row_levels)
    assert check_loss(stacked, responses, coef, row_levels) <= best + 1e-8


def summed_loss(values, fit, levels, regressors=None):
    residuals = values - fit.factors @ fit.loadings.T
    if regressors is not None:
        residuals = residuals - (regressors * np.nan_to_num(fit.coef)).sum(axis=2)
    shifted = residuals[:, :, None] - fit.offsets
    return np.nansum(shifted * (np.asarray(levels) - (shifted < 0)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("levels", "offsets"), LOSSES)
def test_each_step_of_a_warm_sweep_is_exact(kind, levels, offsets):
    values = make_values(kind)
    x = make_regressors(values.shape)
    before, after = (
        alternate(
            values, clipped_start(values, 2), levels, regressors=x, offsets=offsets, tolerance=0, max_sweeps=count
        )
        for count in (2, 3)
    )
    for entity in range(0, values.shape[1], 2):
        design, coef = np.hstack([x[:, entity], before.factors]), np.r_[after.coef[entity], after.loadings[entity]]
        assert_minimal(design, values[:, entity], coef, levels, before.offsets)
    rest = values - (x * after.coef).sum(axis=2)
    for period in range(0, len(values), 2):
        assert_minimal(after.loadings, rest[period], after.factors[period], levels, before.offsets)
    residuals = rest - after.factors @ after.loadings.T
    expected = np.nanquantile(residuals, levels, method="inverted_cdf") if offsets else [0]
    np.testing.assert_allclose(after.offsets, expected, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("levels", "offsets"), LOSSES)
def test_the_loss_never_rises_and_is_that_of_the_known_cells(kind, levels, offsets):
    values = make_values(kind)
    fit = alternate(values, clipped_start(values, 2), levels, offsets=offsets, tolerance=1e-4)
    # A sweep that raised the loss would be undone, and end the fit without convergence.
    assert fit.converged
    assert (np.diff(fit.losses) <= 0).all()
    assert fit.losses[-1] < fit.losses[0]
    assert fit.losses[-1] == pytest.approx(summed_loss(values, fit, levels), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-8, 100, 1e8])
def test_units_and_the_order_of_entities_change_nothing(kind, scale):
    values = make_values(kind)
    plain, scaled = (
        alternate(each, clipped_start(each, 2), FIVE, offsets=True) for each in (values, scale * values[:, ::-1])
    )
    np.testing.assert_allclose(scaled.losses / scale, plain.losses, rtol=1e-9)
    common = scaled.factors @ scaled.loadings[::-1].T / scale
    np.testing.assert_allclose(common, plain.factors @ plain.loadings.T, atol=1e-7)


def test_no_factors_gives_the_solvers_regressions():
    values = make_values("cauchy")
    x = make_regressors(values.shape)
    x[:, 3, 1] = 2.0
    fit = alternate(values, np.empty((len(values), 0)), [0.25], regressors=x)
    for entity, known in enumerate(~np.isnan(values.T)):
        expected = quantile_regression(x[known, entity], values[known, entity], 0.25).coef[0]
        np.testing.assert_allclose(fit.coef[entity], expected, atol=1e-10)
    assert np.isnan(fit.coef[3, 1])
    assert fit.converged
    assert len(fit.losses) == 1


def test_a_broadcast_view_of_regressors_equals_its_copy():
    values = make_values("normal")
    values[:, ::2] = np.nan_to_num(values[:, ::2])
    view = np.broadcast_to(make_regressors((len(values), 1)), (*values.shape, 2))
    shared, copied = (alternate(values, clipped_start(values, 1), [0.9], regressors=x) for x in (view, view.copy()))
    np.testing.assert_allclose(shared.coef, copied.coef, atol=1e-10)
    assert shared.losses[-1] == pytest.approx(summed_loss(values, shared, [0.9], view))


def test_a_dependent_factor_and_an_empty_series_get_zeros():
    values = make_values("normal")
    values[:, 0] = values[5] = np.nan
    start = clipped_start(values, 1)
    one, two = (alternate(values, each, [0.5]) for each in (start, np.hstack([start, 2 * start])))
    np.testing.assert_allclose(two.losses, one.losses)
    assert not two.loadings[:, 1].any()
    assert not two.loadings[0].any()
    assert not two.factors[5].any()


def test_the_size_of_an_outlier_does_not_end_the_fit_early():
    fits = []
    for size in (1e3, 1e9):
        values = make_values("normal")
        values[4, 4] = size
        fits.append(alternate(values, clipped_start(values, 2), [0.5], tolerance=1e-5))
    assert len(fits[0].losses) > 3
    np.testing.assert_allclose(*(fit.factors @ fit.loadings.T for fit in fits), atol=1e-8)


def test_running_out_of_sweeps_is_not_convergence():
    values = make_values("normal")
    fit = alternate(values, clipped_start(values, 2), FIVE, offsets=True, max_sweeps=2)
    assert not fit.converged
    assert len(fit.losses) == 2


def test_clipping_fills_gaps_and_keeps_a_series_of_mostly_zeros():
    values = np.array([[0, 0, 0, 0, 1, -2, 1000, np.nan], [1, 2, 3, 4, 5, 6, 7, np.nan]]).T
    np.testing.assert_array_equal(clipped(values).T, [[0, 0, 0, 0, 1, -2, 8, 0], [1, 2, 3, 4, 5, 6, 7, 4]])
