"""Adds one draw to the running sums behind the protocol's quantities (§13.4)."""

import math
from typing import NamedTuple

from adaptive.engine.fast.chain import SCORE_SD, Chain
from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.lanes import Lanes, Rows, scratch, spread, sqrt, where
from adaptive.engine.fast.maths import logistic, normal_cdf
from adaptive.engine.fast.model import Model


class Sums(NamedTuple):
    """Running sums over the draws, each with a row for each arm. The values are rates, or mean scores.

    posterior.py numbers these fields in the same order.
    """

    values: Rows
    squares: Rows
    best: Rows
    better: Rows
    phase3: Rows


@compiled
def record(model: Model, chain: Chain, sums: Sums, with_phase3: bool) -> None:
    """Add the chain's present draw to the sums."""
    effects = chain.effects
    values = scratch()
    # If no arm is open, control stays the leader, and nothing is added to `best`.
    highest = spread(-math.inf)
    leader = spread(0)
    for arm in range(len(model.doses)):
        values[arm] = effects[arm] if model.score_sd else logistic(effects[arm])
        sums.values[arm] += values[arm]
        # The floor avoids denormal numbers, which are so near 0 that processors handle them slowly.
        sums.squares[arm] += max(values[arm] * values[arm], 1e-30)
        if model.can_be_best[arm]:
            leader = where(effects[arm] > highest, arm, leader)
            highest = max(effects[arm], highest)
    # Arms are compared on log-odds, because rates near 1 round to the same number.
    for arm in range(1, len(model.doses)):
        # Lanes have no ==, so this is how to write `leader == arm`.
        sums.best[arm] += (leader > arm - 0.5) * (leader < arm + 0.5)
        sums.better[arm] += effects[arm] > effects[0]
        if with_phase3 and model.score_sd:
            error = chain.state[SCORE_SD] * math.sqrt(2 / model.phase3_per_arm)
            sums.phase3[arm] += normal_cdf((values[arm] - values[0]) / error - model.phase3_critical)
        elif with_phase3:
            sums.phase3[arm] += _power(model, values[0], values[arm])


@compiled
def _power(model: Model, control: Lanes, active: Lanes) -> Lanes:
    """Return the power of the pooled z-test for two proportions, in the active arm's favor."""
    both = control + active
    needed = model.phase3_critical * sqrt(both * (2 - both) * (0.5 / model.phase3_per_arm))
    variance = (control * (1 - control) + active * (1 - active)) * (1 / model.phase3_per_arm)
    # The tiny terms make the power 0, and not NaN, when both rates are 0 or both are 1.
    return normal_cdf((active - control - needed - 1e-8) / sqrt(variance + 1e-20))
