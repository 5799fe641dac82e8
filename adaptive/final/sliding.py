"""The dose model for the sliding score: how many GOS-E categories a subject ended above their cutoff."""

from dataclasses import replace

import numpy as np

from adaptive.engine.inputs import BLANK, DEAD, EMAX, Design, Floats, Subjects
from adaptive.final.normal import NormalFit, fit_normal
from hobit.clinical.outcome import LOWEST_SCORED

# With fewer, the scores' spread, which scales every prior, is a guess.
FEWEST_SURVIVORS = 10


def score_design(design: Design) -> Design:
    """Return the design with the dose model for the score: EMAX, if the study gives its priors."""
    return replace(design, model=EMAX) if design.emax_prior else design


def fit_sliding_score(
    subjects: Subjects, scores: Floats, cutoffs: Floats, design: Design, *, seed: int
) -> NormalFit | None:
    """Fit the model, or return None if there are too few scores. NaN is a score or cutoff that is not known.

    A survivor's missing score is imputed. A death with no cutoff takes the mean cutoff, so none is left out.
    """
    is_dead = (subjects.responses == DEAD).any(axis=1)
    is_unscored = np.isnan(scores)
    if np.count_nonzero(~is_dead & ~is_unscored) < FEWEST_SURVIVORS:
        return None
    scores = np.where(is_dead & is_unscored, LOWEST_SCORED - np.nanmean(cutoffs), scores)
    responses = subjects.responses.copy()
    responses[np.isnan(scores), -1] = BLANK
    scored = Subjects(subjects.arms, responses)
    return fit_normal(scored, scores, score_design(design), is_more_better=True, seed=seed)
