import math
from datetime import date

import numpy as np
import polars as pl

from quantfactor.results.rows import Rows


def test_parts_of_any_layout_keep_their_order_and_their_cells():
    parts = [
        Rows.of(2, name=["a", None], value=np.array([1.0, np.nan]), level=math.nan),
        Rows.of(1, name=["b"], value=np.array([3.0]), level=0.5),
        Rows.of(0, name=[], value=np.empty(0), level=0.7),
        pl.DataFrame({"value": [4], "day": [date(2020, 1, 31)]}),
    ]
    assert Rows.stack(parts).with_defaults(name="c").frame().rows() == [
        ("a", 1.0, None, None),
        (None, None, None, None),
        ("b", 3.0, 0.5, None),
        ("c", 4.0, None, date(2020, 1, 31)),
    ]


def test_a_matrix_gives_each_row_a_list():
    parts = [np.array([[1.0, np.nan], [3.0, 4.0]]).T, np.empty((1, 0)), np.array([[5.0]])]
    lists = Rows.stack(Rows.of(len(each), x=each) for each in parts).frame()["x"]
    assert lists.to_list() == [[1.0, 3.0], [None, 4.0], [], [5.0]]
