from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom, invgamma, multivariate_normal, norm

from adaptive.engine.inputs import EMAX
from adaptive.engine.pymc_engine import analyze
from adaptive.engine.pymc_engine.emax_density import compiled_evaluate
from adaptive.engine.pymc_engine.model import prior_of
from adaptive.engine.pymc_engine.sampling import Effort
from tests.adaptive.engine.examples import DESIGN as NDLM_DESIGN
from tests.adaptive.engine.examples import subjects
from tests.adaptive.engine.prior_draws import weighted_prior_draws

pytestmark = pytest.mark.xdist_group("pymc")

DESIGN = replace(NDLM_DESIGN, model=EMAX)


def run(wins, per_arm, design=DESIGN):
    rows = [(arm, str(int(nth < won))) for arm, won in enumerate(wins, start=1) for nth in range(per_arm)]
    return analyze(subjects(*rows), design, final=False, seed=1, effort=Effort(batches=1))


def stated_log_posterior(design, parameters, wins, sizes):
    """The model as the protocol gives it, over the arms' log-odds, ed50 and ψ²."""
    log_odds = parameters[:-2]
    (ed50, variance) = parameters[-2:]
    doses = np.array(design.doses[1:])
    curve = doses / (doses + ed50)
    count = len(doses)
    (e0_mean, e0_sd) = design.e0_prior
    (emax_mean, emax_sd) = design.emax_prior
    covariance = e0_sd**2 + emax_sd**2 * np.outer(curve, curve) + variance * (np.eye(count) - 1 / count)
    return (
        norm.logpdf(log_odds[0], design.control_mean, design.control_sd)
        + multivariate_normal.logpdf(log_odds[1:], e0_mean + emax_mean * curve, covariance)
        + norm.logpdf(ed50, *design.ed50_prior)
        + invgamma.logpdf(variance, design.off_curve_prior[0], scale=design.off_curve_prior[1])
        + binom.logpmf(wins, sizes, expit(log_odds)).sum()
    )


def derivative(function, position, step=1e-5):
    nudges = step * np.eye(len(position))
    return np.array([function(position + nudge) - function(position - nudge) for nudge in nudges]) / (
        2 * step
    )


@pytest.mark.parametrize("active_arms", [1, 2, 7, 25])
def test_the_sampler_sees_the_stated_model_and_its_gradient(active_arms):
    rng = np.random.default_rng(1)
    doses = (0, *np.sort(rng.uniform(1, 10, active_arms)))
    design = replace(DESIGN, doses=doses, e0_prior=(-0.4, 1.3), emax_prior=(0.7, 3))
    sizes = rng.integers(0, 30, len(doses)).astype(float)
    wins = np.floor(sizes * rng.random(len(doses)))
    prior = prior_of(design)
    given = (sizes[:, None], wins[:, None], prior.guide(sizes, wins), *prior.constants())

    def evaluate(position):
        return compiled_evaluate()(position[None], *given)

    def parameters(position):
        size, root = np.logaddexp(0, position[-2:])
        ed50 = design.ed50_prior[1] * size
        variance = design.off_curve_prior[1] / root**2
        return np.append(evaluate(position)[2], (ed50, variance))

    constants = []
    for position in rng.normal(scale=1.5, size=(5, len(doses) + 2)):
        density, gradient, _ = evaluate(position)
        log_jacobian = np.linalg.slogdet(derivative(parameters, position)).logabsdet
        constants.append(
            stated_log_posterior(design, parameters(position), wins, sizes) + log_jacobian - density
        )
        assert gradient[0] == pytest.approx(derivative(lambda at: evaluate(at)[0], position), abs=1e-3)
    assert np.ptp(constants) < 1e-5


@pytest.mark.long
def test_a_small_trial_agrees_with_importance_sampling():
    wins = np.array([1, 1, 1, 2, 3, 2, 2, 3])
    log_odds, weights = weighted_prior_draws(wins, 4 - wins, DESIGN)
    best = log_odds[:, 1:].argmax(axis=1)

    analysis = run(wins, 4)

    active = analysis.arms[1:]
    assert analysis.diagnostics.failures(DESIGN) == []
    assert [arm.mean for arm in analysis.arms] == pytest.approx(weights @ expit(log_odds), abs=0.01)
    assert [arm.p_best for arm in active] == pytest.approx(np.bincount(best, weights), abs=0.02)
    assert [arm.p_better for arm in active] == pytest.approx(
        weights @ (log_odds[:, 1:] > log_odds[:, :1]), abs=0.02
    )


@pytest.mark.long
def test_in_a_large_trial_an_arm_that_is_clearly_off_the_curve_stays_off_it():
    analysis = run([100, 100, 110, 120, 125, 125, 200, 140], 250)

    assert analysis.diagnostics.failures(DESIGN) == []
    assert analysis.best_arm == 7
    assert analysis.arms[6].mean == pytest.approx(200 / 250, abs=0.03)


def test_a_model_that_the_engine_lacks_is_refused():
    with pytest.raises(ValueError, match="logistic"):
        run([1] * 8, 2, replace(DESIGN, model="logistic"))
