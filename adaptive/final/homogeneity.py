"""An exact test of whether the risk of an event is the same in every arm, which holds for rare events too."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from adaptive.engine.inputs import Floats, Ints

# The p-value's standard error is then at most 0.0025.
TABLES = 40_000
# Equally likely tables must tie, although their sums are rounded differently.
TOLERANCE = 1e-7


def homogeneity_p(affected: Sequence[int], sizes: Sequence[int], seed: int) -> float | None:
    """Return the p-value of the Fisher-Freeman-Halton test, or None if the margins allow only one table.

    It is the chance, if the affected subjects fell among the arms at random, of a table that is no more
    likely than the one seen. It is estimated from random tables, because there can be too many to list.
    """
    arm_sizes = np.array(sizes)
    total = sum(affected)
    if np.count_nonzero(arm_sizes) < 2 or total in (0, arm_sizes.sum()):
        return None
    rng = np.random.default_rng(seed)
    tables = rng.multivariate_hypergeometric(arm_sizes, total, size=TABLES)
    seen = _log_likelihood(np.array(affected), arm_sizes)
    as_extreme = np.count_nonzero(_log_likelihood(tables, arm_sizes) <= seen + TOLERANCE)
    # The table that was seen counts too, so the p-value is never 0.
    return float((as_extreme + 1) / (TABLES + 1))


def _log_likelihood(affected: Ints, sizes: Ints) -> Floats:
    """Return the log of each table's probability, up to a constant. The last axis is the arm."""
    log_factorials = gammaln(np.arange(sizes.max() + 1) + 1)
    by_arm = log_factorials[affected] + log_factorials[sizes - affected]
    return np.asarray(-by_arm.sum(axis=-1))
