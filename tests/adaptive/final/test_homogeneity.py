"""The exact test across arms, against SciPy and against a list of every table."""

from itertools import product
from math import comb, prod

import pytest
from scipy.stats import fisher_exact

from adaptive.final.homogeneity import homogeneity_p


def test_with_two_arms_it_is_fishers_exact_test():
    expected = fisher_exact([[8, 86], [0, 26]]).pvalue

    assert homogeneity_p([8, 0], [94, 26], seed=1) == pytest.approx(expected, abs=0.007)


@pytest.mark.parametrize("affected", [(0, 3, 0, 0), (1, 1, 1, 0), (5, 0, 2, 0), (0, 1, 0, 0)])
def test_with_more_arms_it_matches_the_sum_over_every_table(affected):
    sizes = (20, 6, 12, 0)
    tables = [table for table in product(*(range(size + 1) for size in sizes)) if sum(table) == sum(affected)]
    ways = {table: prod(map(comb, sizes, table)) for table in tables}
    expected = sum(count for count in ways.values() if count <= ways[affected]) / sum(ways.values())

    assert homogeneity_p(affected, sizes, seed=1) == pytest.approx(expected, rel=0.15, abs=0.0005)
    assert homogeneity_p(affected, sizes, seed=1) == pytest.approx(expected, abs=0.007)


@pytest.mark.parametrize(("affected", "sizes"), [([0, 0], [5, 5]), ([5, 5], [5, 5]), ([2, 0], [5, 0])])
def test_there_is_no_p_value_if_only_one_table_is_possible(affected, sizes):
    assert homogeneity_p(affected, sizes, seed=1) is None
