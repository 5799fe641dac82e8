"""The subjects of many virtual trials: when each arrives, and how each would fare in any arm."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from adaptive.engine.inputs import BLANK, DEAD, LOG_ODDS_PER_SD, NO, YES, Floats, Ints
from adaptive.simulator.plan import Plan, Score, Start

# A response that falls due in the week of an interim must not be lost to rounding.
INSTANT = 1e-9


class Cohort:
    """The subjects of a block of trials. Arrays are [trial, subject], and then [visit].

    A subject's fate is a uniform number, drawn before their arm is known. They succeed if it is below their
    arm's true rate. In a forecast, the first `real` subjects of every trial are those of the live trial.
    """

    def __init__(self, plan: Plan, rates: Floats, rng: np.random.Generator) -> None:
        """Draw the subjects. `rates` holds the true rates, as [trial, arm]."""
        self._plan = plan
        self._rates = rates
        shape = (len(rates), plan.max_subjects)
        visits = len(plan.response_weeks)
        self.arrivals = rng.exponential(1 / plan.accrual_per_week, shape)
        self._fates = rng.random(shape)
        early_fates = rng.random((*shape, visits - 1))
        self._if_no = self._responses_ending_in(NO, early_fates)
        self._if_yes = self._responses_ending_in(YES, early_fates)
        self.arms = np.ones(shape, dtype=np.int8)
        self.real = len(plan.start.arms) if plan.start else 0
        # The gaps between arrivals add up to weeks from the start.
        self.arrivals[:, self.real :] = self.arrivals[:, self.real :].cumsum(axis=1)
        if plan.start:
            self._continue_from(plan.start)
        self._due = self.arrivals[..., None] + np.array(plan.response_weeks) - INSTANT
        if plan.start:
            already_known = np.array(plan.start.responses) != BLANK
            self._due[:, : self.real][:, already_known] = -np.inf

    def arrived(self, trials: Ints, weeks: Floats) -> NDArray[np.bool_]:
        """Return whether each subject of these trials has arrived by that trial's week."""
        return self.arrivals[trials] <= weeks[:, None]

    def responses(self, trials: Ints, weeks: Floats) -> Ints:
        """Return the responses that are known in these trials by each one's week."""
        succeeds = self._fates[trials] < self._true_rates(trials)
        responses = np.where(succeeds[..., None], self._if_yes[trials], self._if_no[trials])
        responses[self._due[trials] > weeks[:, None, None]] = BLANK
        return responses

    def scores(self, trials: Ints) -> Floats | None:
        """Return each subject's final score, or None if the plan analyzes the dichotomy.

        It is on the scale of log-odds, so that the design's priors mean the same for a score as for a rate.
        """
        if (score := self._plan.score) is None:
            return None
        steps = whole_scores(score, self._true_rates(trials), self._fates[trials])
        return (steps + 0.5) * (LOG_ODDS_PER_SD / score.sd)

    def _responses_ending_in(self, final: int, early_fates: Floats) -> NDArray[np.int8]:
        """Return the responses that every subject would give, were this their final one."""
        chances_of_yes = np.array(self._plan.early_yes).reshape(-1, 2)[:, final]
        finals = np.full(early_fates.shape[:2], final)
        return np.dstack((early_fates < chances_of_yes, finals)).astype(np.int8)

    def _true_rates(self, trials: Ints) -> Floats:
        return np.take_along_axis(self._rates[trials], self.arms[trials] - 1, axis=1)

    def _continue_from(self, start: Start) -> None:
        """Put the live trial's subjects first in every trial, with what is known of them."""
        real = slice(self.real)
        known = np.array(start.responses, dtype=np.int8)
        self.arrivals[:, real] = start.arrivals
        self.arms[:, real] = start.arms
        is_lost = -np.array(start.arrivals)[:, None] > np.array(start.lost_after)
        has_died = np.maximum.accumulate(known == DEAD, axis=1)
        is_settled = (known != BLANK) | is_lost | has_died
        settled = np.where(has_died, DEAD, known)
        for responses in (self._if_no, self._if_yes):
            responses[:, real] = np.where(is_settled, settled, responses[:, real])
        for subject, responses in enumerate(known):
            answered = [visit for visit, response in enumerate(responses[:-1]) if response in (YES, NO)]
            if answered:
                latest = answered[-1]
                self._weigh_fate(subject, latest, responses[latest])

    def _weigh_fate(self, subject: int, visit: int, response: int) -> None:
        """Shift a subject's fate by Bayes' rule, so that this early response multiplies their odds."""
        if_no, if_yes = self._plan.early_yes[visit]
        if response != YES:
            if_no = 1 - if_no
            if_yes = 1 - if_yes
        fates = self._fates[:, subject]
        self._fates[:, subject] = fates * if_no / (fates * if_no + (1 - fates) * if_yes)


def whole_scores(score: Score, rates: Floats, fates: Floats) -> Floats:
    """Return the sliding score, in whole steps, of subjects with these fates and true rates.

    A score is 0 or more exactly when the fate is below the rate, so both outcomes describe one subject.
    """
    steps = np.floor(score.sd * (ndtri(rates) - ndtri(np.maximum(fates, 1e-300))))
    clipped: Floats = np.clip(steps, score.lowest, score.highest)
    return clipped
