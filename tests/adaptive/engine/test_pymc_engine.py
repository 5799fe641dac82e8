"""The reference cases are in test_analyze.py, which runs them through the command."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from adaptive.engine.pymc_engine import analyze
from adaptive.engine.pymc_engine.sampling import Effort
from adaptive.engine.results import FIGURES
from tests.adaptive.engine.examples import DESIGN, subjects
from tests.adaptive.engine.prior_draws import weighted_prior_draws

pytestmark = pytest.mark.xdist_group("pymc")

ONE_BATCH = Effort(batches=1)
ARMS = range(1, 9)
ORDINARY = subjects(*[(arm, codes) for arm in ARMS for codes in ("1111", "0000", "1100", "10--", "011-")])


def in_every_arm(*responses):
    return [(arm, codes) for arm in ARMS for codes in responses]


def run(trial, effort=ONE_BATCH, seed=1, design=DESIGN, **options):
    return analyze(trial, design, final=False, seed=seed, effort=effort, **options)


@pytest.mark.parametrize(
    ("rows", "successes", "failures"),
    [
        pytest.param(in_every_arm("----"), 0, 0, id="no response at all"),
        pytest.param(in_every_arm("1111") * 3, 3, 0, id="all successes"),
        pytest.param(in_every_arm("0000", "1D--", "1DDD"), 0, 3, id="no successes"),
        pytest.param(
            [(1, "0000"), (4, "1111"), (4, "0000"), (6, "1111")] * 3,
            np.array([0, 0, 0, 3, 0, 3, 0, 0]),
            np.array([3, 0, 0, 3, 0, 0, 0, 0]),
            id="empty arms",
        ),
    ],
)
@pytest.mark.long
def test_a_heavy_tailed_posterior_passes_and_agrees_with_importance_sampling(rows, successes, failures):
    log_odds, weights = weighted_prior_draws(successes, failures, DESIGN)
    best = log_odds[:, 1:].argmax(axis=1)

    analysis = run(subjects(*rows))

    active = analysis.arms[1:]
    assert analysis.diagnostics.failures(DESIGN) == []
    assert [arm.mean for arm in analysis.arms] == pytest.approx(weights @ expit(log_odds), abs=0.015)
    assert [arm.p_best for arm in active] == pytest.approx(np.bincount(best, weights), abs=0.02)
    assert [arm.p_better for arm in active] == pytest.approx(
        weights @ (log_odds[:, 1:] > log_odds[:, :1]), abs=0.02
    )


def test_with_no_complete_subject_the_early_responses_set_the_direction():
    analysis = run(subjects(*[(arm, "111-" if arm > 4 else "000-") for arm in ARMS] * 7))

    assert analysis.diagnostics.failures(DESIGN) == []
    assert (analysis.arms[2].mean, analysis.arms[6].mean) == pytest.approx((1 / 3, 2 / 3), abs=0.06)


def test_with_two_thousand_subjects_the_posterior_is_close_to_the_observed_rates():
    wins = [100, 100, 110, 120, 125, 125, 200, 140]
    rows = [(arm, "1111" if nth < wins[arm - 1] else "0000") for arm in ARMS for nth in range(250)]

    analysis = run(subjects(*rows))

    assert analysis.diagnostics.failures(DESIGN) == []
    assert all(0 <= error < 0.005 for errors in analysis.errors.values() for error in errors)
    assert (analysis.best_arm, analysis.decision) == (7, "early_success")
    assert [arm.mean for arm in analysis.arms] == pytest.approx(np.array(wins) / 250, abs=0.02)
    assert sum(arm.allocation for arm in analysis.arms) == pytest.approx(1)


def test_the_same_seed_gives_the_same_result_and_another_does_not():
    first, other, again = (run(ORDINARY, seed=seed) for seed in (2**32 - 1, 0, 2**32 - 1))

    assert first == again
    assert first.arms != other.arms


def test_far_too_few_draws_fail_the_diagnostics():
    analysis = run(ORDINARY, replace(ONE_BATCH, draws=10, reruns=0))

    disagree, too_few = analysis.diagnostics.failures(DESIGN)
    assert "R-hat" in disagree
    assert "Too few effective draws" in too_few


def test_steps_that_are_far_too_long_are_reported_as_divergences():
    analysis = run(ORDINARY, replace(ONE_BATCH, target_accept=0.01, draws=50, reruns=0))

    assert analysis.diagnostics.divergences > 0
    json.dumps(analysis.as_json(), allow_nan=False)


def test_a_batch_that_fails_is_run_again_and_keeps_its_weight():
    diagnostics = run(ORDINARY, replace(ONE_BATCH, target_accept=0.2, draws=200)).diagnostics

    assert diagnostics.reruns > 0
    assert diagnostics.failures(DESIGN) == []
    assert diagnostics.draws == 32 * 2 * 200


def test_progress_names_each_batch():
    said = []

    run(ORDINARY, Effort(batches=2, draws=10, reruns=0), progress=said.append)

    assert said == ["Compiling the model", "Sampling batch 1 of 2", "Sampling batch 2 of 2"]


def test_after_a_batch_has_failed_for_good_no_other_is_run_again():
    diagnostics = run(ORDINARY, Effort(batches=2, warm_up=20, draws=5, reruns=1)).diagnostics

    assert diagnostics.r_hat > DESIGN.max_r_hat
    assert diagnostics.reruns == 1


def test_standard_errors_match_the_spread_over_seeds_and_shrink_with_scale():
    brief = replace(ONE_BATCH, warm_up=50, draws=50, reruns=0)
    analyses = [run(ORDINARY, brief, seed=seed) for seed in range(8)]
    larger = run(ORDINARY, brief, scale=4)

    assert larger.diagnostics.imputations == 4 * 32
    for figure in FIGURES:
        values = [[getattr(arm, figure) for arm in analysis.arms[1:]] for analysis in analyses]
        error = np.mean([analysis.errors[figure][-7:] for analysis in analyses])
        assert 0.7 < error / np.std(values, axis=0, ddof=1).mean() < 2
        assert 0.25 < np.mean(larger.errors[figure][-7:]) / error < 0.7
