from random import Random
from statistics import fmean

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from randomization.balance.significance import anova_p, binomial_p, is_below
from randomization.balance.votes import CovariateTotals

quick = settings(derandomize=True, deadline=None, max_examples=80)
samples = st.lists(st.integers(16, 65), min_size=1, max_size=8, unique=True)


def our_anova(groups):
    return anova_p([(len(g), sum(g)) for g in groups], sum(value**2 for g in groups for value in g))


@quick
@given(st.lists(samples, min_size=2, max_size=8))
def test_the_anova_agrees_with_scipy(groups):
    assume(max(map(len, groups)) > 1 and len({fmean(group) for group in groups}) > 1)
    assert our_anova(groups) == pytest.approx(stats.f_oneway(*groups).pvalue, rel=1e-7)


@quick
@given(samples, samples)
def test_two_groups_give_students_t_test(first, second):
    assume(len(first) + len(second) > 2)
    assert our_anova([first, second]) == pytest.approx(stats.ttest_ind(first, second).pvalue, rel=1e-7)


@pytest.mark.parametrize(("part", "whole"), [(0, 9), (9, 9), (1, 2), (1, 3), (1, 8), (11, 53), (7, 10)])
def test_the_binomial_test_agrees_with_scipy_for_every_count(part, whole):
    for trials in (1, 2, 5, 7, 15, 40):
        for count in range(trials + 1):
            tails = [
                stats.binomtest(count, trials, part / whole, side).pvalue for side in ("less", "greater")
            ]
            expected = min(1, 2 * min(tails))
            assert binomial_p(count, trials, part, whole) == pytest.approx(expected, rel=1e-9)


def test_a_p_value_on_the_limit_is_not_below_it_whatever_its_last_bits():
    assert not is_below(0.3 - 1e-15, 0.3)
    assert not is_below(binomial_p(1, 1, 3, 20), 0.3)
    assert is_below(0.2999, 0.3)


def test_covariate_votes_match_the_rule_worked_from_the_raw_values():
    random = Random(3)
    seen = set()
    for _ in range(60):
        groups = [random.sample(range(16, 66), random.randint(2, 6)) for _ in range(5)]
        value = random.randint(16, 65)
        totals = CovariateTotals(5)
        expected = []
        across_arms = stats.f_oneway(*groups).pvalue
        for index, group in enumerate(groups):
            for age in group:
                totals.add(index, age)
            others = [age for other in groups if other is not group for age in other]
            low, high = sorted([fmean(group), fmean(others)])
            if across_arms >= 0.3 or low <= value <= high or stats.ttest_ind(group, others).pvalue >= 0.3:
                expected.append(0)
            else:
                expected.append(1 if (value > high) == (fmean(group) == low) else -1)
        assert totals.votes(value, 0.3) == tuple(expected)
        seen.update(expected)
    assert seen == {-1, 0, 1}
