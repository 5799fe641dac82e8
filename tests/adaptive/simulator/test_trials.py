from dataclasses import replace

import numpy as np
import pytest
from django.conf import settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from adaptive.engine.inputs import BLANK, DEAD, YES
from adaptive.simulator import randomizers, trials
from adaptive.simulator.cohort import Cohort, whole_scores
from adaptive.simulator.plan import Plan, Score, Start
from adaptive.simulator.question import Question
from adaptive.simulator.totals import row_of, totals_of
from adaptive.simulator.trials import run_block

pytestmark = pytest.mark.xdist_group("pymc")
QUOTAS = [11] + [6] * 7


def plan(scenario="small", **options):
    return Question(scenario="" if "rates" in options else scenario, **options).plans(settings.HOBIT_STUDY)[0]


def row(of, size=100):
    return row_of(of, totals_of(of, run_block(of, 1, 0, size)))


@pytest.mark.parametrize("balance", [False, True])
def test_every_trial_keeps_the_protocols_schedule_and_rules(balance):
    outcomes = run_block(plan("none", balance=balance), 1, 0, 40)

    first = outcomes.interims[0]
    ended = outcomes.endings
    assert first.enrolled.tolist() == [QUOTAS] * 40
    for number, look in enumerate(outcomes.interims):
        sizes = look.enrolled.sum(axis=1)
        assert look.weeks == pytest.approx(first.weeks[look.trials] + 13 * number)
        assert (sizes < 200).all() and (look.shares[:, 0] == 0.2).all()
        assert ((look.decisions == "futility") == (look.p_better <= 0.5)).all()
        assert ((look.decisions == "early_success") == ((look.p_better >= 0.935) & (sizes >= 100))).all()
    assert ended.trials.tolist() == list(range(40))
    assert {"futility", "early_success", "no_success"} <= set(ended.decisions)
    for trial, (decision, weeks) in enumerate(zip(ended.decisions, ended.weeks, strict=True)):
        last = max(look.weeks[look.trials == trial].max(initial=0) for look in outcomes.interims)
        assert (ended.enrolled[trial].sum() == 200) == (decision in ("success", "no_success"))
        assert weeks == last if decision == "futility" else 18 < weeks - last < 39


def test_the_production_rules_decide_and_allocate(monkeypatch):
    monkeypatch.setattr(
        "adaptive.engine.rules.decide", lambda p_better, **_: np.full(np.shape(p_better), "futility")
    )
    assert row(plan("large"), 10)["futility"] == 1

    monkeypatch.undo()
    assert trials.allocate.__module__ == "adaptive.engine.rules"
    monkeypatch.setattr(trials, "allocate", lambda _, enrolled, __: np.tile(np.eye(8)[4], (len(enrolled), 1)))
    assert np.delete(row(plan(), 10)["mean_enrolled"], 4).tolist() == np.delete(QUOTAS, 4).tolist()


def test_the_balancing_rule_keeps_control_closer_to_its_share_than_independent_draws():
    assert randomizers.Ledger.__module__ == "randomization.balance.ledger"
    fixed = {"early_success": False, "futility_from": 200, "interim_every_weeks": 52}

    simple, balanced = (
        run_block(plan(changes=fixed, balance=balance), 1, 0, 30).endings.enrolled[:, 0]
        for balance in (False, True)
    )

    assert (simple.mean(), balanced.mean()) == pytest.approx([11 + 0.2 * 147] * 2, abs=2.5)
    assert balanced.std() < 2.5 < 3.5 < simple.std()


def test_subjects_arrive_respond_and_agree_as_assumed():
    of = plan()
    everyone = np.arange(400)
    cohort = Cohort(of, np.tile(of.rates, (400, 1)), np.random.default_rng(1))
    cohort.arms[:, 100:] = 8

    at_the_end, at_week_40 = (cohort.responses(everyone, np.full(400, week)) for week in (np.inf, 40.0))

    gaps = np.diff(cohort.arrivals)
    assert (gaps.mean(), gaps.std()) == pytest.approx((1 / 1.6, 1 / 1.6), rel=0.02)
    assert (at_the_end[:, :100, 3].mean(), at_the_end[:, 100:, 3].mean()) == pytest.approx(
        (0.4, 0.55), abs=0.01
    )
    assert (at_the_end == at_the_end[..., 3:]).mean(axis=(0, 1)) == pytest.approx(
        [0.7, 0.8, 0.9, 1], abs=0.01
    )
    assert ((at_week_40 != BLANK) == (cohort.arrivals[..., None] + [0, 30 / 7, 13, 26] <= 40)).all()


