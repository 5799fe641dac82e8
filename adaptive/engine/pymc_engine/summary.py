"""From posterior draws of the arms' rates to the quantities that the protocol names (§13.4)."""

from statistics import NormalDist

import numpy as np
from scipy.special import expit, ndtr

from adaptive.engine.inputs import Design, Floats
from adaptive.engine.results import Summary


def summarize(log_odds: Floats, design: Design) -> Summary:
    """Return the figures of one posterior, from equally weighted log-odds as [draw, arm]."""
    rates = expit(log_odds)
    # Arms are compared on log-odds, because rates near 1 round to the same number.
    control = log_odds[:, :1]
    active = log_odds[:, 1:]
    is_open = design.is_open_along(active)
    leaders = np.where(is_open, active, -np.inf).argmax(axis=1)
    # With no open arm, argmax still names one, which the product removes.
    times_best = np.bincount(leaders, minlength=active.shape[1]) * is_open
    return Summary(
        mean=rates.mean(axis=0),
        sd=rates.std(axis=0),
        p_best=times_best / len(active),
        p_better=(active > control).mean(axis=0),
        p_phase3=phase3_power(rates[:, :1], rates[:, 1:], design).mean(axis=0),
    )


def phase3_power(control: Floats, active: Floats, design: Design) -> Floats:
    """Return the chance that a two-sided pooled z-test of two proportions favors the active arm."""
    critical = NormalDist().inv_cdf(1 - design.phase3_alpha / 2)
    pooled = (control + active) / 2
    null_error = np.sqrt(2 * pooled * (1 - pooled) / design.phase3_per_arm)
    true_error = np.sqrt((control * (1 - control) + active * (1 - active)) / design.phase3_per_arm)
    margin = active - control - critical * null_error
    # With both rates at 0 or 1 the trial's result is certain.
    certain = np.where(margin > 0, np.inf, -np.inf)
    power: Floats = ndtr(np.divide(margin, true_error, out=certain, where=true_error > 0))
    return power
