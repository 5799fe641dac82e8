"""Mixes the imputations' summaries into one, and finds its Monte Carlo standard errors."""

import numpy as np

from adaptive.engine.inputs import Floats, Ints
from adaptive.engine.results import FIGURES, Summary

# With fewer imputations than this for each term, a regression on products mostly fits noise.
IMPUTATIONS_PER_TERM = 4
# Equal runs of a Sobol sequence are each even by themselves, so their spread bounds the pool's own error.
POOL_BLOCKS = 8


def mix(summaries: list[Summary], kept: Ints, pool: Ints) -> tuple[Summary, Summary]:
    """Return the figures of the equal-weight mixture, and their standard errors.

    `kept` has each summary's successes, as [imputation, arm], and `pool` the rows it was thinned from.
    """
    by_imputation = {}
    for name in FIGURES:
        by_imputation[name] = np.array([getattr(summary, name) for summary in summaries])
    # Variances about the mixture's mean can be averaged, where standard deviations cannot.
    means = by_imputation["mean"]
    by_imputation["sd"] = by_imputation["sd"] ** 2 + (means - means.mean(axis=0)) ** 2

    terms, block_means = _terms(kept, pool)
    figures = {name: values.mean(axis=0) for name, values in by_imputation.items()}
    errors = {name: _standard_error(values, terms, block_means) for name, values in by_imputation.items()}

    # Back from the variance to the SD, whose error follows by the delta method.
    sd = np.sqrt(figures["sd"])
    figures["sd"] = sd
    errors["sd"] /= 2 * np.where(sd > 0, sd, 1)
    return Summary(**figures), Summary(**errors)


def _terms(kept: Ints, pool: Ints) -> tuple[Floats, Floats]:
    """Return the moments that thinning matches, less their averages over the pool.

    The kept imputations' come first, as [imputation, term], and then the pool's, as [block, term].
    """
    varies = np.ptp(kept, axis=0) > 0
    centre = pool.mean(axis=0)
    counts = (kept - centre)[:, varies]
    pooled = (pool - centre)[:, varies]
    first, second = np.triu_indices(counts.shape[1])
    blocks = pooled.reshape(POOL_BLOCKS, len(pool) // POOL_BLOCKS, counts.shape[1])
    if len(kept) < IMPUTATIONS_PER_TERM * (counts.shape[1] + len(first)):
        return counts, blocks.mean(axis=1)
    products = (blocks.mT @ blocks)[:, first, second] / blocks.shape[1]
    covariances = products.mean(axis=0)
    return (
        np.hstack((counts, counts[:, first] * counts[:, second] - covariances)),
        np.hstack((blocks.mean(axis=1), products - covariances)),
    )


def _standard_error(values: Floats, terms: Floats, block_means: Floats) -> Floats:
    """Return the standard error of the average of `values`, which is [imputation, arm].

    The values are regressed on the terms. The part that those explain is in error only as far as thinning
    missed the pool, and the pool missed the imputation model. The residual, which includes the sampler's
    noise, averages out as independent draws do.
    """
    mismatch = terms.mean(axis=0)
    centred = values - values.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(terms - mismatch, centred, rcond=1e-8)
    residuals = centred - (terms - mismatch) @ slopes
    unexplained = np.square(residuals).sum(axis=0) / (len(values) - 1 - rank)
    from_pool = (block_means @ slopes).var(axis=0, ddof=1) / len(block_means)
    error: Floats = np.sqrt(unexplained / len(values) + np.square(mismatch @ slopes) + from_pool)
    return error
