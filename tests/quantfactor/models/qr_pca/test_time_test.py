import numpy as np
import pytest

from quantfactor import QRPCA, Panel, RegressedPCA
from quantfactor.models.qr_pca.components import principal_components
from quantfactor.models.qr_pca.time_test import alpha_time_test

SCALES = np.array([4, 2, 1, 0.8, 0.6])
N_SAMPLES = 400


def outcomes(scales=SCALES, means=(0, 0, 0, 0, 0), n_periods=60, gaps=0.0):
    """For each sample of coefficients, whether the test rejects, and whether it warns. `means` are in `scales`."""
    random = np.random.default_rng(0)
    for _ in range(N_SAMPLES):
        coefficients = (random.standard_normal((n_periods, 5)) + means) * scales
        coefficients[random.random(n_periods) < gaps, 2] = np.nan
        test, warning = alpha_time_test(coefficients, principal_components(coefficients, 2))
        yield test.p_value <= 0.05, warning is not None


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"means": (2, 1, 0, 0, 0)},
        {"means": (0.3, 0.5, 0, 0, 0), "scales": (3, 1.3, 1, 0.8, 0.5), "n_periods": 240},
        {"means": (0.3, 0.3, 0, 0, 0), "n_periods": 12},
        {"gaps": 0.4},
    ],
    ids=["no means", "large means", "a weak factor", "short", "gaps"],
)
def test_a_true_null_is_rejected_one_time_in_twenty(design):
    rate = np.mean([rejects for rejects, _ in outcomes(**design)])
    assert abs(rate - 0.05) < 3 * np.sqrt(0.05 * 0.95 / N_SAMPLES)


def test_a_false_null_is_rejected_without_a_warning():
    assert np.mean([rejects and not warns for rejects, warns in outcomes(means=(0.3, 0.3, 0, 1, 0))]) > 0.9


def test_a_rejection_that_a_tied_factors_mean_causes_has_a_warning():
    rejects, warns = np.array([*outcomes((3, 1.05, 1, 0.8, 0.5), (0.3, 2, 0, 0, 0))]).T
    assert rejects.mean() > 0.2
    assert (rejects & ~warns).mean() < 0.05


def test_a_term_that_few_periods_measure_is_no_evidence_and_a_rejection_then_has_a_warning():
    coefficients = np.random.default_rng(1).standard_normal((60, 5)) * SCALES
    coefficients[:, 4] = np.nan
    coefficients[7, 4] = 3.0
    assert alpha_time_test(coefficients, principal_components(coefficients, 2))[0].p_value > 0.05
    coefficients[:, 3] += 10
    assert "in only 1 of 60 periods" in alpha_time_test(coefficients, principal_components(coefficients, 2))[1]


def test_with_no_factor_and_few_periods_it_is_fishers_sign_test():
    coefficients = np.random.default_rng(1).standard_normal((8, 3)) + 0.3
    patterns = 1 - 2 * (np.arange(2**8)[:, None] >> np.arange(8) & 1)
    sizes = ((patterns @ coefficients) ** 2).sum(axis=1)
    test, _ = alpha_time_test(coefficients, principal_components(coefficients, 0))
    assert test.p_value == np.mean(sizes >= sizes[0] * (1 - 1e-12))


def arrays(n_periods=30):
    random = np.random.default_rng(2)
    z, slopes = random.standard_normal((n_periods, 80, 4)), random.standard_normal((n_periods, 5)) * SCALES
    return slopes[:, :1] + np.einsum("tij,tj->ti", z, slopes[:, 1:]) + 0.1 * random.standard_normal((n_periods, 80)), z


@pytest.mark.parametrize("model", [QRPCA, RegressedPCA])
def test_a_movement_that_the_factors_leave_out_is_alpha_in_these_periods_and_not_over_time(model):
    y, z = arrays()
    y[4] = np.nan
    fit = model(n_factors=2, bootstrap=39).fit(Panel.from_arrays(y, z))
    test = fit.alpha_time_test
    assert fit.alpha_test.p_value < 0.05 < test.p_value
    assert (test.estimate, test.statistic) == pytest.approx((fit.alpha_test.estimate, 29 * test.estimate))
    assert fit.statistics_frame().filter(name="alpha_time")["p_value"].to_list() == [test.p_value]
    assert f"p = {test.p_value:.3f}  the intercept function is zero on average over time" in fit.summary()
    assert model(n_factors=2).fit(Panel.from_arrays(-100 * y, z)).alpha_time_test.p_value == test.p_value


def test_with_nothing_to_test_there_is_no_p_value_and_an_exact_fit_is_not_rejected():
    y, z = arrays()
    assert np.isnan(RegressedPCA(n_factors=5).fit(Panel.from_arrays(y, z)).alpha_time_test.p_value)
    assert np.isnan(RegressedPCA(n_factors=2).fit(Panel.from_arrays(y[:3], z[:3])).alpha_time_test.p_value)
    exact = y[:, :1] * (1 + z[:, :, 0])
    assert RegressedPCA(n_factors=1).fit(Panel.from_arrays(exact, z)).alpha_time_test.p_value == 1
