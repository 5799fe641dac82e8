"""Bayesian logistic regression, by Hamiltonian Monte Carlo with many chains at once.

It is fitted five times in a report, and PyMC would take longer to compile each than this takes to run.
"""

import numpy as np
from scipy.special import expit, log_expit

from adaptive.engine import convergence
from adaptive.engine.inputs import Floats
from hobit.errors import HobitError

# Weak, for predictors that are 0 or 1, or are scaled by two SDs (Gelman et al. 2008).
PRIOR_SD = 2.5
CHAINS, WARM_UP, DRAWS = 128, 30, 64
LEAPS, STEP = 5, 0.3
NEWTON_ROUNDS = 25
# Not the design's limits, which are for long chains: ones this short show an R-hat near 1.02 when all is
# well.
MAX_R_HAT, MIN_EFFECTIVE_DRAWS = 1.05, 1000
# A run that fails them is repeated with steps this many times shorter, and as many times the moves.
STRETCHES = (1, 3)


class NotConverged(HobitError):
    """Raised in place of draws, so that no caller can show them as sound."""


def scaled(values: Floats) -> Floats:
    """[subject, covariate], centred and in two SDs. A missing value (NaN) takes the mean."""
    known = ~np.isnan(values)
    counts = np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - np.nansum(values, axis=0) / counts, 0)
    spread = np.sqrt((centred**2).sum(axis=0) / counts)
    result: Floats = centred / np.where(spread > 0, 2 * spread, 1)
    return result


def coefficient_draws(predictors: Floats, outcomes: Floats, rng: np.random.Generator) -> Floats:
    """[draw, coefficient]"""
    for stretch in STRETCHES:
        draws = _sample(predictors, outcomes, stretch, rng)
        by_coefficient = draws.T[:, None]
        # numpy's max and min pass NaN on, and NaN meets no limit.
        r_hat = np.max([convergence.r_hat(each) for each in by_coefficient])
        effective = np.min([convergence.effective_draws(each) for each in by_coefficient])
        if r_hat <= MAX_R_HAT and effective >= MIN_EFFECTIVE_DRAWS:
            return draws.reshape(-1, draws.shape[-1])
    raise NotConverged(
        f"The logistic regression did not converge: R-hat is {r_hat:.3f} (at most {MAX_R_HAT:g}), "
        f"with {effective:,.0f} effective draws (at least {MIN_EFFECTIVE_DRAWS:,})."
    )


def _sample(predictors: Floats, outcomes: Floats, stretch: int, rng: np.random.Generator) -> Floats:
    """[draw, chain, coefficient]. The chains move in the units of the normal approximation at the mode."""
    mode, axes = _normal_approximation(predictors, outcomes)

    def density(positions: Floats) -> tuple[Floats, Floats]:
        coefficients = mode + positions @ axes.T
        log_odds = coefficients @ predictors.T
        value = log_expit(log_odds * (2 * outcomes - 1)).sum(axis=1) - (coefficients**2).sum(axis=1) / (
            2 * PRIOR_SD**2
        )
        return value, ((outcomes - expit(log_odds)) @ predictors - coefficients / PRIOR_SD**2) @ axes

    positions, kept = rng.normal(size=(CHAINS, len(mode))) / 2, []
    value, slope = density(positions)
    for _ in range((WARM_UP + DRAWS) * stretch):
        step = STEP / stretch * rng.uniform(0.4, 1.3, (CHAINS, 1))
        momentum = rng.normal(size=positions.shape)
        before, moved, new_slope = value - (momentum**2).sum(axis=1) / 2, positions, slope
        for _ in range(LEAPS * stretch):
            momentum = momentum + step / 2 * new_slope
            moved = moved + step * momentum
            new_value, new_slope = density(moved)
            momentum = momentum + step / 2 * new_slope
        accepted = np.log(rng.random(CHAINS)) < new_value - (momentum**2).sum(axis=1) / 2 - before
        value = np.where(accepted, new_value, value)
        positions, slope = (
            np.where(accepted[:, None], *pair) for pair in ((moved, positions), (new_slope, slope))
        )
        kept.append(positions)
    draws: Floats = mode + np.stack(kept[WARM_UP * stretch :: stretch]) @ axes.T
    return draws


def _normal_approximation(predictors: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    mode = np.zeros(predictors.shape[1])
    for _ in range(NEWTON_ROUNDS):
        chances = expit(predictors @ mode)
        precision = (predictors.T * chances * (1 - chances)) @ predictors + np.eye(len(mode)) / PRIOR_SD**2
        change = np.linalg.solve(precision, (outcomes - chances) @ predictors - mode / PRIOR_SD**2)
        mode += change / max(1, np.abs(change).max())
    return mode, np.linalg.cholesky(np.linalg.inv(precision))
