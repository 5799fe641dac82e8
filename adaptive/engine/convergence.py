"""Rank-normalized split R-hat and bulk effective draws (Vehtari et al. 2021), for many imputations.

Draws are [imputation, chain, draw]. Imputations differ by design, so a chain is compared only with
the chains on its own imputed data, and the variances are then averaged over the imputations.
"""

import math

import numpy as np
from scipy.special import ndtri

from adaptive.engine.inputs import Floats

FEWEST_DRAWS = 4
# One imputation's few short chains give too noisy a figure for the study's limit, which is meant for the
# average. They are held to Gelman and Rubin's customary limit instead.
ONE_IMPUTATION_LIMIT = 1.1


def r_hat(draws: Floats) -> float:
    """Return the worse of the R-hats for location and for spread, or NaN if the draws are unusable.

    Averaging over the imputations would hide one bad chain. So if any imputation by itself exceeds
    ONE_IMPUTATION_LIMIT, the worst one's value is returned in place of the average.
    """
    if not _usable(draws):
        return math.nan
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    averaged = []
    single = []
    for scores in (_normal_scores(halves), _normal_scores(folded)):
        averaged.append(_scale_reduction(scores))
        single += [_scale_reduction(imputation[None]) for imputation in scores]
    return max(single) if max(single) > ONE_IMPUTATION_LIMIT else max(averaged)


def effective_draws(draws: Floats) -> float:
    """Return the effective draws of all the imputations together, at most the number of draws."""
    if not _usable(draws):
        return math.nan
    scores = _normal_scores(_split(draws))
    length = scores.shape[2]
    within, total = _variances(scores)
    # The autocovariance at every lag, by the Fourier transform.
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=(0, 1)))[:length] / length
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1

    # Geyer's rule: the sums of neighboring lags are positive and falling, until noise takes over.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    draws_per_effective_draw = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(scores.size / max(draws_per_effective_draw, 1))


def _usable(draws: Floats) -> bool:
    if draws.shape[2] < FEWEST_DRAWS or not np.isfinite(draws).all():
        return False
    return bool(np.ptp(draws, axis=(1, 2)).all())


def _split(draws: Floats) -> Floats:
    """Treat the two halves of each chain as two chains, so that a drift shows as disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate((draws[..., :half], draws[..., -half:]), axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank within its imputation."""
    from scipy.stats import rankdata  # Slow to import, and web workers never need it.

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    scores: Floats = ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))
    return scores.reshape(draws.shape)


def _scale_reduction(scores: Floats) -> float:
    within, total = _variances(scores)
    return math.sqrt(total / within) if within else math.inf


def _variances(draws: Floats) -> tuple[float, float]:
    """Return the variance within chains, and the estimate that also counts their disagreement."""
    length = draws.shape[2]
    within = float(draws.var(axis=2, ddof=1).mean())
    between = float(draws.mean(axis=2).var(axis=1, ddof=1).mean())
    return within, within * (length - 1) / length + between
