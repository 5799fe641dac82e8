"""Counts a trial's responses, and gives each lane its own completion of the pending subjects."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.fast.compiling import compiled
from adaptive.engine.fast.draws import beta_draw, log_gamma_draw, normal_pair
from adaptive.engine.fast.lanes import Lanes, Rows, spread, uniform
from adaptive.engine.fast.maths import exp
from adaptive.engine.fast.model import CLASS_MEAN_WEIGHT, NOISE_SHAPE, Model
from adaptive.engine.inputs import BLANK, DEAD, YES, Floats, Ints

SIZE, SUM, SQUARES = range(3)


class Counts(NamedTuple):
    """One trial's data, as plain arrays that all lanes share.

    A class is an early visit and its response, numbered 2 · visit + response.
    known: [arm, SIZE/SUM/SQUARES], of the final outcomes that are known.
    finished: [class, SIZE/SUM/SQUARES], of the final outcomes that followed that early response.
    pending: [class, arm], the subjects whose latest response is that one.
    """

    known: Floats
    finished: Floats
    pending: Floats


@compiled
def count(counts: Counts, arms: Ints, responses: Ints, scores: Floats) -> None:
    """Fill `counts` from one trial's subjects. `scores` is empty when the outcome is binary."""
    for table in counts:
        table.fill(0)
    final = responses.shape[1] - 1
    for subject in range(len(arms)):
        latest = final
        while latest >= 0 and responses[subject, latest] == BLANK:
            latest -= 1
        if latest < 0:
            continue
        arm = arms[subject] - 1
        response = responses[subject, latest]
        if latest < final and response != DEAD:
            counts.pending[2 * latest + response, arm] += 1
            continue
        outcome = scores[subject] if len(scores) else np.float64(response == YES)
        _add(counts.known, arm, outcome)
        # A death is known before a survivor's outcome, so it teaches nothing until the final visit.
        if latest < final:
            continue
        for visit in range(final):
            early = responses[subject, visit]
            if early != BLANK and early != DEAD:
                _add(counts.finished, 2 * visit + early, outcome)


@compiled
def _add(table: Floats, row: int, outcome: float) -> None:
    table[row, SIZE] += 1
    table[row, SUM] += outcome
    table[row, SQUARES] += outcome * outcome


@compiled
def impute(model: Model, counts: Counts, stream: Rows, sizes: Rows, sums: Rows) -> Lanes:
    """Impute the pending subjects in each lane, and fill each arm's size and sum of outcomes.

    Return the sum of all the squared scores, which only a model for scores uses.
    """
    squares = spread(0)
    for arm in range(len(model.doses)):
        sizes[arm] = spread(counts.known[arm, SIZE])
        sums[arm] = spread(counts.known[arm, SUM])
        squares += counts.known[arm, SQUARES]
    for response_class in range(len(counts.pending)):
        waiting = 0.0
        for arm in range(len(model.doses)):
            sizes[arm] += counts.pending[response_class, arm]
            waiting += counts.pending[response_class, arm]
        if waiting and model.score_sd:
            squares += _impute_scores(model, counts, response_class, stream, sums)
        elif waiting:
            _impute_responses(model, counts, response_class, stream, sums)
    return squares


@compiled
def _impute_responses(model: Model, counts: Counts, response_class: int, stream: Rows, sums: Rows) -> None:
    """Draw the class's chance of success from its Beta posterior, then each pending outcome."""
    size = counts.finished[response_class, SIZE]
    successes = counts.finished[response_class, SUM]
    prior_successes = model.after_early[response_class % 2, 0]
    prior_failures = model.after_early[response_class % 2, 1]
    chance = beta_draw(stream, prior_successes + successes, prior_failures + size - successes)
    for arm in range(len(model.doses)):
        for _ in range(int(counts.pending[response_class, arm])):
            sums[arm] += uniform(stream) < chance


@compiled
def _impute_scores(model: Model, counts: Counts, response_class: int, stream: Rows, sums: Rows) -> Lanes:
    """Draw the class's pending scores, add them to `sums`, and return the sum of their squares.

    The class's scores are normal, with a conjugate prior on their mean and variance.
    """
    size = counts.finished[response_class, SIZE]
    expected = model.score_after_early[response_class % 2]
    weight = CLASS_MEAN_WEIGHT + size
    centre = (CLASS_MEAN_WEIGHT * expected + counts.finished[response_class, SUM]) / weight
    scatter = (
        counts.finished[response_class, SQUARES]
        + CLASS_MEAN_WEIGHT * expected * expected
        - weight * centre * centre
    )
    scale = NOISE_SHAPE * model.score_sd * model.score_sd + scatter / 2
    sd = math.sqrt(scale) * exp(-0.5 * log_gamma_draw(stream, NOISE_SHAPE + size / 2))
    mean = centre + sd * normal_pair(stream)[0] / math.sqrt(weight)
    squares = spread(0)
    for arm in range(len(model.doses)):
        for _ in range(int(counts.pending[response_class, arm])):
            score = mean + sd * normal_pair(stream)[0]
            sums[arm] += score
            squares += score * score
    return squares
