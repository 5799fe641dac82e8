"""The compiled main loop, which imputes and samples for many trials in one call.

`lane_means` is the way in from Python. It allocates every array, and the compiled `run` then does this
for each trial, in all WIDTH lanes at once (lanes.py says what a lane is):

    count the responses                                   imputation.count
    fit the proposal, and choose the moves for a draw     _tune
    for each round:
        impute the pending subjects, anew in each lane    imputation.impute
        approximate each arm's likelihood by a normal     proposal.approximate
        for each draw, of warm-up and then kept:
            make some Metropolis-Hastings moves           chain.move
            add a kept draw to the running sums           figures.record

Only the sums leave the kernel, with each lane's last draw if it is asked for. Imputations and chains have
separate random streams, so that two runs can share their imputations and still sample independently.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.fast.chain import Chain, move, restart
from adaptive.engine.fast.compiling import compiled, entry_point, source_digest
from adaptive.engine.fast.figures import Sums, record
from adaptive.engine.fast.imputation import Counts, count, impute
from adaptive.engine.fast.knots import KNOTS, REACH, place_knots
from adaptive.engine.fast.lanes import WIDTH, Rows, lane, read_bits, scratch, spread
from adaptive.engine.fast.maths import average
from adaptive.engine.fast.model import ED50, GRID_POINTS, VARIANCE, Model
from adaptive.engine.fast.proposal import Data, approximate, observe_scores
from adaptive.engine.inputs import Floats, Ints

# The 32-bit words in the state of one lane's random number generator.
STATE_WORDS = 4
NEWTON_ROUNDS = 2
# The pilot makes this many moves to warm up, and as many again to see how often they are accepted.
PILOT_MOVES = 5
# A draw takes as many moves as bring the chance of standing still down to this.
STANDSTILL = 0.3
MOST_MOVES = 32
# The `memory` of a draw's successive moves. If it takes several, every other one is a short step.
MEMORIES = (0.0, 0.8, 0.0, 0.97)
# The field that follows those of Sums, in a run `with_last_draw`.
LAST_DRAW = len(Sums._fields)


class Effort(NamedTuple):
    """How much to sample for each trial.

    A round imputes once in each lane, and runs a new chain on that, with `warm_up` draws and `draws` kept.
    `thinning` multiplies the moves for each draw. Without `with_phase3`, that figure stays 0.
    `with_last_draw` adds the field LAST_DRAW: the log-odds, or mean scores, at which each chain ended.
    """

    rounds: int
    warm_up: int
    draws: int
    thinning: int = 1
    with_phase3: bool = True
    with_last_draw: bool = False


@compiled
def _prepare(model: Model, counts: Counts, stream: Rows, data: Data, knots: Floats) -> None:
    """Fill `data` with a new imputation in each lane, and with its normal approximation."""
    squares = impute(model, counts, stream, data.sizes, data.sums)
    if model.score_sd:
        observe_scores(model, data, squares)
    else:
        approximate(model, data, knots[VARIANCE, REACH], knots[ED50, REACH], NEWTON_ROUNDS)


@compiled
def _tune(
    model: Model, counts: Counts, stream: Rows, data: Data, chain: Chain, knots: Floats, masses: Floats
) -> int:
    """Place the knots, and return the number of moves for each draw.

    It uses imputations of its own, which are then dropped, so the tuning does not depend on the kept draws.
    """
    # The middle knot is a parameter's median. These are first guesses at it.
    knots[VARIANCE, REACH] = -math.log(model.typical_gap)
    knots[ED50, REACH] = model.grids[ED50, GRID_POINTS - 1] - 2
    _prepare(model, counts, stream, data, knots)
    for parameter in range(2 if model.is_emax else 1):
        place_knots(model, data, knots, parameter, masses)
    _prepare(model, counts, stream, data, knots)
    restart(model, chain)
    acceptance_rate = spread(0)
    for done in range(2 * PILOT_MOVES):
        weight = 1 / PILOT_MOVES if done >= PILOT_MOVES else 0.0
        acceptance_rate += move(model, data, knots, chain, 0.0) * weight
    rejection_rate = min(max(1 - average(acceptance_rate), 0.01), 0.999)
    return min(math.ceil(math.log(STANDSTILL) / math.log(rejection_rate)), MOST_MOVES)


def _build() -> Callable[..., int]:
    """Return the compiled loop. It closes over the sources' digest, so that any edit compiles it again."""
    digest = source_digest()

    def run(
        model: Model,
        effort: Effort,
        arms: Ints,
        responses: Ints,
        scores: Floats,
        seeds: NDArray[np.uint32],
        counts: Counts,
        knots: Floats,
        masses: Floats,
        totals: Floats,
    ) -> int:
        stream = scratch()
        data = Data(scratch(), scratch(), scratch(), scratch(), scratch(), scratch(), scratch(), scratch())
        chain = Chain(scratch(), scratch(), scratch(), scratch())
        sums = Sums(scratch(), scratch(), scratch(), scratch(), scratch())
        for trial in range(len(arms)):
            for word in range(STATE_WORDS):
                stream[word] = read_bits(seeds[trial, 0, word])
                chain.stream[word] = read_bits(seeds[trial, 1, word])
            count(counts, arms[trial], responses[trial], scores[trial])
            moves = effort.thinning * _tune(model, counts, stream, data, chain, knots, masses)
            for figure in range(len(sums)):
                for arm in range(len(model.doses)):
                    sums[figure][arm] = spread(0)
            for _ in range(effort.rounds):
                _prepare(model, counts, stream, data, knots)
                restart(model, chain)
                # The draws with negative numbers are the warm-up.
                for draw in range(-effort.warm_up, effort.draws):
                    for done in range(moves):
                        move(model, data, knots, chain, MEMORIES[done % len(MEMORIES)])
                    if draw >= 0:
                        record(model, chain, sums, effort.with_phase3)
            # Copy each lane's sums out to the NumPy array.
            for figure in range(len(sums)):
                for arm in range(len(model.doses)):
                    for index in range(WIDTH):
                        totals[trial, index, figure, arm] = lane(sums[figure][arm], index)
            if effort.with_last_draw:
                for arm in range(len(model.doses)):
                    for index in range(WIDTH):
                        totals[trial, index, LAST_DRAW, arm] = lane(chain.effects[arm], index)
        return digest

    return entry_point(run)


