"""The arithmetic of closed arms, which needs no database."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hobit.trial.study import current_study
from randomization.balance import Candidate, Ledger, Rule, pick
from randomization.balance.closing import apply_closed_arms, hand_on_quotas

ACTIVE = range(2, 9)
SOME_ARMS = st.frozensets(st.sampled_from(ACTIVE), max_size=6)


def test_the_open_arms_share_controls_complement_in_their_proportions():
    assert apply_closed_arms([0.2, 0.4, 0.3, 0.1], {2}) == pytest.approx([0.2, 0, 0.6, 0.2])
    assert apply_closed_arms([0.2, 0.8, 0, 0], {2}) == pytest.approx([0.2, 0, 0.4, 0.4])
    assert apply_closed_arms([0.2, 0.4, 0.4], {2, 3}) == [1, 0, 0]


def test_an_arm_that_was_left_out_gets_an_equal_share_once_it_is_open():
    shares = [0.1, 0, 0.675, 0.225]
    assert apply_closed_arms(shares, set(), left_out={2}) == pytest.approx([0.1, 0.3, 0.45, 0.15])
    assert apply_closed_arms(shares, {2}, left_out={2}) == pytest.approx(shares)


def test_unfilled_places_go_to_the_open_arms_in_turn():
    assert hand_on_quotas([11, 6, 6, 6], counts=[4, 0, 1, 3], closed={3}) == [11, 9, 1, 8]
    assert hand_on_quotas([11, 6, 6, 6], counts=[4, 0, 7, 3], closed={3}) == [11, 6, 6, 6]


@given(st.lists(st.integers(0, 1000), min_size=7, max_size=7).filter(any), SOME_ARMS, SOME_ARMS)
def test_any_vector_stays_a_vector(weights, closed, left_out):
    shares = [0.2, *(0.8 * weight / sum(weights) for weight in weights)]
    applied = apply_closed_arms(shares, closed, left_out)
    assert applied[0] == 0.2 and sum(applied) == pytest.approx(1)
    assert all(applied[arm - 1] == 0 for arm in closed)
    assert all(applied[arm - 1] > 0.1 for arm in left_out - closed)


def draw_next(ledger, random, shares):
    candidate = Candidate(random.randint(1, 3), {"age": random.randint(16, 65), "gcs": random.randint(3, 8)})
    target = apply_closed_arms(shares, ledger.closed_arms)
    probabilities = ledger.weigh(candidate, target).probabilities
    assert all(probabilities[arm - 1] == 0 for arm in ledger.closed_arms)
    arm = pick(probabilities, random.random())
    ledger.add(candidate, arm, target)
    return arm


@pytest.mark.parametrize("seed", range(10))
def test_a_closed_arm_has_no_chance_however_far_behind_it_is(seed):
    random = Random(seed)
    ledger = Ledger(Rule.of(current_study()))
    for _ in range(15):
        ledger.closed_arms = frozenset(random.sample(ACTIVE, random.randint(0, 6)))
        weights = [random.random() ** 4 for _ in ACTIVE]
        shares = [0.2, *(0.8 * weight / sum(weights) for weight in weights)]
        for _ in range(8):
            assert draw_next(ledger, random, shares) not in ledger.closed_arms


@pytest.mark.parametrize("seed", range(10))
def test_burn_in_ends_exactly_on_the_quotas_as_handed_on(seed):
    random = Random(seed)
    rule = Rule.of(current_study())
    ledger = Ledger(rule)
    closed = random.choice(ACTIVE)
    counts = Counter(draw_next(ledger, random, rule.default_target()) for _ in range(random.randint(0, 40)))
    at_closing = counts[closed]
    ledger.closed_arms = frozenset({closed})
    while ledger.in_burn_in:
        counts[draw_next(ledger, random, rule.default_target())] += 1
    others = [counts[arm] for arm in ACTIVE if arm != closed]
    assert (counts[1], counts[closed]) == (11, at_closing)
    assert others == [7] * (6 - at_closing) + [6] * at_closing


def test_a_target_that_gives_a_closed_arm_a_share_is_refused():
    rule = Rule.from_json(Rule.of(current_study()).as_json() | {"quotas": [0] * 8})
    ledger = Ledger(rule)
    ledger.closed_arms = frozenset({4})
    with pytest.raises(ValueError, match="closed arm"):
        ledger.weigh(Candidate(1, {}), rule.default_target())