@given(st.floats(0, 1), st.floats(0.001, 0.999))
def test_a_score_is_favourable_exactly_when_its_dichotomy_is(rate, fate):
    score = whole_scores(Score(2, -5, 4), np.array([rate]), np.array([fate]))[0]

    assert score in range(-5, 5)
    assert abs(fate - rate) < 1e-9 or (score >= 0) == (fate < rate)


def test_the_scores_range_follows_the_studys_rule():
    assert plan(by_score=True).score == Score(2, -3, 5)
    assert plan(by_score=True, changes={"rule": "impact"}).score == Score(2, -5, 4)


@hypothesis_settings(max_examples=20)
@given(
    rates=st.lists(st.sampled_from([0, 0.02, 0.5, 1]), min_size=8, max_size=8),
    burn_in=st.sampled_from([[0] * 8, [1] * 8, [5] * 8]),
    accrual=st.sampled_from([0.5, 1000]),
    model=st.sampled_from(["ndlm", "emax"]),
    balance=st.booleans(),
    by_score=st.booleans(),
)
def test_any_design_ends_each_trial_in_one_way(rates, burn_in, accrual, model, balance, by_score):
    changes = {"max_subjects": 40, "futility_from": 20, "early_success_from": 30, "burn_in": burn_in}
    of = plan(
        rates=rates,
        balance=balance,
        by_score=by_score,
        changes=changes | {"accrual_per_week": accrual, "model": model},
    )

    found = row(of, 3)

    assert found["power"] + found["futility"] + found["no_success"] == pytest.approx(1)
    assert (sum(found["p_selected"]), sum(found["mean_enrolled"])) == pytest.approx(
        (found["power"], found["mean_size"])
    )
    assert 20 <= found["mean_size"] <= 40 and 0 < found["mean_weeks"] < 200
    assert Plan.from_json(of.as_json()) == of


def continuing(rows, max_subjects=200):
    """Each row is an arm, the weeks since randomization, and the responses."""
    arms, weeks, responses = zip(*rows, strict=True)
    start = Start(tuple(-week for week in weeks), arms, responses, (2, 7, 17, 31), (0.2, *[0.8 / 7] * 7), 5)
    return replace(plan(), rates=(), start=start, max_subjects=max_subjects)


def with_outcomes(control, active):
    """Of ten subjects in each arm, so many succeeded."""
    wins = [control] + [active] * 7
    return [(arm + 1, 40, (int(nth < wins[arm]),) * 4) for arm in range(8) for nth in range(10)]


def test_a_forecast_follows_the_evidence_so_far():
    bad, open_question, good = (
        row(continuing(with_outcomes(*wins)))["power"] for wins in ((8, 2), (5, 5), (2, 8))
    )

    assert bad < 0.03 < 0.2 < open_question < 0.8 < 0.97 < good


@pytest.mark.parametrize(("wins", "power"), [((2, 8), 1), ((8, 2), 0)])
def test_a_forecast_with_nothing_left_to_learn_is_certain(wins, power):
    found = row(continuing(with_outcomes(*wins), max_subjects=80), 20)

    assert (found["power"], found["mean_size"], found["mean_weeks"]) == (power, 80, 0)


def test_a_forecast_keeps_what_is_known_and_draws_the_rest_by_bayes_rule():
    rows = [
        (2, 40, (1, 1, 1, BLANK)),
        (2, 10, (1, DEAD, BLANK, BLANK)),
        (2, 20, (0, 1, 1, BLANK)),
        (2, 0, (BLANK,) * 4),
    ]
    cohort = Cohort(continuing(rows, 5), np.full((8000, 8), 0.4), np.random.default_rng(1))
    everyone = np.arange(8000)

    lost, dead, pending, new, _ = cohort.responses(everyone, np.full(8000, np.inf)).transpose(1, 0, 2)

    assert (
        (lost == rows[0][2]).all()
        and (dead == (1, DEAD, DEAD, DEAD)).all()
        and (pending[:, :3] == (0, 1, 1)).all()
    )
    assert (pending[:, 3] == YES).mean() == pytest.approx(0.4 * 0.9 / (0.4 * 0.9 + 0.6 * 0.1), abs=0.015)
    assert (new[:, 3] == YES).mean() == pytest.approx(0.4, abs=0.015)
    assert (cohort.responses(everyone, np.full(8000, 5.9))[:, 2, 3] == BLANK).all()
