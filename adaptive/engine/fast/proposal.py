"""Proposes the arms' effects in each lane, and works out the weight that corrects the proposal.

The posterior is p(h) · p(θ | h) · L(θ). Here θ is the arms' log-odds, h the log variance (and log ED50),
and L the binomial likelihood. If L were normal, θ given h could be drawn exactly. So each arm's data are
replaced by a "stand-in": one normal observation (a target) with a precision (a weight). Call its likelihood
S. A proposal draws h from q (knots.py), then θ from its exact posterior under S (curves.py), and has

    log weight = -log q(h)                             knots.bend
                 + log p(h) + log ∫ p(θ | h) S(θ) dθ   solve
                 + log L(θ) - log S(θ)                 binomial_correction

Two kinds of code are mixed here:

- The model: the priors in `_curve`, and the likelihoods in `binomial_correction`, `observe_scores` and
  `draw_score_sd`. A change to these changes the posterior.
- The choice of S: `approximate`, `_loosen`, `_set_nudges`, and the constants below, apart from the cap
  LARGEST_LOG. The weight cancels S, so a change to these alters only how often a proposal is accepted.

Every Rows has a row for each arm, control first, unless its comment says otherwise. A function's results
are written into the Rows that it is given.
"""

from typing import NamedTuple

from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.curves import CURVE_NOISE, emax, ndlm
from adaptive.engine.fast.lanes import Lanes, Rows, magnitude, scratch, spread, sqrt, where
from adaptive.engine.fast.maths import exp, log, logistic
from adaptive.engine.fast.model import NOISE_SHAPE, Model

# With an SD of e⁸ on log-odds every rate is 0 or 1 already.
LARGEST_LOG = 16.0
# Proposals a little too wide cost less than tails that are seldom reached.
WIDENING = 0.9
# Around this prior variance an arm stops leaning on the others.
LOOSE_VARIANCE = 4.0
# How far from the arm's own log-odds its nudge lies, in the nudge's SDs.
NUDGE_SDS = 1.2


class Data(NamedTuple):
    """One imputation's complete data by arm, and the normal observations that approximate them."""

    # The number of subjects, and their successes or the sum of their scores.
    sizes: Rows
    sums: Rows
    # The precision and the center of the likelihood's normal approximation at the posterior's mode.
    weights: Rows
    targets: Rows
    # The log-odds of the arm's own outcomes, and their precision, which is 0 with all successes or none.
    observed: Rows
    precisions: Rows
    # With all successes or none, a faint observation on that side: the prior's SD over its own, signed.
    nudges: Rows
    # For scores, three rows: the shape and scale of the variance's posterior within arms, and its SD.
    scatter: Rows


SHAPE, SCALE, SD = range(3)


class StandIn(NamedTuple):
    """For each arm, the normal observation that one proposal takes for its data."""

    weights: Rows
    targets: Rows


@compiled
def noise_rows(model: Model) -> int:
    """Return how many standard normal numbers one proposal uses.

    There is one for each arm and one for VARIANCE. EMAX or scores add those for the curve, for ED50
    and for the scores' SD.
    """
    if model.is_emax or model.score_sd:
        return len(model.doses) + CURVE_NOISE + 3
    return len(model.doses) + 1


@compiled
def solve(
    model: Model,
    data: Data,
    log_variance: Lanes,
    log_ed50: Lanes,
    noise: Rows,
    stand_in: StandIn,
    effects: Rows,
) -> Lanes:
    """Fill `stand_in`, and draw `effects` from the posterior that it gives.

    Return the log posterior density of the log variance and log ED50, as if `stand_in` were the data.
    """
    if model.score_sd:
        for arm in range(len(model.doses)):
            stand_in.weights[arm] = data.sizes[arm] / (data.scatter[SD] * data.scatter[SD])
            stand_in.targets[arm] = data.targets[arm]
    else:
        _loosen(model, data, exp(min(log_variance, LARGEST_LOG)) * model.typical_gap, stand_in)
    return _curve(model, log_variance, log_ed50, stand_in, noise, effects)


@compiled
def _loosen(model: Model, data: Data, variance: Lanes, stand_in: StandIn) -> None:
    """Fill `stand_in` with a blend of two approximations, to suit the proposed variance.

    With a small variance an arm is tied to the others, and the approximation at the joint mode fits. With a
    large one, the arm's own log-odds fit better. If it has all successes or none, its likelihood only picks a
    side and the prior's heavy tail stays, so a faint nudge to that side stands in for it.
    """
    tied = 1 / (1 + variance * variance * (1 / (LOOSE_VARIANCE * LOOSE_VARIANCE)))
    sd = sqrt(variance)
    per_variance = 1 / (1 + variance)
    stand_in.weights[0] = data.weights[0]
    stand_in.targets[0] = data.targets[0]
    for arm in range(1, len(model.doses)):
        nudge = data.nudges[arm]
        weight_at_mode = tied * data.weights[arm]
        own_weight = (1 - tied) * (data.precisions[arm] + nudge * nudge * per_variance)
        stand_in.weights[arm] = weight_at_mode + own_weight
        weighted_targets = weight_at_mode * data.targets[arm] + own_weight * data.observed[arm]
        weighted_targets += (1 - tied) * NUDGE_SDS * nudge * sd * per_variance
        stand_in.targets[arm] = weighted_targets / (weight_at_mode + own_weight + 1e-20)


