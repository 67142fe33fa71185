import re
from datetime import date

import pytest

from quantfactor import InputError
from quantfactor.schemas.project import load_project

DATASET = '[datasets.stocks]\nfiles = ["a.csv"]\n'
STUDY = DATASET + '[studies.tails]\ndataset = "stocks"\nmodel = "qr_pca"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "quantfactor.toml").write_text(text, encoding=encoding)
    return load_project(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + "quantiles = [0]", "[studies.tails]: A quantile lies strictly between 0 and 1, and 0 does not"),
        (STUDY + "quantiles = [0.5, 1]", "and 1 does not"),
        (STUDY + "quantiles = [5]", "Did you mean 0.05?"),
        (STUDY + "quantiles = [nan]", "and nan does not"),
        (STUDY + "forecast = { quantiles = [5] }", "Did you mean 0.05?"),
        (STUDY + "forecast = { quantile = [0.1] }", 'no setting "forecast.quantile". Did you mean "quantiles"?'),
        (STUDY + "windw = 60", 'no setting "windw". Did you mean "window"?'),
        (
            STUDY + 'window = "expandng"',
            'a whole number of at least 1, "expanding" or "full". Did you mean "expanding"?',
        ),
        (STUDY + 'window = "60"', 'window cannot be "60"'),
        (STUDY + "window = true", "window cannot be true"),
        (STUDY + "window = 2\nn_factors = 2", "too short for this model. Use 3 or more"),
        (STUDY + "window = 60\nstep = 0", "step cannot be 0. It takes a whole number of at least 1"),
        (STUDY + 'window = 60\nstart = "soon"', "a date such as 2000-01-31"),
        (STUDY + "n_factors = 1.5", "n_factors cannot be 1.5"),
        (STUDY + "degree = 3", 'Add basis = "polynomial"'),
        (STUDY + "n_portfolios = 3", 'n_portfolios is a setting of "sort", not of "qr_pca"'),
        (STUDY.replace("qr_pca", "qrpca"), 'Did you mean "qr_pca"?'),
        (STUDY.replace("model", "modle"), 'no setting "modle". Did you mean "model"?'),
        (STUDY.replace('"stocks"', '"stock"'), 'Did you mean "stocks"?'),
        (STUDY.replace('"stocks"', '["stocks"]'), "dataset cannot be"),
        (DATASET + 'timing = "forward"', '[datasets.stocks]: timing cannot be "forward"'),
        (DATASET + 'derive = ["momentun"]', 'Did you mean "momentum"?'),
        (DATASET + "spans = { volatilty = 3 }", 'Did you mean "volatility"?'),
        (DATASET + 'timing = "forward_return"\nvalues = "prices"', "describes returns, not prices"),
        (DATASET + "missing_values = [true]", "missing_values cannot be true"),
        ("[datasets.stocks]", "files is not set"),
        ('[datasets]\nfiles = ["a.csv"]', "Head it [datasets.NAME]"),
        (DATASET.replace("datasets", "dataset"), 'Did you mean "datasets"?'),
        (DATASET + "value = ret", "line 3"),
        ("warehouse = 3\n" + DATASET, "warehouse must name a file"),
        ("", "There is no dataset"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place_and_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(tmp_path, text)
    assert "quantfactor.toml" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_however_the_file_was_saved(tmp_path, encoding):
    project = load(
        tmp_path, 'warehouse = "é/w.duckdb"\n' + STUDY + "window = 9\nstart = 2000-01-31\nquantiles = 0.1", encoding
    )
    assert project.warehouse == tmp_path / "é" / "w.duckdb"
    assert project.studies["tails"].schedule.start == date(2000, 1, 31)
    assert project.studies["tails"].study.quantiles == (0.1,)


def test_a_missing_value_code_may_be_a_number(tmp_path):
    assert load(tmp_path, DATASET + 'missing_values = [-99, "C"]').datasets["stocks"].missing_values == ("-99", "C")


def test_the_settings_kept_for_runs_have_no_password_or_key(tmp_path):
    project = load(
        tmp_path, DATASET + 'fetch = { source = "fred-md", url = "https://me:p@ss@a.test/b?api_key=k&id=A" }'
    )
    assert '"url": "https://a.test/b?api_key=&id=A"' in project.written
