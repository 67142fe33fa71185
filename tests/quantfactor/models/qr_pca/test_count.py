import numpy as np
import pytest

from quantfactor import RegressedPCA
from quantfactor.models.qr_pca.count import count_by_ratio, count_by_threshold
from quantfactor.simulate.chen import heavy_tails

TIE = "The number of factors was a near tie: the rule chose {}, and nearly {}."


def check(found, count, said):
    assert found.count == count
    assert found.message is None if said is None else said in found.message


@pytest.mark.parametrize(
    ("eigenvalues", "max_factors", "most_for_periods", "count", "said"),
    [
        ([20, 10, 1, 0.5, 0.4], 3, 30, 2, None),
        ([20, 10, 1, 0.5, 0.4], 2, 30, 2, "stopped at max_factors = 2"),
        ([20, 10, 1, 0.5, 0.4], 3, 2, 2, "Lengthen the window"),
        ([20, 10, 1], 2, 30, 2, "add terms"),
        ([20, 10, 0, 0], 2, 30, 2, None),
        ([38, 10, 2.5, 2, 1], 3, 30, 2, TIE.format(2, 1)),
        ([35, 10, 2.5, 2, 1], 3, 30, 2, None),
    ],
)
def test_the_ratio_rule_says_when_it_is_in_doubt(eigenvalues, max_factors, most_for_periods, count, said):
    check(count_by_ratio(np.array(eigenvalues, float), max_factors, most_for_periods), count, said)


@pytest.mark.parametrize(
    ("threshold", "max_factors", "count", "said"),
    [
        (5, None, 2, None),
        (5, 1, 1, "stopped at max_factors = 1"),
        (0.5, None, 3, "add terms"),
        (9.5, None, 2, TIE.format(2, 1)),
        (10.5, None, 1, TIE.format(1, 2)),
        (21, None, 0, TIE.format(0, 1)),
    ],
)
def test_the_threshold_rule_says_when_it_is_in_doubt(threshold, max_factors, count, said):
    check(count_by_threshold(np.array([20.0, 10, 1]), threshold, max_factors), count, said)


def test_a_fit_has_its_rules_message_and_a_given_count_has_none():
    panel = heavy_tails(200, 20).panel
    assert "stopped at max_factors = 2" in RegressedPCA(basis="polynomial", max_factors=2).fit(panel).summary()
    fit = RegressedPCA(basis="polynomial").fit(panel)
    ratios = fit.eigenvalues[:3] / fit.eigenvalues[1:4]
    rows = dict(fit.statistics_frame()["name", "estimate"].rows())
    assert (fit.message, rows["most_factors"]) == (None, 3)
    assert rows["count_margin"] == pytest.approx(1 - np.sort(ratios)[1] / ratios[1])
    assert RegressedPCA(basis="polynomial", n_factors=2, max_factors=2).fit(panel).message is None
