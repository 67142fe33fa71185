import polars as pl
from hypothesis import given, settings, strategies as st

from quantfactor.panel.rows.ordering import in_order, merge, repeats

KEY = ["period", "entity"]
keys = st.tuples(st.integers(-2, 3), st.sampled_from(["", "1", "10", "2", "a", "B", "é"]))


def frame(pairs, name):
    rows = pl.DataFrame(pairs, schema={"period": pl.Int32, "entity": pl.String}, orient="row")
    return rows.with_row_index(name)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(keys, unique=True), st.lists(keys, unique=True))
def test_a_merge_is_a_sorted_full_join(left, right):
    left, right = frame(left, "a"), frame(right, "b")
    expected = left.join(right, on=KEY, how="full", coalesce=True).sort(KEY)
    assert merge(left, right).equals(expected.select(*KEY, "a", "b"))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(keys))
def test_rows_are_sorted_stably_and_their_repeats_found(pairs):
    rows = in_order(frame(pairs, "line"))
    assert rows.equals(frame(pairs, "line").sort(KEY, maintain_order=True))
    assert repeats(rows).to_list() == [pairs.count(pair) > 1 for pair in rows.select(KEY).rows()]
