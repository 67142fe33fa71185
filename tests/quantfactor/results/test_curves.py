import numpy as np
import pytest

from quantfactor.results.curves import by_point, curve_rows
from quantfactor.results.rows import Rows


@pytest.mark.parametrize("has_band", [False, True])
def test_a_curve_with_no_points_has_no_row(has_band):
    def curve(name, points):
        x = np.array([points], dtype=float)
        return curve_rows(0.5, [name], [0], x, 2 * x, (x, 3 * x) if has_band else None)

    empty, full = curve("size", []), curve("beta", [0.0, 1.0])
    assert Rows.stack([empty, full]).frame()["characteristic"].to_list() == ["beta"]
    assert by_point(empty.frame()).equals(by_point(full.frame()).clear())
