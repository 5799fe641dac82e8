"""Bayesian survival curves: a Dirichlet process, which gives each day's hazard a Beta posterior."""

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.inputs import Floats, Ints

# The prior is worth one subject, who is as likely as not to die by the last day, on any day alike.
PRIOR_SUBJECTS = 1.0
PRIOR_DEATHS = 0.5
DRAWS = 4000


def survival_draws(days: Ints, died: NDArray[np.bool_], last_day: int, rng: np.random.Generator) -> Floats:
    """Return draws of the chance of being alive at the end of each day from 0, as [draw, day].

    `days` is each subject's day of death, or the last on which they were known to be alive.
    """
    all_days = np.arange(last_day + 1)
    at_risk = (days >= all_days[:, None]).sum(axis=1)
    deaths = ((days == all_days[:, None]) & died).sum(axis=1)
    prior_deaths_a_day = PRIOR_DEATHS / len(all_days)
    prior_survivors = PRIOR_SUBJECTS - prior_deaths_a_day * (all_days + 1)
    survivors = prior_survivors + at_risk - deaths
    survives_the_day = rng.beta(survivors, prior_deaths_a_day + deaths, (DRAWS, len(all_days)))
    return survives_the_day.cumprod(axis=1)
