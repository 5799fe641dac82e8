"""The EMAX model's log posterior density and its gradient, in the space that the sampler moves in.

With e0, emax and ζ integrated out, the active arms' log-odds are normal given ed50 and ψ, the SD of ζ. They
have three parts: a level along 1, a slope along the centered curve, and the rest, which only ζ reaches. The
sampler moves in units of each part's rough posterior SD, which removes the funnels at ψ = 0 and ed50 = 0.
The density accounts for the change of variables, so the units alter only how fast the chains mix.

These are numba loops because the same sums as a PyTensor graph take well over a minute to compile.
"""

from functools import cache
from math import exp, log, log1p, sqrt
from typing import Any

import numpy as np
from numba import float64, njit, types

from adaptive.engine.inputs import Floats

# A position has an entry for each arm, then these two.
ED50 = -2
OFF_CURVE = -1
# The rows of `priors`.
CONTROL_PRIOR, E0_PRIOR, EMAX_PRIOR, ED50_PRIOR, OFF_CURVE_PRIOR = range(5)
# ed50 and ψ reach every term, so their gradient is a finite difference. NUTS stays exact with an inexact one.
NUDGE = 1e-6

kernel = njit(error_model="numpy")


@kernel
def _softplus(value: float) -> float:
    return max(value, 0.0) + log1p(exp(-abs(value)))


@kernel
def _curve_shape(position: Floats, priors: Floats) -> tuple[float, float, float]:
    """Return ed50, 1 / ψ² and their log prior density.

    Softplus keeps them positive. An exponential would turn their normal tails into walls that NUTS hits.
    """
    mean = priors[ED50_PRIOR, 0]
    sd = priors[ED50_PRIOR, 1]
    shape = priors[OFF_CURVE_PRIOR, 0]
    scale = priors[OFF_CURVE_PRIOR, 1]
    size = _softplus(position[ED50])
    root = _softplus(position[OFF_CURVE])
    log_jacobian = position[ED50] - size + position[OFF_CURVE] - root
    density = log_jacobian - (size - mean / sd) ** 2 / 2 + (2 * shape - 1) * log(root) - root**2
    return sd * size, root**2 / scale, density


@kernel
def _curve(doses: Floats, ed50: float, direction: Floats) -> tuple[float, float]:
    """Write v / (v + ed50) as height + length · direction, where direction is a unit vector summing to 0."""
    # The curve is 1 − ed50 / (v + ed50). Leaving the factor out keeps the direction exact as ed50 nears 0.
    average = squares = 0.0
    for arm in range(1, len(doses)):
        direction[arm] = 1 / (doses[arm] + ed50)
        average += direction[arm] / (len(doses) - 1)
    for arm in range(1, len(doses)):
        direction[arm] = average - direction[arm]
        squares += direction[arm] ** 2
    for arm in range(1, len(doses)):
        direction[arm] /= sqrt(squares) if squares else 1.0
    return 1 - ed50 * average, ed50 * sqrt(squares)


@kernel
def _normal(
    offset: float, offset_precision: float, mean: float, variance: float, data_precision: float
) -> tuple[float, float, float, float, float]:
    """Map the sampler's offset to one part of the log-odds, level or slope, that has a normal prior.

    Return its value, the offset's log density, that density's derivative by the value, and the value's
    derivatives by the offset and by the mean.
    """
    by_mean = 1 / (1 + variance * data_precision)
    by_offset = sqrt(by_mean * variance * offset_precision)
    value = by_mean * mean + by_offset * offset
    pull = (mean - value) / variance
    log_density = (log(by_mean * offset_precision) - pull**2 * variance) / 2
    return value, log_density, pull, by_offset, by_mean


