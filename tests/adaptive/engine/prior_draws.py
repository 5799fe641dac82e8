"""The posterior by another road, for small trials: every parameter is drawn as the protocol states it."""

import numpy as np
from scipy.special import log_expit, softmax
from scipy.stats import truncnorm

from adaptive.engine.inputs import EMAX

DRAWS = 400_000


def weighted_prior_draws(successes, failures, design):
    """Log-odds as [draw, arm], and weights that sum to 1. The counts are [arm], or one for every arm."""
    rng = np.random.default_rng(1)
    log_odds = _emax(rng, design) if design.model == EMAX else _ndlm(rng, design)
    log_likelihood = successes * log_expit(log_odds) + failures * log_expit(-log_odds)
    return log_odds, softmax(log_likelihood.sum(axis=1))


def _ndlm(rng, design):
    variance = design.drift_scale / rng.gamma(design.drift_shape, size=(DRAWS, 1))
    steps = rng.normal(size=(DRAWS, design.arm_count - 1)) * np.sqrt(variance * np.diff(design.doses))
    return np.hstack((_control(rng, design), steps)).cumsum(axis=1)


def _emax(rng, design):
    doses = np.array(design.doses[1:])
    column = (DRAWS, 1)
    mean, sd = design.ed50_prior
    ed50 = truncnorm.rvs(-mean / sd, np.inf, mean, sd, size=column, random_state=rng)
    e0 = rng.normal(*design.e0_prior, column)
    emax = rng.normal(*design.emax_prior, column)
    shape, scale = design.off_curve_prior
    free = rng.normal(size=(DRAWS, len(doses)))
    off_curve = (free - free.mean(axis=1, keepdims=True)) * np.sqrt(scale / rng.gamma(shape, size=column))
    return np.hstack((_control(rng, design), e0 + emax * doses / (doses + ed50) + off_curve))


def _control(rng, design):
    return rng.normal(design.control_mean, design.control_sd, (DRAWS, 1))
