import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from quantfactor.draws import entity_seeds, uniforms


def test_the_stream_is_splitmix_in_whole_numbers():
    seeds, wrap = entity_seeds(["IBM"], 3), 2**64
    state, expected = int(seeds[0]), []
    for _ in range(5):
        state = (state + 0x9E3779B97F4A7C15) % wrap
        mixed = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % wrap
        mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % wrap
        expected.append((((mixed ^ mixed >> 31) >> 12) + 0.5) / 2**52)
    assert uniforms(seeds, range(5))[:, 0].tolist() == expected


def test_numbers_follow_the_name_and_the_seed_and_nothing_else():
    everyone = uniforms(entity_seeds(["a", "b", "ç"], 1), range(10))
    assert_array_equal(uniforms(entity_seeds(["ç", "a"], 1), range(4, 7)), everyone[4:7][:, [2, 0]])
    assert not np.isin(uniforms(entity_seeds(["a", "b", "ç"], 2), range(10)), everyone).any()


def test_numbers_are_uniform_and_unrelated_between_neighbouring_names_and_draws():
    numbers = uniforms(entity_seeds(map(str, range(400)), 0), range(250))
    assert 0 < numbers.min() < numbers.max() < 1
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.001
    for each in (numbers, numbers.T):
        assert abs(np.corrcoef(each[1:].ravel(), each[:-1].ravel())[0, 1]) < 4 / np.sqrt(numbers.size)
