"""Credible intervals from draws of the joint posterior: for each arm, and for its effect against control.

`effects` is [draw, arm], control first, and holds log-odds, or mean scores if `is_score`.
Quantiles are taken on that scale or on logarithms, because rates near 0 or 1 round to the same number.
"""

import numpy as np
from scipy.special import expit, log_expit

from adaptive.engine.inputs import Floats
from adaptive.engine.results import Contrast, Interval

# The ends of the equal-tailed 95% interval.
TAILS = (0.025, 0.975)
# An arm with no data can have odds beyond the largest float, which is near e ** 709.
LARGEST_LOG_RATIO = 700


def arm_limits(effects: Floats, *, is_score: bool) -> list[tuple[float, float]]:
    """Return the lower and upper limit of each arm's rate, or of its mean score."""
    limits = np.quantile(effects, TAILS, axis=0)
    if not is_score:
        limits = expit(limits)
    return [(float(lower), float(upper)) for lower, upper in limits.T]


def contrasts_of(effects: Floats, means: Floats, *, is_score: bool) -> tuple[Contrast, ...]:
    """Return each active arm's effect against control. `means` has each arm's posterior mean."""
    control = effects[:, 0]
    contrasts = []
    for index in range(1, len(means)):
        active = effects[:, index]
        mean_gain = float(means[index] - means[0])
        if is_score:
            contrast = Contrast(arm=index + 1, mean_difference=_difference(active - control, mean_gain))
        else:
            contrast = Contrast(
                arm=index + 1,
                risk_difference=_difference(expit(active) - expit(control), mean_gain),
                risk_ratio=_ratio(log_expit(active) - log_expit(control)),
                odds_ratio=_ratio(active - control),
            )
        contrasts.append(contrast)
    return tuple(contrasts)


def _difference(differences: Floats, mean: float) -> Interval:
    """Return a difference's interval. The estimate is its mean, so it agrees with the arms' own means."""
    lower, upper = np.quantile(differences, TAILS).tolist()
    return Interval(mean, lower, upper)


def _ratio(log_ratios: Floats) -> Interval:
    """Return a ratio's interval. The estimate is its median, because a few huge draws rule its mean."""
    quantiles = np.quantile(log_ratios, (0.5, *TAILS))
    median, lower, upper = np.exp(quantiles.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)).tolist()
    return Interval(median, lower, upper)
