"""The sliding-score paper's check: a fixed trial of two equal arms, analyzed by dichotomy and by score."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from adaptive.engine.inputs import Floats
from adaptive.simulator.cohort import whole_scores
from adaptive.simulator.definition import TWO_ARM
from adaptive.simulator.plan import Score

# Subjects held in memory at a time.
BATCH = 500_000


def two_arm_rows(
    score: Score, rates: Sequence[float], subjects: int, alpha: float, trials: int, seed: int
) -> list[dict[str, Any]]:
    """Return a row for the power of the pooled z-test, and one for Student's t-test.

    Both tests are two-sided, and are run on the same virtual subjects.
    """
    rng = np.random.default_rng(seed)
    arm_size = subjects // 2
    trials_per_batch = max(BATCH // subjects, 1)
    wins = {"dichotomy": 0, "score": 0}
    for done in range(0, trials, trials_per_batch):
        fates = rng.random((min(trials_per_batch, trials - done), 2, arm_size))
        scores = whole_scores(score, np.array(rates)[:, None], fates)
        wins["dichotomy"] += _significant_by_z_test(scores, alpha)
        wins["score"] += _significant_by_t_test(scores, alpha)

    rows = []
    for outcome, won in wins.items():
        row = {
            "table": TWO_ARM,
            "scenario": TWO_ARM,
            "outcome": outcome,
            "power": won / trials,
            "standard_errors": {"power": math.sqrt(won * (trials - won) / trials**3)},
            "mean_size": 2 * arm_size,
            "trials": trials,
            "rates": list(rates),
            "seed": seed,
        }
        rows.append(row)
    return rows


def _significant_by_z_test(scores: Floats, alpha: float) -> int:
    """Count the trials whose arms differ in their share of favorable scores, from [trial, arm, subject]."""
    arm_size = scores.shape[2]
    favorable = (scores >= 0).mean(axis=2)
    pooled = favorable.mean(axis=1)
    needed = ndtri(1 - alpha / 2) * np.sqrt(2 * pooled * (1 - pooled) / arm_size)
    difference = favorable[:, 1] - favorable[:, 0]
    return int((np.abs(difference) > needed).sum())


def _significant_by_t_test(scores: Floats, alpha: float) -> int:
    """Count the trials whose arms differ in their mean score, from [trial, arm, subject]."""
    arm_size = scores.shape[2]
    means = scores.mean(axis=2)
    error = np.sqrt(scores.var(axis=2, ddof=1).sum(axis=1) / arm_size)
    needed = stdtrit(2 * arm_size - 2, 1 - alpha / 2) * error
    difference = means[:, 1] - means[:, 0]
    return int((np.abs(difference) > needed).sum())
