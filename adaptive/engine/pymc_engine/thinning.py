"""Picks a few imputations that stand for many, because each one costs a run of the sampler."""

import numpy as np

from adaptive.engine.inputs import Floats, Ints

# Posterior probabilities are mostly linear in the counts, so means matter more than covariances.
PRODUCT_WEIGHT = 0.25
SWEEPS = 3


def thin(rows: Ints, *, halvings: int, rng: np.random.Generator) -> Ints:
    """Halve the rows repeatedly, keeping their means and covariances as nearly as can be.

    A coin picks which half survives. Every row thus has the same chance, and averages stay unbiased.
    """
    spread = rows.std(axis=0)
    scores = (rows - rows.mean(axis=0)) / np.where(spread > 0, spread, 1)
    first, second = np.triu_indices(rows.shape[1])
    moments = np.hstack((scores, PRODUCT_WEIGHT * scores[:, first] * scores[:, second]))
    for _ in range(halvings):
        sides = _balanced_sides(moments[::2] - moments[1::2])
        kept = np.arange(0, len(rows), 2) + (sides == rng.choice((-1, 1)))
        rows = rows[kept]
        moments = moments[kept]
    return rows


def _balanced_sides(differences: Floats) -> Floats:
    """Return a sign for each pair's difference that brings their sum near zero, largest first."""
    sides = np.zeros(len(differences))
    gap = np.zeros(differences.shape[1])
    order = np.argsort(-np.square(differences).sum(axis=1), kind="stable")
    for pair in np.tile(order, SWEEPS):
        gap -= sides[pair] * differences[pair]
        sides[pair] = 1 if gap @ differences[pair] <= 0 else -1
        gap += sides[pair] * differences[pair]
    return sides
