import json
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from math import nextafter
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hobit.errors import HobitError
from hobit.trial.study import current_study
from randomization.balance import Candidate, Ledger, Rule, pick

RULE = Rule(
    quotas=(2, 1, 1),
    control_share=0.2,
    covariates=("age", "gcs"),
    balance_sites=True,
    target_weight=24,
    floor_weight=1.2,
    votes_from_subject=17,
    imbalance_p=0.3,
    coin_base=2,
    vote_limit=2,
)
TARGET = (0.2, 0.4, 0.4)
NO_VOTES = (0, 0, 0)
# Means of 22, 42 and 62; those of each arm's others are 52, 42 and 32.
AGES = {1: [20, 24], 2: [40, 44], 3: [60, 64]}


def subject(age=None, gcs=None, site="A"):
    return Candidate(site, {"age": age, "gcs": gcs})


def ledger_of(arms, **changes):
    ledger = Ledger(replace(RULE, **changes))
    for arm in arms:
        ledger.add(subject(), arm, TARGET)
    return ledger


def ledger_with_ages(ages, **changes):
    ledger = ledger_of([], **{"quotas": (9, 9, 9), "votes_from_subject": 1, **changes})
    for arm, values in ages.items():
        for value in values:
            ledger.add(subject(age=value, gcs=value, site=arm), arm, TARGET)
    return ledger


def age_votes(ages, value, **changes):
    return ledger_with_ages(ages, **changes).weigh(subject(age=value), TARGET).votes["age"]


def test_the_studys_rule_survives_storage_as_json():
    rule = Rule.of(current_study())
    assert Rule.from_json(json.loads(json.dumps(rule.as_json()))) == rule
    assert rule.burn_in_size == 53
    assert rule.burn_in_target() == (11 / 53, *[6 / 53] * 7)
    assert rule.default_target() == pytest.approx((0.2, *[0.8 / 7] * 7))


def test_a_covariate_cannot_take_the_name_of_the_site_votes():
    with pytest.raises(HobitError, match="balance_sites"):
        replace(RULE, covariates=("site",))


def test_a_study_without_burn_in_starts_on_the_target():
    ledger = ledger_of([], quotas=(0, 0, 0))
    assert ledger.rule.burn_in_target() == TARGET
    assert ledger.weigh(subject(), TARGET).base == pytest.approx(TARGET)


def test_burn_in_follows_the_remaining_quotas_and_ignores_the_target():
    assert ledger_of([2]).weigh(subject(), ()).base == (2 / 3, 0, 1 / 3)


def test_an_envelope_that_overruns_a_quota_does_not_lengthen_burn_in():
    ledger = ledger_of([2, 2, 2])
    assert (ledger.quota_left(2), ledger.in_burn_in) == (0, True)
    assert ledger.weigh(subject(), TARGET).base == (2 / 3, 0, 1 / 3)
    ledger.add(subject(), 1, TARGET)
    assert not ledger.in_burn_in
    assert ledger.weigh(subject(), TARGET).base == pytest.approx(TARGET)


def test_after_burn_in_an_arm_that_is_ahead_of_its_target_is_held_back():
    base = ledger_of([1, 1, 2, 3, 1]).weigh(subject(), TARGET).base
    assert base == pytest.approx([(4.8 + 0.2 - 1) / 24, (9.6 + 0.4) / 24, (9.6 + 0.4) / 24])


def test_an_arm_far_ahead_keeps_its_floor():
    base = ledger_of([1, 1, 2, 3] + [1] * 10).weigh(subject(), TARGET).base
    assert base == pytest.approx([0.24 / 27.44, 13.6 / 27.44, 13.6 / 27.44])


def test_earlier_subjects_count_at_the_target_of_their_day():
    base = ledger_of([1, 1, 2, 3, 2]).weigh(subject(), (0.25, 0.25, 0.5)).base
    assert base == pytest.approx([6.2 / 24, 5.4 / 24, 12.4 / 24])


def test_a_share_of_zero_closes_an_arm_even_if_it_is_behind():
    assert ledger_of([1, 1, 2, 3, 2, 2]).weigh(subject(), (0.2, 0.8, 0)).probabilities[2] == 0


@pytest.mark.parametrize(
    ("age", "votes"),
    [(65, (1, 0, -1)), (16, (-1, 0, 1)), (42, NO_VOTES), (55, (1, 0, 0)), (52, NO_VOTES), (22, (0, 0, 1))],
)
def test_a_value_beyond_both_means_votes_for_the_arm_whose_gap_it_narrows(age, votes):
    assert age_votes(AGES, age) == votes