@compiled
def _set_nudges(model: Model, data: Data) -> None:
    """Give each arm of all successes, or none, a nudge to that side.

    In the NDLM the nudge is firmer for each neighbor that pulls the arm to the other side.
    """
    arm_count = len(model.doses)
    sides = scratch()
    for arm in range(arm_count):
        # 1 for all successes, -1 for all failures, and 0 for a mix or an empty arm.
        sides[arm] = (data.sums[arm] > 0) - (data.sizes[arm] > data.sums[arm])
    for arm in range(1, arm_count):
        opposed = spread(0)
        for other in (arm - 1, min(arm + 1, arm_count - 1)):
            opposed += (sides[other] * sides[arm] < 0) * (0.0 if model.is_emax else 1.0)
        data.nudges[arm] = sides[arm] * (0.5 + 0.9 * opposed)


@compiled
def _curve(
    model: Model, log_variance: Lanes, log_ed50: Lanes, stand_in: StandIn, noise: Rows, effects: Rows
) -> Lanes:
    """Draw `effects` from the dose model. Return the log prior plus the log marginal likelihood."""
    variance = exp(min(log_variance, LARGEST_LOG))
    # The inverse gamma prior (shape, scale), as a density of the variance's logarithm.
    log_prior = -model.variance[0] * log_variance - model.variance[1] * exp(0 - log_variance)
    if not model.is_emax:
        return log_prior + ndlm(model, variance, stand_in.weights, stand_in.targets, noise, effects)
    ed50 = exp(min(log_ed50, LARGEST_LOG))
    z_score = (ed50 - model.ed50[0]) / model.ed50[1]
    # ED50's normal prior. The first term is the Jacobian of the logarithm.
    log_prior += log_ed50 - 0.5 * z_score * z_score
    return log_prior + emax(model, variance, ed50, stand_in.weights, stand_in.targets, noise, effects)


@compiled
def approximate(model: Model, data: Data, log_variance: float, log_ed50: float, rounds: int) -> None:
    """Fill the rest of `data` from its sizes and sums, for a binary outcome.

    It seeks the posterior's mode by Newton's method, at typical values of the two parameters.
    """
    effects = scratch()
    no_noise = scratch()
    tangent = StandIn(data.weights, data.targets)
    for row in range(noise_rows(model)):
        no_noise[row] = spread(0)
    for arm in range(len(model.doses)):
        successes = data.sums[arm]
        failures = data.sizes[arm] - data.sums[arm]
        # Start from the arm's own log-odds, kept finite.
        effects[arm] = log(max(successes - 0.4, 0.5) / max(failures - 0.4, 0.5))
        data.observed[arm] = effects[arm]
        data.precisions[arm] = max(successes - 0.5, 0) * max(failures - 0.5, 0) / max(data.sizes[arm] - 1, 1)
    _set_nudges(model, data)
    typical_log_variance = min(spread(log_variance), log(spread(LOOSE_VARIANCE / model.typical_gap)))
    for done in range(rounds + 1):
        for arm in range(len(model.doses)):
            effect = min(max(effects[arm], -10), 10)
            rate = logistic(effect)
            curvature = data.sizes[arm] * rate * (1 - rate)
            data.weights[arm] = curvature * (WIDENING if done == rounds else 1.0)
            gradient = data.sums[arm] - data.sizes[arm] * rate
            data.targets[arm] = effect + gradient / max(data.weights[arm], 1e-9)
        if done < rounds:
            # With no noise the draw is the posterior mean, which is the next Newton step.
            _curve(model, typical_log_variance, spread(log_ed50), tangent, no_noise, effects)


@compiled
def observe_scores(model: Model, data: Data, squares: Lanes) -> None:
    """Fill the rest of `data` for normal outcomes, where an arm's mean score is an exact stand-in."""
    shape = spread(NOISE_SHAPE)
    for arm in range(len(model.doses)):
        data.targets[arm] = data.sums[arm] / max(data.sizes[arm], 1)
        squares -= data.targets[arm] * data.sums[arm]
        shape += 0.5 * data.sizes[arm]
    data.scatter[SHAPE] = shape
    data.scatter[SCALE] = NOISE_SHAPE * model.score_sd * model.score_sd + 0.5 * max(squares, 0)
    draw_score_sd(model, data, spread(0))


@compiled
def draw_score_sd(model: Model, data: Data, noise: Lanes) -> Lanes:
    """Propose the scores' SD into `scatter[SD]`, and return its part of the log weight."""
    # Fitting an arm's mean uses up one subject.
    free_shape = data.scatter[SHAPE]
    for arm in range(len(model.doses)):
        free_shape -= 0.5 * min(data.sizes[arm], 1)
    log_variance = log(data.scatter[SCALE] / free_shape) + noise * 1.1 / sqrt(free_shape)
    data.scatter[SD] = exp(0.5 * log_variance)
    log_density = 0 - data.scatter[SHAPE] * log_variance - data.scatter[SCALE] * exp(0 - log_variance)
    return log_density + 0.5 * noise * noise


@compiled
def binomial_correction(model: Model, data: Data, stand_in: StandIn, effects: Rows) -> Lanes:
    """Return the true log-likelihood of `effects`, less the stand-in's that `solve` assumed."""
    total = spread(0)
    for arm in range(len(model.doses)):
        effect = effects[arm]
        off_target = effects[arm] - stand_in.targets[arm]
        # Written with |effect|, so that large log-odds neither overflow nor cancel.
        less_likely_outcomes = where(effect > 0, data.sizes[arm] - data.sums[arm], data.sums[arm])
        log_normalizer = log(1 + exp(0 - magnitude(effect)))
        minus_log_likelihood = less_likely_outcomes * magnitude(effect) + data.sizes[arm] * log_normalizer
        total += 0.5 * stand_in.weights[arm] * off_target * off_target - minus_log_likelihood
    return total
