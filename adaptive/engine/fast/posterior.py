"""Turns the lanes' means into the posterior's figures and their Monte Carlo errors."""

import numpy as np

from adaptive.engine.inputs import Floats
from adaptive.engine.results import Summary

# The fields of figures.Sums, in order.
VALUES, SQUARES, BEST, BETTER, PHASE3 = range(5)


def figures_and_errors(replicates: Floats) -> tuple[Summary, Summary]:
    """Return the posterior's figures, and the standard error of each.

    `replicates` is [..., replicate, field, arm], and holds independent estimates of equal weight.
    """
    means = replicates.mean(axis=-3)
    mean = means[..., VALUES, :]
    sd = np.sqrt(np.maximum(means[..., SQUARES, :] - mean**2, 0))
    deviations = replicates - means[..., None, :, :]
    # The delta method, for the SD.
    deviations[..., SQUARES, :] -= 2 * mean[..., None, :] * deviations[..., VALUES, :]
    size = replicates.shape[-3]
    sums_of_squares = np.einsum("...rfa,...rfa->...fa", deviations, deviations)
    errors = np.sqrt(sums_of_squares / (size * (size - 1)))
    sd_error = errors[..., SQUARES, :] / np.maximum(2 * sd, 1e-6)
    return _summary(means, sd), _summary(errors, sd_error)


def _summary(by_field: Floats, sd: Floats) -> Summary:
    """Lay out [..., field, arm] as a Summary, whose probabilities leave control out."""
    return Summary(
        mean=by_field[..., VALUES, :],
        sd=sd,
        p_best=by_field[..., BEST, 1:],
        p_better=by_field[..., BETTER, 1:],
        p_phase3=by_field[..., PHASE3, 1:],
    )
