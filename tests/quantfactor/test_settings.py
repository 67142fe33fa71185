"""Every estimator takes its settings in the same way, and checks them as the project file does."""

import pickle
from dataclasses import FrozenInstanceError, dataclass, fields

import numpy as np
import pandas as pd
import polars as pl
import pytest

import quantfactor as qf
from quantfactor.settings import Settings, read_by, seen_by
from quantfactor.simulate import simulate_market
from quantfactor.study.estimator import Estimator

EXPORTED = [each for name in qf.__all__ if name[0].isupper() and isinstance(each := getattr(qf, name), type)]
ESTIMATORS = [each for each in EXPORTED if hasattr(each, "fit")]
PANEL = qf.Panel.from_frame(simulate_market(80, 20).rows, value="ret", characteristics=["book_to_market", "leverage"])


def having(key):
    return [each for each in ESTIMATORS if key in [field.name for field in fields(each)]]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimator_is_a_frozen_value(kind):
    estimator = kind()
    assert isinstance(estimator, Estimator)
    assert {pickle.loads(pickle.dumps(estimator))} == {estimator}
    with pytest.raises(FrozenInstanceError):
        setattr(estimator, fields(kind)[0].name, None)


@pytest.mark.parametrize("kind", [each for each in EXPORTED if issubclass(each, Settings)])
@pytest.mark.parametrize("value", [{"a": 1}, 1j, [[["no"]]]])
def test_every_setting_refuses_a_value_of_no_use_by_name(kind, value):
    for field in fields(kind):
        with pytest.raises(qf.InputError, match=f"^{field.name} cannot be .* It takes "):
            kind(**{field.name: value})


@pytest.mark.parametrize("kind", having("quantile"))
def test_the_quantile_comes_first(kind):
    assert kind(0.05) == kind(quantile=np.float64(0.05)) != kind()
    with pytest.raises(qf.InputError, match=r"Did you mean 0\.05\?"):
        kind(5)
    with pytest.raises(qf.InputError, match="Fit once for each"):
        kind([0.05, 0.5])


def test_the_composite_model_takes_its_quantiles_first():
    assert qf.CQFM(np.array([0.25, 0.75])).quantiles == (0.25, 0.75)


@pytest.mark.parametrize("kind", having("bootstrap"))
def test_a_bootstrap_is_true_false_or_a_count(kind):
    assert kind(bootstrap=True).bootstrap in (199, 499, 1000)
    assert kind(bootstrap=False) == kind(bootstrap=0)
    assert kind(bootstrap=np.int64(50)).bootstrap == 50


@pytest.mark.parametrize(("kind", "key"), [(qf.QRPCA, "intercept"), (qf.PortfolioSort, "turnover")])
def test_a_flag_takes_no_word(kind, key):
    with pytest.raises(qf.InputError, match=f'{key} cannot be "no". It takes true or false'):
        kind(**{key: "no"})
    assert kind(**{key: 0}) == kind(**{key: np.False_}) == kind(**{key: False})


@pytest.mark.parametrize("kind", having("characteristics"))
def test_characteristics_choose_among_the_panels(kind):
    spellings = ["leverage", ["leverage"], np.array(["leverage"]), pd.Index(["leverage"]), pl.Series(["leverage"])]
    [estimator] = {kind(characteristics=each) for each in spellings}
    assert estimator.fit(PANEL).summary() == kind(characteristics=None).fit(PANEL.select("leverage")).summary()
    assert estimator.fit(PANEL).summary() != kind(characteristics=None).fit(PANEL).summary()
    with pytest.raises(qf.InputError, match='Did you mean "leverage"'):
        kind(characteristics="levrage").fit(PANEL)


def test_a_basis_may_be_named_as_in_a_project():
    named, given = qf.QRPCA(basis="spline", degree=2, knots=[0.1]), qf.QRPCA(basis=qf.BSpline(2, [0.1]))
    assert np.array_equal(named.fit(PANEL).loadings, given.fit(PANEL).loadings)
    with pytest.raises(qf.InputError, match="degree belongs"):
        qf.QRPCA(basis=qf.Polynomial(2), degree=3)


def test_a_stage_sees_the_unmarked_fields_and_its_own():
    @dataclass(frozen=True)
    class Example(Settings):
        new: int = 0
        late: int = read_by("window", default=0)
        switch: int = read_by("forecast", period=bool, default=1)

    def stages_changed(**change):
        stages = ("period", "window", "forecast")
        return [stage for stage in stages if seen_by(stage, Example(**change)) != seen_by(stage, Example())]

    assert stages_changed(new=1) == ["period", "window", "forecast"]
    assert stages_changed(late=1) == ["window"]
    assert stages_changed(switch=2) == ["forecast"]
    assert stages_changed(switch=0) == ["period", "forecast"]