_run = _build()


def random_seeds(rng: np.random.Generator, trials: int) -> NDArray[np.uint32]:
    """Return seeds as [trial, stream, word, lane]. Stream 0 is the imputations', and 1 the chains'."""
    return rng.integers(1, 2**32, (trials, 2, STATE_WORDS, WIDTH), dtype=np.uint32)


def lane_means(
    model: Model,
    effort: Effort,
    arms: Ints,
    responses: Ints,
    scores: Floats | None,
    seeds: NDArray[np.uint32],
) -> Floats:
    """Sample every trial, and return each lane's averages as [trial, lane, field of Sums, arm].

    `arms` and `scores` are [trial, subject], and `responses` is [trial, subject, visit].
    Lanes are independent, so their spread shows the Monte Carlo error.
    """
    trials = len(arms)
    arm_count = len(model.doses)
    classes = 2 * (responses.shape[2] - 1)
    # Compiled code checks no index.
    if arms.size and not 1 <= arms.min() <= arms.max() <= arm_count:
        raise ValueError(f"The design has {arm_count} arms, and a subject is in arm {arms.max()}.")
    if (scores is None) == bool(model.score_sd):
        raise ValueError("Scores go with a model for scores, and only with that.")
    field_count = LAST_DRAW + 1 if effort.with_last_draw else LAST_DRAW
    totals = np.empty((trials, WIDTH, field_count, arm_count))
    # Compiled code allocates nothing, so it is handed its working space.
    counts = Counts(np.empty((arm_count, 3)), np.empty((classes, 3)), np.empty((classes, arm_count)))
    knots = np.empty((2, KNOTS))
    masses = np.empty(GRID_POINTS)
    # Arrays of any other type or layout would compile the kernel a second time.
    arms = np.ascontiguousarray(arms, dtype=np.int8)
    responses = np.ascontiguousarray(responses, dtype=np.int8)
    scores = np.empty((trials, 0)) if scores is None else np.ascontiguousarray(scores, dtype=float)
    _run(model, effort, arms, responses, scores, seeds, counts, knots, masses, totals)
    totals[:, :, :LAST_DRAW] /= effort.rounds * effort.draws
    return totals