@kernel
def _log_density(
    position: Floats,
    subjects: Floats,
    successes: Floats,
    precisions: Floats,
    doses: Floats,
    priors: Floats,
    log_odds: Floats,
    gradient: Floats,
    work: Floats,
) -> float:
    """Return one copy's log density, and fill `log_odds` and the arms' entries of `gradient`."""
    active_arms = len(doses) - 1
    direction = work[0]
    units = work[1]
    rest = work[2]
    ed50, off_precision, density = _curve_shape(position, priors)
    height, length = _curve(doses, ed50, direction)

    along_one = along_curve = mean_precision = 0.0
    for arm in range(1, active_arms + 1):
        units[arm] = 1 / sqrt(off_precision + precisions[arm])
        along_one += units[arm] * position[arm] / sqrt(active_arms)
        along_curve += units[arm] * position[arm] * direction[arm]
        mean_precision += precisions[arm] / active_arms

    e0_mean = priors[E0_PRIOR, 0]
    e0_variance = priors[E0_PRIOR, 1] ** 2
    emax_mean = priors[EMAX_PRIOR, 0]
    emax_variance = priors[EMAX_PRIOR, 1] ** 2
    level_mean = e0_mean + emax_mean * height
    level_variance = e0_variance + emax_variance * height**2
    level, level_density, level_pull, level_by_offset, _ = _normal(
        along_one, off_precision + mean_precision, level_mean, level_variance, active_arms * mean_precision
    )
    # The level tells something about emax, and so about the slope.
    mean_by_level = length * emax_variance * height / level_variance
    slope, slope_density, slope_pull, slope_by_offset, slope_by_mean = _normal(
        along_curve,
        off_precision + mean_precision,
        length * emax_mean + mean_by_level * (level - level_mean),
        length**2 * emax_variance * e0_variance / level_variance + 1 / off_precision,
        mean_precision,
    )
    density += level_density
    # A single active arm has no slope: its direction, length and offset are all 0.
    if active_arms > 1:
        density += slope_density + (active_arms - 2) * log(off_precision) / 2

    log_odds[0] = position[0] / sqrt(precisions[0])
    control_pull = (priors[CONTROL_PRIOR, 0] - log_odds[0]) / priors[CONTROL_PRIOR, 1] ** 2
    density -= (control_pull * priors[CONTROL_PRIOR, 1]) ** 2 / 2
    for arm in range(1, active_arms + 1):
        rest[arm] = units[arm] * position[arm] - along_one / sqrt(active_arms) - along_curve * direction[arm]
        log_odds[arm] = level + slope * direction[arm] + rest[arm]
        density += log(units[arm]) - off_precision * rest[arm] ** 2 / 2

    # The binomial likelihood. For now `gradient` holds its derivative by log-odds.
    for arm in range(active_arms + 1):
        normalizer = _softplus(log_odds[arm])
        density += successes[arm] * log_odds[arm] - subjects[arm] * normalizer
        gradient[arm] = successes[arm] - subjects[arm] * exp(log_odds[arm] - normalizer)

    # The chain rule, from the log-odds back to the position. `by_x` is the density's derivative by x.
    data_on_level = data_on_slope = 0.0
    for arm in range(1, active_arms + 1):
        data_on_level += gradient[arm]
        data_on_slope += gradient[arm] * direction[arm]
    by_slope = data_on_slope + slope_pull
    by_level = data_on_level + level_pull + mean_by_level * (by_slope * slope_by_mean - slope_pull)
    gradient[0] = (gradient[0] + control_pull) / sqrt(precisions[0])
    for arm in range(1, active_arms + 1):
        by_rest = gradient[arm] - data_on_level / active_arms - data_on_slope * direction[arm]
        by_parts = (
            by_level * level_by_offset / sqrt(active_arms) + by_slope * slope_by_offset * direction[arm]
        )
        gradient[arm] = units[arm] * (by_rest - off_precision * rest[arm] + by_parts)
    return float(density)


def evaluate(
    positions: Floats, subjects: Floats, successes: Floats, precisions: Floats, doses: Floats, priors: Floats
) -> tuple[float, Floats, Floats]:
    """Return the log density of all the copies, its gradient [copy, axis] and log-odds [copy, arm].

    `positions` is [copy, axis], and the counts are [arm, copy].
    """
    copies, axes = positions.shape
    total = 0.0
    gradients = np.empty((copies, axes))
    log_odds = np.empty((copies, len(doses)))
    work = np.empty((3, len(doses)))
    position = np.empty(axes)
    for copy in range(copies):
        given = (subjects[:, copy], successes[:, copy], precisions, doses, priors)
        # The last pass nudges nothing, and leaves the true log-odds and gradient behind.
        for nudged in range(axes + ED50, axes + 1):
            for axis in range(axes):
                position[axis] = positions[copy, axis] + NUDGE * (axis == nudged)
            density = _log_density(position, *given, log_odds[copy], gradients[copy], work)
            if nudged < axes:
                gradients[copy, nudged] = density
        for axis in range(axes + ED50, axes):
            gradients[copy, axis] = (gradients[copy, axis] - density) / NUDGE
        total += density
    return total, gradients, log_odds


@cache
def compiled_evaluate() -> Any:
    """Return `evaluate`, compiled once for both nutpie's read-only arrays and numpy's."""
    vector = types.Array(float64, 1, "A", readonly=True)
    matrix = types.Array(float64, 2, "A", readonly=True)
    return njit((matrix, matrix, matrix, vector, vector, matrix), error_model="numpy")(evaluate)
