"""Both engines, against draws from the prior that are weighted by the likelihood."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from adaptive.design import design_of
from adaptive.engine import fast, pymc_engine
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.evidence import warnings_about
from adaptive.engine.inputs import Design
from adaptive.engine.intervals import contrasts_of
from adaptive.engine.pymc_engine.sampling import Effort
from hobit.errors import Refused
from tests.adaptive.engine.examples import DESIGN, STUDY, subjects
from tests.adaptive.engine.prior_draws import weighted_prior_draws

pytestmark = pytest.mark.xdist_group("pymc")
NAMES = [arm.name for arm in STUDY.arms]
SUCCESSES = np.array([1, 1, 1, 1, 2, 2, 4, 2])
FAILURES = np.array([3, 2, 1, 2, 1, 1, 0, 2])
ENGINES = pytest.mark.parametrize("engine", ["fast", pytest.param("pymc", marks=pytest.mark.long)])
MODELS = pytest.mark.parametrize("model", ["ndlm", pytest.param("emax", marks=pytest.mark.long)])


def finished_trial():
    rows = []
    for arm, (won, lost) in enumerate(zip(SUCCESSES, FAILURES, strict=True), start=1):
        rows += [(arm, "1111")] * won + [(arm, "0000")] * lost
    return subjects(*rows)


TRIAL = finished_trial()


@pytest.fixture(autouse=True)
def less_effort(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 128)])
    monkeypatch.setattr(pymc_engine, "FULL_EFFORT", Effort(batches=1))


def run(engine, design, trial=TRIAL, final=True):
    module = {"fast": fast, "pymc": pymc_engine}[engine]
    return module.analyze(trial, design, final=final, seed=1)


@cache
def reference(model):
    return weighted_prior_draws(SUCCESSES, FAILURES, replace(DESIGN, model=model))


def assert_is_central_interval(lower, upper, values, weights):
    assert weights @ (values < lower) == pytest.approx(0.025, abs=0.008)
    assert weights @ (values > upper) == pytest.approx(0.025, abs=0.008)


@ENGINES
@MODELS
def test_the_best_arm_is_found_among_the_open_arms_in_each_draw(engine, model):
    design = replace(DESIGN, model=model, closed_arms=(2, 7))
    log_odds, weights = reference(model)
    open_indexes = np.array([2, 3, 4, 5, 7])
    expected = np.bincount(open_indexes[log_odds[:, open_indexes].argmax(axis=1)], weights)

    analysis = run(engine, design)
    all_open = run(engine, replace(design, closed_arms=()))

    assert [arm.p_best for arm in analysis.arms[1:]] == pytest.approx(expected[1:], abs=0.02)
    assert analysis.best_arm == expected.argmax() + 1
    for number in design.closed_arms:
        assert (analysis.arms[number - 1].p_best, analysis.arms[number - 1].allocation) == (0, 0)
    assert analysis.arms[0].allocation == 0.2
    assert sum(arm.allocation for arm in analysis.arms) == pytest.approx(1)
    for arm, if_open in zip(analysis.arms, all_open.arms, strict=True):
        assert replace(arm, p_best=if_open.p_best, allocation=if_open.allocation) == if_open


def test_renormalizing_would_not_pass_for_counting_the_draws():
    log_odds, weights = reference("ndlm")
    open_indexes = np.array([2, 3, 4, 5, 7])

    counted = np.bincount(log_odds[:, open_indexes].argmax(axis=1), weights)
    of_all_arms = np.bincount(log_odds[:, 1:].argmax(axis=1) + 1, weights)[open_indexes]

    assert np.abs(counted - of_all_arms / of_all_arms.sum()).max() > 0.04


@ENGINES
@MODELS
def test_intervals_and_contrasts_agree_with_importance_sampling(engine, model):
    log_odds, weights = reference(model)
    rates = expit(log_odds)

    result = run(engine, replace(DESIGN, model=model, closed_arms=(3,))).as_json()

    for index, arm in enumerate(result["arms"]):
        assert_is_central_interval(arm["lower"], arm["upper"], rates[:, index], weights)
    assert [contrast["arm"] for contrast in result["contrasts"]] == list(range(2, 9))
    for index, contrast in enumerate(result["contrasts"], start=1):
        # Clipped, because the prior's tails overflow. Such draws lie beyond the limits either way.
        log_odds_ratio = (log_odds[:, index] - log_odds[:, 0]).clip(-50, 50)
        measures = {
            "risk_difference": rates[:, index] - rates[:, 0],
            "risk_ratio": rates[:, index] / rates[:, 0],
            "odds_ratio": np.exp(log_odds_ratio),
        }
        assert set(contrast) == {"arm", *measures}
        for name, values in measures.items():
            assert_is_central_interval(contrast[name]["lower"], contrast[name]["upper"], values, weights)
        mean_difference = weights @ measures["risk_difference"]
        assert contrast["risk_difference"]["estimate"] == pytest.approx(mean_difference, abs=0.01)
        for name in ("risk_ratio", "odds_ratio"):
            assert weights @ (measures[name] < contrast[name]["estimate"]) == pytest.approx(0.5, abs=0.025)


@ENGINES
def test_an_interval_includes_the_doubt_about_pending_subjects(engine):
    """Control's two pending subjects both succeed with chance 1/2, one does with 1/3, and neither with 1/6."""
    control = run(engine, DESIGN, subjects((1, "011-"), (1, "0-1-")), final=False).arms[0]

    grid = np.linspace(-8, 8, 20_001)
    prior = stats.norm.pdf(grid, DESIGN.control_mean, DESIGN.control_sd)
    weights = 0
    for successes, chance in enumerate((1 / 6, 1 / 3, 1 / 2)):
        posterior = prior * stats.binom.pmf(successes, 2, expit(grid))
        weights += chance * posterior / posterior.sum()
    assert_is_central_interval(control.lower, control.upper, expit(grid), weights)


