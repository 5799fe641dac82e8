"""Makes one Metropolis-Hastings move in every lane.

A chain's position is the standard normal noise behind its draw, which proposal.py maps to parameters.
A move keeps the share `memory` of that noise and renews the rest (Crank-Nicolson), so with no memory it
is an independent proposal. Either way it leaves the standard normal as it is. The chance of acceptance is
therefore a ratio of two weights, each the posterior's density over the proposal's.

The rows of noise are the arms' first, then any for the EMAX curve. The last is for VARIANCE, the one
before it for ED50, and the one before that for the scores' SD, where the model has those.
"""

import math
from typing import NamedTuple

from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.draws import normal_pair
from adaptive.engine.fast.knots import bend
from adaptive.engine.fast.lanes import Lanes, Rows, scratch, spread, uniform, where
from adaptive.engine.fast.maths import log
from adaptive.engine.fast.model import ED50, VARIANCE, Model
from adaptive.engine.fast.proposal import (
    SD,
    Data,
    StandIn,
    binomial_correction,
    draw_score_sd,
    noise_rows,
    solve,
)
from adaptive.engine.inputs import Floats

LOG_WEIGHT, SCORE_SD = range(2)


class Chain(NamedTuple):
    """Where each lane's chain stands. `effects` has a row for each arm: its log-odds, or its mean score."""

    # The state of the random number generator.
    stream: Rows
    noise: Rows
    effects: Rows
    # Two rows: LOG_WEIGHT, the log of the posterior's density over the proposal's, and SCORE_SD.
    state: Rows


@compiled
def restart(model: Model, chain: Chain) -> None:
    """Start the chains afresh, so that the next move is accepted whatever it proposes."""
    chain.state[LOG_WEIGHT] = spread(-math.inf)
    for row in range(noise_rows(model) + 1):
        chain.noise[row] = spread(0)


@compiled
def move(model: Model, data: Data, knots: Floats, chain: Chain, memory: float) -> Lanes:
    """Propose a draw in every lane, and keep it where it is accepted. Return 1 in the lanes that moved."""
    noise = scratch()
    stand_in = StandIn(scratch(), scratch())
    effects = scratch()
    rows = noise_rows(model)
    renewal = math.sqrt(1 - memory * memory)
    for row in range(0, rows, 2):
        first, second = normal_pair(chain.stream)
        noise[row] = memory * chain.noise[row] + renewal * first
        noise[row + 1] = memory * chain.noise[row + 1] + renewal * second

    # Draw the parameters of the prior, then the arms given those. Each step adds its part of the weight.
    log_variance, log_weight = bend(knots, VARIANCE, noise[rows - 1])
    log_ed50 = spread(0)
    if model.is_emax:
        log_ed50, ed50_log_weight = bend(knots, ED50, noise[rows - 2])
        log_weight += ed50_log_weight
    if model.score_sd:
        log_weight += draw_score_sd(model, data, noise[rows - 3])
    log_weight += solve(model, data, log_variance, log_ed50, noise, stand_in, effects)
    if not model.score_sd:
        log_weight += binomial_correction(model, data, stand_in, effects)

    # Lanes cannot branch apart, so each takes the new or the old value through `where`.
    accepted = log(uniform(chain.stream)) < log_weight - chain.state[LOG_WEIGHT]
    chain.state[LOG_WEIGHT] = where(accepted, log_weight, chain.state[LOG_WEIGHT])
    if model.score_sd:
        chain.state[SCORE_SD] = where(accepted, data.scatter[SD], chain.state[SCORE_SD])
    for row in range(rows):
        chain.noise[row] = where(accepted, noise[row], chain.noise[row])
    for arm in range(len(model.doses)):
        chain.effects[arm] = where(accepted, effects[arm], chain.effects[arm])
    return accepted
