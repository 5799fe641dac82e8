"""The sliding score's model, against the same posterior worked out on a grid."""

from dataclasses import astuple, replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from adaptive.engine import fast
from adaptive.engine.inputs import BLANK, DEAD, Subjects
from adaptive.final.continuous import fit_continuous
from adaptive.final.sliding import fit_sliding_score
from tests.adaptive.engine.examples import DESIGN

SIZES = np.array([40, 12, 15, 20, 25, 28, 30, 30])
ARMS = np.repeat(np.arange(1, 9), SIZES)
CUTOFFS = np.full(len(ARMS), 5.0)


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 128)])


@pytest.fixture
def scores():
    means = np.array([-0.8, -0.6, -0.2, 0.9, 0, 0.2, 0.4, 0.3])
    return np.random.default_rng(3).normal(means[ARMS - 1], 2).round().clip(-3, 3)


def finished(scores):
    return np.column_stack([scores >= 0] * 2).astype(int)


def differences_on_a_grid(scores):
    """Return each difference's mean and SD. Given ed50 and both variances, the arms' means are normal."""
    unit = scores.std(ddof=1) / np.sqrt(8 / np.pi)
    scaled = (scores - scores.mean()) / unit
    observed = np.bincount(ARMS - 1, scaled) / SIZES
    within = ((scaled - observed[ARMS - 1]) ** 2).sum()
    points = product(np.geomspace(0.02, 60, 24), np.geomspace(5e-5, 20, 30), np.geomspace(1.5, 4, 12))
    ed50, off_curve, noise = np.array(list(points)).T

    doses = np.array(DESIGN.doses[1:])
    shapes = doses / (doses + ed50[:, None])
    prior = np.zeros((len(ed50), 8, 8))
    prior[:, 0, 0] = 4 * 8 / np.pi
    prior[:, 1:, 1:] = 4 * 8 / np.pi + 25 * shapes[:, :, None] * shapes[:, None]
    prior[:, 1:, 1:] += off_curve[:, None, None] * (np.eye(7) - 1 / 7)
    total = prior + noise[:, None, None] * np.diag(1 / SIZES)
    precision = np.linalg.inv(total)
    log_weights = (
        stats.norm.logpdf(ed50, 3, 10)
        + stats.invgamma.logpdf(off_curve, 0.1, scale=0.001)
        + stats.invgamma.logpdf(noise, 2, scale=2 * 8 / np.pi)
        + np.log(ed50 * off_curve * noise)
        - (np.linalg.slogdet(total)[1] + precision @ observed @ observed) / 2
        - ((len(scores) - 8) * np.log(noise) + within / noise) / 2
    )
    weights = softmax(log_weights)

    less_control = np.column_stack((-np.ones(7), np.eye(7)))
    means = prior @ precision @ observed @ less_control.T
    covariances = less_control @ (prior - prior @ precision @ prior) @ less_control.T
    mean = weights @ means
    variance = weights @ (covariances.diagonal(axis1=1, axis2=2) + means**2) - mean**2
    return unit * mean, unit * np.sqrt(variance)


def test_each_difference_and_its_interval_match_the_grid(scores):
    mean, sd = differences_on_a_grid(scores)

    fit = fit_sliding_score(Subjects(ARMS, finished(scores)), scores, CUTOFFS, DESIGN, seed=1)

    estimate, low, high = np.array([astuple(fit.difference(arm)) for arm in range(2, 9)]).T
    assert fit.analysis.diagnostics.failures(DESIGN) == []
    assert estimate == pytest.approx(mean, abs=0.015)
    assert high - low == pytest.approx(2 * 1.96 * sd, rel=0.06)
    assert fit.mean(1).value == pytest.approx(scores[ARMS == 1].mean(), abs=0.02)


def test_a_missing_score_is_imputed_from_the_early_response_and_not_taken_as_zero(scores):
    """In control, everyone who did badly is lost."""
    responses = finished(scores)
    is_lost = (ARMS == 1) & (scores < 0)
    responses[is_lost, -1] = BLANK

    fit = fit_sliding_score(
        Subjects(ARMS, responses), np.where(is_lost, np.nan, scores), CUTOFFS, DESIGN, seed=1
    )

    imputed = np.where(is_lost, scores[~is_lost & (scores < 0)].mean(), scores)
    assert fit.mean(1).value == pytest.approx(imputed[ARMS == 1].mean(), abs=0.05)


def test_a_death_with_no_cutoff_scores_at_the_mean_cutoff(scores):
    has_died = (ARMS == 1) & (scores < 0)
    responses = np.where(has_died[:, None], DEAD, finished(scores))
    cutoffs = np.where(has_died, np.nan, CUTOFFS)

    fit = fit_sliding_score(
        Subjects(ARMS, responses), np.where(has_died, np.nan, scores), cutoffs, DESIGN, seed=1
    )

    assert fit.mean(1).value == pytest.approx(np.where(has_died, -3, scores)[ARMS == 1].mean(), abs=0.03)


@pytest.mark.parametrize(
    "is_known",
    [np.arange(len(ARMS)) % 23 == 0, ARMS > 1, ARMS == 1],
    ids=["nine scores", "none in control", "only control"],
)
def test_too_few_scores_are_not_fitted(scores, is_known):
    subjects = Subjects(ARMS, np.where(is_known[:, None], finished(scores), BLANK))

    assert fit_sliding_score(subjects, np.where(is_known, scores, np.nan), CUTOFFS, DESIGN, seed=1) is None


@pytest.mark.parametrize("skewed", [False, True])
def test_a_continuous_outcomes_effect_points_the_right_way_and_an_unmeasured_arm_is_not_lowest(skewed):
    arms = np.repeat([1, 2, 3], 400)
    logs = np.random.default_rng(1).normal(np.array([3, 2.5, 3])[arms - 1], 0.5)
    values = np.expm1(logs) if skewed else logs
    difference = logs[arms == 2].mean() - logs[arms == 1].mean()
    expected = difference + np.array([0, -1.96, 1.96]) * 0.5 * np.sqrt(2 / 400)

    fitted, _ = fit_continuous(arms, values, replace(DESIGN, closed_arms=(2,)), skewed=skewed, seed=1)

    assert astuple(fitted[1].effect) == pytest.approx(np.exp(expected) if skewed else expected, abs=0.015)
    assert fitted[1].p_best == pytest.approx(1)