def test_a_score_has_a_mean_difference_in_its_own_units():
    arms = np.array([1, 1, 2, 4, 4, 5, 8, 8])
    scores = np.array([-2.0, 0.5, -1, 1, 3, 0, 2.5, 0.5])
    effects, _ = weighted_prior_draws(0, 0, DESIGN)
    sd = np.sqrt(2 * 1.5**2 / np.random.default_rng(2).gamma(2, size=(len(effects), 1)))
    weights = softmax(stats.norm.logpdf(scores, effects[:, arms - 1], sd).sum(axis=1))
    trial = subjects(*((arm, "1111") for arm in arms))

    analysis = fast.analyze_mixture([trial], DESIGN, final=True, seed=1, scores=scores, score_sd=1.5)

    assert_is_central_interval(analysis.arms[7].lower, analysis.arms[7].upper, effects[:, 7], weights)
    for index, contrast in enumerate(analysis.as_json()["contrasts"], start=1):
        gains = effects[:, index] - effects[:, 0]
        difference = contrast["mean_difference"]
        assert set(contrast) == {"arm", "mean_difference"}
        assert difference["estimate"] == pytest.approx(weights @ gains, abs=0.04)
        assert_is_central_interval(difference["lower"], difference["upper"], gains, weights)


@pytest.mark.filterwarnings("error")
def test_a_ratio_too_large_for_a_float_stays_a_number():
    log_odds = np.array([[0.0, -5000], [0, 0], [0, 5000]])

    [contrast] = contrasts_of(log_odds, np.array([0.5, 0.5]), is_score=False)

    assert 0 < contrast.odds_ratio.lower < 1e-300 < 1e300 < contrast.odds_ratio.upper < np.inf


def test_the_decision_rests_on_the_best_open_arm():
    rows = [(arm, codes) for arm in (1, 1, 8) for codes in ("1111", "0000", "0000") * 10]
    trial = subjects(*rows, *[(8, "0000")] * 30, *[(3, "1111")] * 30)

    with_arm_3 = run("fast", DESIGN, trial, final=False)
    only_arm_8 = run("fast", replace(DESIGN, closed_arms=(2, 3, 4, 5, 6, 7)), trial, final=False)

    assert (with_arm_3.best_arm, with_arm_3.decision) == (3, "early_success")
    assert (only_arm_8.best_arm, only_arm_8.decision) == (8, "futility")
    assert [arm.p_best for arm in only_arm_8.arms[1:]] == [0] * 6 + [1]
    assert [arm.allocation for arm in only_arm_8.arms] == [0.2] + [0] * 6 + [0.8]
    assert "contrasts" not in only_arm_8.as_json()


@pytest.mark.filterwarnings("error")
@ENGINES
@pytest.mark.parametrize(("final", "decision"), [(False, "continue"), (True, "no_success")])
def test_with_no_open_arm_there_is_no_best_arm_and_no_verdict(engine, final, decision):
    always_decides = replace(
        DESIGN, futility_from=0, futility_p_better=1, success_p_better=0, success_p_phase3=0
    )
    design = replace(always_decides, closed_arms=tuple(range(2, 9)))

    analysis = run(engine, design, final=final)

    result = json.loads(json.dumps(DoubleCheck(analysis, analysis).as_json(), allow_nan=False))
    assert (result["best_arm"], result["decision"], result["is_comparable"]) == (None, decision, False)
    assert [arm["p_best"] for arm in result["arms"][1:]] == [0] * 7
    assert [arm["allocation"] for arm in result["arms"]] == [1] + [0] * 7
    [warning] = warnings_about(TRIAL, NAMES, final=final, closed_arms=design.closed_arms)
    assert warning.startswith("Every active arm is closed")


@ENGINES
def test_responses_in_closed_arms_alone_cannot_compare_the_open_ones(engine):
    trial = subjects((1, "1111"), (1, "0000"), (3, "1111"), (3, "0000"), (4, "----"))
    design = replace(DESIGN, futility_from=0, futility_p_better=1, closed_arms=(3,))

    analysis = run(engine, design, trial, final=False)

    assert (analysis.decision, analysis.is_comparable) == ("continue", False)
    assert [arm.allocation for arm in analysis.arms] == pytest.approx([0.2, 0.8 / 6, 0] + [0.8 / 6] * 5)
    assert "any active arm that is open" in warnings_about(trial, NAMES, final=False, closed_arms=(3,))[0]


@pytest.mark.long
def test_the_double_check_passes_with_a_closed_arm_and_catches_an_engine_that_ignores_it():
    design = replace(DESIGN, closed_arms=(7,))
    first = run("pymc", design)

    assert DoubleCheck(first, run("fast", design)).failures(design) == []
    assert DoubleCheck(first, run("fast", DESIGN)).disputed == ["p_best"]


def test_a_design_keeps_its_closed_arms_and_an_older_one_has_none():
    design = design_of(STUDY, {5, 3})
    stored = json.loads(json.dumps(design.as_json()))

    assert Design.from_json(stored).closed_arms == (3, 5)
    del stored["closed_arms"]
    assert Design.from_json(stored) == DESIGN


@pytest.mark.parametrize("arm", [0, 1, 9])
def test_only_an_active_arm_can_be_closed(arm):
    with pytest.raises(Refused, match=f"Arm {arm} cannot be closed"):
        design_of(STUDY, [arm])
    with pytest.raises(ValueError, match="from 2 to 8"):
        replace(DESIGN, closed_arms=(arm,))
