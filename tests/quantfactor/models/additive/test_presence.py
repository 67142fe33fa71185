"""The test that a characteristic has a factor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf

N_ENTITIES, N_PERIODS = 150, 20


def sample(seed):
    """z1 has a factor with mean 1, and z2 has none. Each entity keeps its own mean, which z2 may match by chance."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1, (N_ENTITIES, 2))
    y = np.outer(rng.normal(1, 0.5, N_PERIODS), z[:, 0]) + rng.normal(size=N_ENTITIES) / 2
    return y + rng.standard_t(5, y.shape), z


@pytest.mark.parametrize(
    "model", [qf.AdditiveMean(knots=0, iterations=1), qf.AdditiveQuantile(0.25, knots=0, iterations=1)]
)
def test_a_real_factor_is_found_and_a_random_one_is_not(model):
    tests = [model.fit(qf.Panel.from_arrays(*sample(seed))).presence_test for seed in range(80)]
    real, random, joint = np.array([test.p_value for test in tests]).T
    assert real.max() < 0.05 and joint.max() < 0.05
    assert np.mean(random < 0.05) < 0.1 and 0.35 < random.mean() < 0.65


def test_a_fixed_random_characteristic_is_not_found_in_a_tail_of_unequally_volatile_entities():
    """The periods differ in how unequal the volatilities are, so no one density fits all of their tails."""
    rng, model, tests = np.random.default_rng(0), qf.AdditiveQuantile(0.05, knots=0, iterations=1), []
    for _ in range(100):
        volatilities = np.exp(np.outer(rng.uniform(0, 1.2, 30), rng.normal(size=N_ENTITIES)))
        y, z = volatilities * rng.normal(size=volatilities.shape), rng.uniform(-1, 1, (N_ENTITIES, 1))
        tests.append(model.fit(qf.Panel.from_arrays(y, z)).presence_test)
    assert 0.7 < np.mean([test.statistic[0] for test in tests]) < 1.3
    assert np.mean([test.p_value[0] < 0.05 for test in tests]) < 0.1


def test_the_estimate_is_the_size_of_the_mean_of_each_periods_own_curve():
    y, z = sample(0)
    powers = np.hstack([z[:, [j]] ** [1, 2, 3] for j in range(2)])
    design = np.column_stack([np.ones(N_ENTITIES), powers])
    mean = np.mean([qf.quantile_regression(design, row, 0.3).coef[0, 1:] for row in y], axis=0)
    expected = (powers * mean).reshape(N_ENTITIES, 2, 3).sum(axis=2).std(axis=0)
    fit = qf.AdditiveQuantile(0.3, knots=0).fit(qf.Panel.from_arrays(y, z))
    assert_allclose(fit.presence_test.estimate, [*expected, np.hypot(*expected)])
    rows = fit.statistics_frame().filter(name="factor_presence")
    assert rows["term"].to_list() == ["z1", "z2", "(all characteristics)"]
    assert_allclose(rows["p_value"], fit.presence_test.p_value)
    text = fit.summary()
    assert text.index("Is the factor present?") < text.index("No mean effect is found for z2") < text.index("In each")


def test_units_order_and_empty_periods_change_no_p_value():
    y, z = sample(1)
    y[:8, :30] = np.nan
    model = qf.AdditiveQuantile(0.3, knots=1)
    test = model.fit(qf.Panel.from_arrays(y, z)).presence_test
    other = model.fit(qf.Panel.from_arrays(np.insert(100 * y[:, ::-1], 5, np.nan, axis=0), z[::-1])).presence_test
    assert_allclose(other.p_value, test.p_value, rtol=1e-6)
    assert_allclose(other.estimate, 100 * test.estimate)


def test_a_few_periods_give_no_test():
    y, z = sample(0)
    assert np.isnan(qf.AdditiveMean(knots=0).fit(qf.Panel.from_arrays(y[:4], z)).presence_test.p_value).all()
