"""Bayesian logistic regression, with PyMC sampled by nutpie.

A report fits five regressions, and compiling a model takes seconds. So one model with replaceable data
serves them all. PyMC is imported at the first fit, so that importing this module stays cheap.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from adaptive.engine import convergence
from adaptive.engine.inputs import Floats
from hobit.errors import HobitError

# Weak, for predictors that are 0 or 1, or are scaled by two SDs (Gelman et al. 2008).
PRIOR_SD = 2.5

CHAINS = 4
# These two are for each chain.
WARM_UP = 200
DRAWS = 2048
TARGET_ACCEPT = 0.85

# Every coefficient must meet these limits.
MAX_R_HAT = 1.01
MIN_EFFECTIVE_DRAWS = 1000
MAX_DIVERGENCES = 0
# One number for each attempt. It multiplies the run's length, and divides the share of steps rejected.
STRETCHES = (1, 3)

# A compiled model has a fixed number of parameters, so the count is rounded up to a multiple of this.
# The spare parameters are standard normal, touch no data, and are dropped from the draws.
PARAMETER_BLOCK = 24


class NotConverged(HobitError):
    """Raised in place of draws, so that no caller can show them as sound."""


def scaled(values: Floats) -> Floats:
    """Center each column of [subject, covariate] and divide it by two SDs. A NaN takes the mean."""
    known = ~np.isnan(values)
    counts = np.maximum(known.sum(axis=0), 1)
    means = np.nansum(values, axis=0) / counts
    centered = np.where(known, values - means, 0)
    sds = np.sqrt((centered**2).sum(axis=0) / counts)
    result: Floats = centered / np.where(sds > 0, 2 * sds, 1)
    return result


def coefficient_draws(predictors: Floats, outcomes: Floats, rng: np.random.Generator) -> Floats:
    """Return posterior draws as [draw, coefficient], or raise NotConverged if no attempt meets the limits.

    `predictors` is [subject, coefficient], and each subject's outcome is 0 or 1.
    """
    for stretch in STRETCHES:
        draws, divergences = _sample(predictors, outcomes, stretch, seed=int(rng.integers(2**63)))
        # `convergence` takes [imputation, chain, draw], and here there is one data set.
        by_coefficient = draws.transpose(2, 0, 1)[:, None]
        # numpy's max and min pass NaN on, and NaN meets no limit.
        r_hat = np.max([convergence.r_hat(chains) for chains in by_coefficient])
        effective = np.min([convergence.effective_draws(chains) for chains in by_coefficient])
        if r_hat <= MAX_R_HAT and effective >= MIN_EFFECTIVE_DRAWS and divergences <= MAX_DIVERGENCES:
            return draws.reshape(-1, draws.shape[-1])
    raise NotConverged(
        f"The logistic regression did not converge: R-hat is {r_hat:.3f} (at most {MAX_R_HAT:g}), "
        f"with {effective:,.0f} effective draws (at least {MIN_EFFECTIVE_DRAWS:,}) "
        f"and {divergences:,} divergences (at most {MAX_DIVERGENCES:,})."
    )


def _sample(predictors: Floats, outcomes: Floats, stretch: int, seed: int) -> tuple[Floats, int]:
    """Run NUTS once. Return the draws as [chain, draw, coefficient], and the number that diverged."""
    from adaptive.engine.pymc_engine.libraries import nutpie

    coefficient_count = predictors.shape[1]
    parameter_count = PARAMETER_BLOCK * math.ceil(coefficient_count / PARAMETER_BLOCK)
    # Subjects with the same predictors become one binomial observation, which is quicker to evaluate.
    patterns, pattern_of_subject, counts = np.unique(
        predictors, axis=0, return_inverse=True, return_counts=True
    )
    events = np.bincount(pattern_of_subject, weights=outcomes, minlength=len(patterns)).astype(float)
    subjects = counts.astype(float)
    axes, scales = _principal_axes(patterns, subjects, events)
    prior_sds = np.ones(parameter_count)
    prior_sds[:coefficient_count] = PRIOR_SD / scales

    model = _compiled_model(parameter_count).with_data(
        predictors=patterns @ axes * scales,
        subjects=subjects,
        events=events,
        prior_sds=prior_sds,
    )
    sampler = nutpie.sample(
        model,
        chains=CHAINS,
        tune=WARM_UP * stretch,
        draws=DRAWS * stretch,
        target_accept=1 - (1 - TARGET_ACCEPT) / stretch,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        # The blocking call answers Ctrl-C by returning a partial trace as if it were whole.
        blocking=False,
    )
    trace = sampler.wait()
    # A longer attempt is thinned, so that every attempt gives as many draws.
    positions = trace.posterior["position"].to_numpy()[:, ::stretch, :coefficient_count]
    coefficients: Floats = (positions * scales) @ axes.T
    return coefficients, int(trace.sample_stats["diverging"].sum())


def _principal_axes(patterns: Floats, subjects: Floats, events: Floats) -> tuple[Floats, Floats]:
    """Return the posterior's rough principal axes, as columns, and its rough SD along each.

    The intercept and the arms' terms are strongly correlated, which slows NUTS. So it samples a `position`
    along these axes: coefficients = axes @ (scales * position). Rotating leaves independent normal priors
    of equal SD as they are, so the choice alters only how fast the chains mix.
    """
    rate = (events.sum() + 1) / (subjects.sum() + 2)
    information = rate * (1 - rate) * (patterns.T * subjects) @ patterns
    precisions, axes = np.linalg.eigh(information)
    return axes, 1 / np.sqrt(precisions + PRIOR_SD**-2)


@cache
def _compiled_model(parameter_count: int) -> Any:
    """Compile the model for any number of rows of data. PyTensor also keeps most of the work on disk."""
    from adaptive.engine.pymc_engine.libraries import nutpie, pm, pt

    with pm.Model(check_bounds=False) as model:
        predictors = pm.Data("predictors", np.zeros((2, 2)))
        subjects = pm.Data("subjects", np.zeros(2))
        events = pm.Data("events", np.zeros(2))
        prior_sds = pm.Data("prior_sds", np.ones(parameter_count), shape=(parameter_count,))

        position = pm.Normal("position", 0, prior_sds, shape=(parameter_count,))
        in_use = position[: predictors.shape[1]]
        # numba warns about a matrix product of replaceable data, so it is written as a sum.
        log_odds = (predictors * in_use).sum(axis=1)
        # The binomial likelihood, without the coefficient that pm.Binomial would work out at every step.
        pm.Potential("outcomes", (events * log_odds - subjects * pt.softplus(log_odds)).sum())
    return nutpie.compile_pymc_model(model)