def test_a_value_on_a_mean_gives_no_vote_where_floats_would_miss_the_tie():
    assert (0.1 + 0.2) / 2 != 0.15
    assert age_votes({1: [0.1, 0.2], 2: [0.8, 0.9]}, 0.15) == NO_VOTES


@pytest.mark.parametrize("ages", [{1: [0.1] * 3, 2: [0.1] * 7}, {1: [20, 30]}, {1: [20], 2: [60]}, {}])
def test_data_that_cannot_show_a_difference_give_no_votes(ages):
    assert age_votes(ages, 65) == NO_VOTES


def test_constant_arms_that_differ_get_votes_and_an_empty_arm_gets_none():
    assert age_votes({1: [20, 20], 3: [40, 40]}, 65) == (1, 0, -1)


def test_a_subject_without_a_value_neither_votes_nor_moves_a_mean():
    assert age_votes(AGES, None) == NO_VOTES
    assert age_votes({**AGES, 3: [60, 64, None, None]}, 55) == (1, 0, 0)


def test_votes_begin_with_the_stated_subject():
    assert age_votes(AGES, 65, votes_from_subject=7) == (1, 0, -1)
    assert age_votes(AGES, 65, votes_from_subject=8) == NO_VOTES


def test_a_site_votes_against_the_arm_it_has_too_much_of():
    ages = {1: [30] * 4, 2: [30] * 4}
    assert ledger_with_ages(ages).weigh(subject(site=1), TARGET).votes["site"] == (-1, 1, 0)
    assert ledger_with_ages(ages).weigh(subject(site="new"), TARGET).votes["site"] == NO_VOTES
    assert (
        ledger_with_ages(ages, balance_sites=False).weigh(subject(site=1), TARGET).votes["site"] == NO_VOTES
    )


def test_votes_are_summed_and_clipped_before_they_bias_the_coin():
    weighing = ledger_with_ages(AGES).weigh(subject(age=65, gcs=65, site=3), TARGET)
    assert weighing.votes == {"age": (1, 0, -1), "gcs": (1, 0, -1), "site": (0, 0, -1)}
    assert weighing.probabilities == pytest.approx([16 / 21, 4 / 21, 1 / 21])


@pytest.mark.parametrize(
    ("age", "arm", "target"),
    [(30, 0, TARGET), (30, 4, TARGET), (float("nan"), 1, TARGET), (30, 1, (0.5, 0.5)), (30, 1, (1, 1, 1))],
)
def test_a_bad_addition_is_refused_and_leaves_no_trace(age, arm, target):
    ledger = ledger_of([1, 1, 2, 3])
    before = ledger.weigh(subject(), TARGET)
    with pytest.raises(ValueError):
        ledger.add(subject(age=age), arm, target)
    assert (ledger.size, ledger.weigh(subject(), TARGET)) == (4, before)


def test_a_draw_on_a_boundary_goes_to_the_next_arm_that_has_a_chance():
    draws = [0, nextafter(0.25, 0), 0.25, 0.99]
    assert [pick((0, 0.25, 0, 0.75, 0), draw) for draw in draws] == [2, 2, 4, 4]


def test_the_highest_draw_goes_to_the_last_arm_that_has_a_chance():
    assert pick([0.1] * 10 + [0], nextafter(1, 0)) == 10


@pytest.mark.parametrize(
    ("probabilities", "draw"), [(TARGET, 1), (TARGET, -0.1), ((0, 0), 0.5), ((1.5, -0.5), 0.5), ((), 0)]
)
def test_a_bad_draw_or_vector_is_refused(probabilities, draw):
    with pytest.raises(ValueError):
        pick(probabilities, draw)


def allocate(size, seed):
    rule = replace(RULE, quotas=(11, *[6] * 7))
    random = Random(seed)
    arms = []
    ledger = Ledger(rule)
    target = rule.default_target()
    for _ in range(size):
        age, gcs, site = (int(random.random() * span) for span in (50, 6, 5))
        candidate = subject(16 + age, 3 + gcs, site)
        arms.append(pick(ledger.weigh(candidate, target).probabilities, random.random()))
        ledger.add(candidate, arms[-1], target)
    return arms


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**9))
def test_burn_in_always_ends_exactly_on_its_quotas(seed):
    assert Counter(allocate(53, seed)) == {1: 11, **dict.fromkeys(range(2, 9), 6)}


def test_a_recorded_trial_still_replays():
    """If this fails, assignments stored by earlier releases no longer verify."""
    recorded = "274613221134554671682417413568121352317867881874153656613548514712182631154363261781842871"
    assert "".join(map(str, allocate(90, seed=1))) == recorded


def test_the_rule_loads_neither_django_nor_scipy_stats():
    code = "import sys, randomization.balance; print({'django', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
