"""Finds the success thresholds that give a wanted type I error.

The early and the final threshold move together, by equal steps in log-odds: either one alone leaves a
floor of false successes from the other. Stopping for success alters nothing before it, so one set of
trials that never stop for it serves every candidate.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from adaptive.engine.inputs import Design, Ints
from adaptive.engine.rules import EARLY_SUCCESS, FUTILITY, SUCCESS, decide
from adaptive.simulator.outcomes import Look, Outcomes
from adaptive.simulator.plan import MOST_SUBJECTS, Plan
from adaptive.simulator.workers import Workers
from hobit.errors import Refused

# The range of final thresholds that is searched, and the step between them in log-odds.
LOWEST = 0.5
HIGHEST = 0.9995
STEP = 0.02
# The search has trials of its own, so that the run which follows checks it.
SEARCH_SEEDS = 2**32


def calibrate(plan: Plan, wanted: float, trials: int, seed: int, workers: Workers) -> Design:
    """Return the design with the most lenient thresholds whose type I error is at most `wanted`."""
    candidates = _candidates(plan.design)
    # Every arm has control's rate, and no trial can reach either threshold for success.
    null = replace(
        plan,
        scenario="the search for thresholds",
        rates=plan.rates[:1] * len(plan.rates),
        design=replace(plan.design, early_success_from=MOST_SUBJECTS + 1, success_p_better=2),
    )
    counts = workers.digests(partial(_successes, candidates), null, trials, SEARCH_SEEDS + seed)
    errors = sum(counts, np.zeros(len(candidates))) / trials
    if not errors[-1] <= wanted <= errors[0]:
        raise Refused(
            f"No thresholds give a type I error of {wanted:g}. "
            f"With this design's other numbers they reach from {errors[-1]:.3f} to {errors[0]:.3f}."
        )
    return candidates[int((errors <= wanted).argmax())]


def _candidates(design: Design) -> list[Design]:
    """Return the design under each pair of thresholds to try, the most lenient first."""
    gap = logit(design.early_success_p_better) - logit(design.success_p_better)
    candidates = []
    for log_odds in np.arange(logit(LOWEST), logit(HIGHEST), STEP):
        final = round(float(expit(log_odds)), 5)
        early = round(float(expit(log_odds + gap)), 5)
        if design.futility_p_better < early < 1:
            candidates.append(replace(design, success_p_better=final, early_success_p_better=early))
    return candidates


def _successes(candidates: list[Design], plan: Plan, outcomes: Outcomes) -> Ints:
    """Return how many of a block's trials would have succeeded under each candidate."""

    def decisions(look: Look, design: Design, *, final: bool) -> np.ndarray:
        sizes = look.enrolled.sum(axis=1)
        return decide(
            p_better=look.p_better,
            p_phase3=look.p_phase3,
            enrolled=sizes,
            final=final,
            design=design,
            is_comparable=look.is_comparable,
        )

    counts = []
    ended = outcomes.endings
    for design in candidates:
        succeeded = (ended.decisions != FUTILITY) & (decisions(ended, design, final=True) == SUCCESS)
        for look in outcomes.interims:
            succeeded[look.trials] |= decisions(look, design, final=False) == EARLY_SUCCESS
        counts.append(succeeded.sum())
    return np.array(counts)
