"""Proposes the log variance and log ED50, by a piecewise linear map of standard normal noise.

`knots[parameter]` holds the quantiles of the parameter's approximate posterior that match noise of -4, -3,
..., 4. So the map is `np.interp(noise, range(-4, 5), knots[parameter])`, continued straight past both ends.
All the lanes of a trial share the knots. Poor knots lower the acceptance rate and bias nothing.
"""

import math
from statistics import NormalDist

import numpy as np

from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.lanes import Lanes, scratch, spread, where
from adaptive.engine.fast.maths import average, exp, log
from adaptive.engine.fast.model import ED50, GRID_POINTS, VARIANCE, Model
from adaptive.engine.fast.proposal import Data, StandIn, binomial_correction, noise_rows, solve
from adaptive.engine.inputs import Floats

# The line bends at whole standard deviations, and runs straight on past the last.
REACH = 4
KNOTS = 2 * REACH + 1
LEVELS = np.array([NormalDist().cdf(z) for z in range(-REACH, REACH + 1)])
# A flattened density covers lanes and tails that the approximation misjudges.
FLATTENING = 0.9


@compiled
def bend(knots: Floats, parameter: int, noise: Lanes) -> tuple[Lanes, Lanes]:
    """Return the parameter's value for this noise, and minus the log density of proposing it."""
    slope = spread(knots[parameter, 1] - knots[parameter, 0])
    at_zero = spread(knots[parameter, 0]) + slope * REACH
    # Lanes cannot index an array each in its own way, so every segment is tried in turn.
    for knot in range(1, KNOTS - 1):
        rise = knots[parameter, knot + 1] - knots[parameter, knot]
        beyond = noise > knot - REACH
        slope = where(beyond, rise, slope)
        at_zero = where(beyond, knots[parameter, knot] - rise * (knot - REACH), at_zero)
    return at_zero + slope * noise, log(slope) + 0.5 * noise * noise


@compiled
def place_knots(model: Model, data: Data, knots: Floats, parameter: int, masses: Floats) -> None:
    """Set one parameter's knots from its density along its grid, averaged over the lanes.

    The other parameter is held at its median. `masses` is working space, for the probability of each cell.
    """
    densities = scratch()
    no_noise = scratch()
    stand_in = StandIn(scratch(), scratch())
    effects = scratch()
    for row in range(noise_rows(model)):
        no_noise[row] = spread(0)
    grid = model.grids[parameter]
    highest = spread(-np.inf)
    for point in range(GRID_POINTS - 1):
        middle = (grid[point] + grid[point + 1]) / 2
        log_variance = spread(middle if parameter == VARIANCE else knots[VARIANCE, REACH])
        log_ed50 = spread(middle if parameter == ED50 else knots[ED50, REACH])
        density = solve(model, data, log_variance, log_ed50, no_noise, stand_in, effects)
        if not model.score_sd:
            density += binomial_correction(model, data, stand_in, effects)
        densities[point] = FLATTENING * density
        highest = max(highest, densities[point])
    # Turn each lane's log densities into probabilities, and average those over the lanes.
    total = spread(0)
    for point in range(GRID_POINTS - 1):
        densities[point] = exp(densities[point] - highest) * (grid[point + 1] - grid[point])
        total += densities[point]
    for point in range(GRID_POINTS - 1):
        masses[point] = average(densities[point] / total)

    # Walk up the cumulative distribution to each knot's quantile. The knots must rise strictly.
    point = 0
    below = 0.0
    for knot in range(KNOTS):
        while point < GRID_POINTS - 2 and below + masses[point] < LEVELS[knot]:
            below += masses[point]
            point += 1
        share = math.fabs(LEVELS[knot] - below) / masses[point]
        knots[parameter, knot] = grid[point] + min(share, 1.0) * (grid[point + 1] - grid[point])
        if knot:
            knots[parameter, knot] = max(knots[parameter, knot], knots[parameter, knot - 1] + 1e-3)
