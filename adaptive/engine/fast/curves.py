"""The two dose models, solved exactly as if each arm had one normal observation.

An arm's observation is `targets[arm]`, with the precision `weights[arm]`. Given the variance (and ED50),
the arms' effects then have a normal posterior. Each function turns standard normal `noise` into a draw
from it, which it writes to `effects`; noise of 0 gives the posterior mean.

Each returns the log marginal likelihood up to a constant, taking an observation's likelihood to be
exp(-weight · (effect - target)² / 2). `misfit` is minus twice that logarithm.
"""

from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.lanes import Lanes, Rows, scratch, spread, sqrt
from adaptive.engine.fast.maths import log
from adaptive.engine.fast.model import Model

# Rows of noise that the EMAX curve takes, after one for each arm.
CURVE_NOISE = 2


@compiled
def ndlm(model: Model, drift: Lanes, weights: Rows, targets: Rows, noise: Rows, effects: Rows) -> Lanes:
    """Draw the random walk by a Kalman filter and backward sampling. `drift` is τ²."""
    last = len(model.doses) - 1
    variances = scratch()
    mean = spread(model.control[0])
    variance = spread(model.control[1] * model.control[1])
    misfit = spread(0)
    # Forward: each arm's mean and variance, given the observations up to its own.
    for arm in range(last + 1):
        if arm:
            variance += drift * (model.doses[arm] - model.doses[arm - 1])
        variance_kept = 1 / (1 + weights[arm] * variance)
        surprise = targets[arm] - mean
        misfit += weights[arm] * variance_kept * surprise * surprise - log(variance_kept)
        variance *= variance_kept
        mean += variance * weights[arm] * surprise
        effects[arm] = mean
        variances[arm] = variance

    # Backward: draw the last arm, then each arm given the one after it.
    effects[last] += sqrt(variance) * noise[last]
    for arm in range(last - 1, -1, -1):
        step_variance = drift * (model.doses[arm + 1] - model.doses[arm])
        pull = variances[arm] / (variances[arm] + step_variance)
        effects[arm] += pull * (effects[arm + 1] - effects[arm]) + sqrt(pull * step_variance) * noise[arm]
    return -0.5 * misfit


@compiled
def emax(
    model: Model, off_curve: Lanes, ed50: Lanes, weights: Rows, targets: Rows, noise: Rows, effects: Rows
) -> Lanes:
    """Draw the EMAX curve, and then each arm's departure ζ from it. `off_curve` is ζ's variance, ψ².

    With ζ integrated out, the curve is a weighted regression of the targets on v / (v + ed50).
    """
    arm_count = len(model.doses)
    shapes = scratch()
    variance_kept = scratch()
    centre = spread(0)
    for arm in range(1, arm_count):
        shapes[arm] = model.doses[arm] / (model.doses[arm] + ed50)
        centre += shapes[arm] * (1 / (arm_count - 1))

    # The unknowns are the curve's level at `centre`, and emax. Uncentered, float32 could not part them.
    e0_weight = 1 / (model.e0[1] * model.e0[1])
    emax_weight = 1 / (model.emax[1] * model.emax[1])
    # The regression's normal equations start from the priors on e0 and emax:
    #     | level_level  level_slope |   | level |   | level_target |
    #     | level_slope  slope_slope | · | slope | = | slope_target |
    level_level = spread(e0_weight)
    level_slope = centre * -e0_weight
    slope_slope = centre * centre * e0_weight + emax_weight
    level_target = spread(e0_weight * model.e0[0])
    slope_target = centre * (-e0_weight * model.e0[0]) + emax_weight * model.emax[0]
    total_kept = sum_level = sum_shape = sum_target = spread(0)
    for arm in range(1, arm_count):
        shape = shapes[arm] - centre
        shapes[arm] = shape
        variance_kept[arm] = 1 / (1 + weights[arm] * off_curve)
        weight = weights[arm] * variance_kept[arm]
        level_level += weight
        level_slope += weight * shape
        slope_slope += weight * shape * shape
        level_target += weight * targets[arm]
        slope_target += weight * shape * targets[arm]
        total_kept += variance_kept[arm]
        sum_level += weight
        sum_shape += weight * shape
        sum_target += weight * targets[arm]
    # That ζ sums to zero is one more observation.
    sum_weight = off_curve / total_kept
    level_level += sum_weight * sum_level * sum_level
    level_slope += sum_weight * sum_level * sum_shape
    slope_slope += sum_weight * sum_shape * sum_shape
    level_target += sum_weight * sum_level * sum_target
    slope_target += sum_weight * sum_shape * sum_target

    # Draw the slope from its marginal posterior, and the level given the slope.
    slope_weight = max(slope_slope - level_slope * level_slope / level_level, emax_weight)
    slope_noise = noise[arm_count]
    level_noise = noise[arm_count + 1]
    slope_mean = (slope_target - level_slope * level_target / level_level) / slope_weight
    slope = slope_mean + slope_noise / sqrt(slope_weight)
    level = (level_target - level_slope * slope) / level_level + level_noise / sqrt(level_level)
    off_e0 = level - centre * slope - model.e0[0]
    off_emax = slope - model.emax[0]
    off_sum = sum_target - sum_level * level - sum_shape * slope
    misfit = e0_weight * off_e0 * off_e0 + emax_weight * off_emax * off_emax + sum_weight * off_sum * off_sum
    log_determinant = log(level_level) + log(slope_weight) + log(total_kept)
    misfit += log_determinant - slope_noise * slope_noise - level_noise * level_noise

    # Draw each ζ freely, then share out their sum so that they add up to zero.
    excess = spread(0)
    for arm in range(1, arm_count):
        on_curve = level + slope * shapes[arm]
        surprise = targets[arm] - on_curve
        variance = off_curve * variance_kept[arm]
        misfit += weights[arm] * variance_kept[arm] * surprise * surprise - log(variance_kept[arm])
        zeta = variance * weights[arm] * surprise + sqrt(variance) * noise[arm]
        effects[arm] = on_curve + zeta
        excess += zeta
    for arm in range(1, arm_count):
        effects[arm] -= excess * variance_kept[arm] / total_kept

    # Control is apart from the curve: a normal prior and one observation.
    prior_weight = 1 / (model.control[1] * model.control[1])
    surprise = targets[0] - model.control[0]
    variance = 1 / (prior_weight + weights[0])
    effects[0] = model.control[0] + variance * weights[0] * surprise + sqrt(variance) * noise[0]
    misfit += weights[0] * variance * prior_weight * surprise * surprise - log(variance)
    return -0.5 * misfit
