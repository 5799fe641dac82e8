"""Runs two chains on each imputation, and compares them to see whether they have converged.

The chains' results are `means`, as [chain, ..., field, arm]. The fields are those of posterior.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.fast.kernel import Effort, lane_means, random_seeds
from adaptive.engine.fast.model import Model
from adaptive.engine.fast.posterior import SQUARES, VALUES
from adaptive.engine.inputs import Floats, Subjects

# One imputation's R-hat is above these when its chains lie about 1.2 and 0.9 SDs apart.
SUSPECT_R_HAT = 1.3
CLEARED_R_HAT = 1.2
# The runs that may clear a suspect, in order. Their `thinning` multiplies that of the run in question.
REPLAYS = (
    Effort(rounds=1, warm_up=12, draws=50, thinning=4, with_phase3=False),
    Effort(rounds=1, warm_up=50, draws=200, thinning=4, with_phase3=False),
    Effort(rounds=1, warm_up=50, draws=200, thinning=32, with_phase3=False),
)
# float32 cannot tell a smaller variance from none.
SMALLEST_VARIANCE = 1e-6


class PairedBatch(NamedTuple):
    """One imputation of the subjects in each lane, with two chains on it. The seeds fix the imputations."""

    subjects: Subjects
    scores: Floats | None
    seeds: NDArray[np.uint32]


def new_batch(subjects: Subjects, scores: Floats | None, rng: np.random.Generator) -> PairedBatch:
    """Seed two runs so that they impute alike and sample independently."""
    seeds = random_seeds(rng, 2)
    seeds[1, 0] = seeds[0, 0]
    return PairedBatch(subjects, scores, seeds)


def run_batch(model: Model, effort: Effort, batch: PairedBatch) -> Floats:
    """Return the two chains' means, as [chain, lane, field, arm]."""
    arms = np.stack([batch.subjects.arms] * 2)
    responses = np.stack([batch.subjects.responses] * 2)
    scores = None if batch.scores is None else np.stack([batch.scores] * 2)
    return lane_means(model, effort, arms, responses, scores, batch.seeds)


def average_r_hat(means: Floats, draws: int) -> float:
    """Return the worst arm's R-hat, from variances averaged over [chain, imputation, field, arm]."""
    within, between = _variances(means)
    return float(_r_hat(within.mean(axis=(0, 1)), between.mean(axis=0), draws).max())


def stray_r_hat(model: Model, effort: Effort, batches: Sequence[PairedBatch], means: Floats) -> float | None:
    """Return the R-hat of an imputation whose chains stay apart however long they run, or None.

    The average hides one bad chain. Yet among thousands of short chains a few stick for a while in most
    sound runs, and then look the same as a bad one. So a suspect imputation is run again with more moves:
    a chain that had only stuck now agrees with its partner. These replays never enter the estimates.
    `means` is [chain, batch, lane, field, arm].
    """
    r_hats = _r_hat_by_imputation(means, effort.draws)
    for batch, lane_r_hats in zip(batches, r_hats, strict=True):
        suspects = lane_r_hats > SUSPECT_R_HAT
        for replay in REPLAYS:
            if not suspects.any():
                break
            longer = replay._replace(thinning=replay.thinning * effort.thinning)
            replayed_r_hats = _r_hat_by_imputation(run_batch(model, longer, batch), longer.draws)
            suspects &= replayed_r_hats > CLEARED_R_HAT
        if suspects.any():
            return float(lane_r_hats[suspects].max())
    return None


def _r_hat_by_imputation(means: Floats, draws: int) -> Floats:
    """Return the worst arm's R-hat for each imputation by itself."""
    within, between = _variances(means)
    worst: Floats = _r_hat(within.mean(axis=0), between, draws).max(axis=-1)
    return worst


def _variances(means: Floats) -> tuple[Floats, Floats]:
    """Return the variance within each chain, and that between the two chains' means."""
    values = means[..., VALUES, :]
    within = means[..., SQUARES, :] - values**2
    return within, values.var(axis=0, ddof=1)


def _r_hat(within: Floats, between: Floats, draws: int) -> Floats:
    """Return Gelman and Rubin's R-hat, on the rate scale."""
    return np.sqrt((draws - 1) / draws * (1 + between / np.maximum(within, SMALLEST_VARIANCE)))
