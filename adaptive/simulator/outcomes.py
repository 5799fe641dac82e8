"""What became of a block of virtual trials."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.inputs import Floats, Ints

# A block is the unit of work and of seeding, so results do not depend on who ran which.
BLOCK = 250


@dataclass(frozen=True, eq=False)
class Look:
    """An analysis of each of `trials` (positions in the block). The probabilities are the best arm's."""

    trials: Ints
    weeks: Floats
    enrolled: Ints
    best_arm: Ints
    p_better: Floats
    p_phase3: Floats
    decisions: NDArray[np.str_]
    shares: Floats
    is_comparable: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Every analysis of a block's trials.

    `endings` holds the analysis that ended each trial, and its `weeks` are the trial's length.
    """

    interims: list[Look]
    endings: Look


def block_sizes(trials: int) -> list[int]:
    """Return the number of trials in each block: BLOCK in all but the last."""
    return [min(BLOCK, trials - done) for done in range(0, trials, BLOCK)]
