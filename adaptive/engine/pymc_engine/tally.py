"""The counts that the model needs from the subjects' responses (protocol §13.3)."""

from dataclasses import dataclass

import numpy as np

from adaptive.engine.inputs import BLANK, DEAD, NO, YES, Ints, Subjects


@dataclass(frozen=True, eq=False)
class Tally:
    """The subjects' responses as counts. An axis for a response is indexed by NO and YES.

    enrolled, successes, failures: [arm], the last two for known final responses.
    pending: [arm, latest early visit, its response].
    transitions: [early visit, its response, final response], arms pooled.
    """

    enrolled: Ints
    successes: Ints
    failures: Ints
    pending: Ints
    transitions: Ints

    @property
    def analysed(self) -> Ints:
        """The number of subjects in each arm who have any response."""
        total: Ints = self.successes + self.failures + self.pending.sum(axis=(1, 2))
        return total


def tally(subjects: Subjects, arm_count: int) -> Tally:
    """Count the known outcomes, the pending subjects, and what followed each early response."""
    if (subjects.arms > arm_count).any():
        raise ValueError(f"The design has {arm_count} arms, and a subject is in arm {subjects.arms.max()}.")
    arms = subjects.arms - 1
    responses = subjects.responses
    early_visits = responses.shape[1] - 1

    # With no response at all this points at the final one, which is then BLANK.
    latest_visit = early_visits - (responses[:, ::-1] != BLANK).argmax(axis=1)
    latest = responses[np.arange(len(arms)), latest_visit]
    is_final = latest_visit == early_visits
    succeeded = is_final & (latest == YES)
    failed = (is_final & (latest == NO)) | (latest == DEAD)
    waiting = ~is_final & (latest != DEAD)

    pending = np.zeros((arm_count, early_visits, 2), dtype=np.int64)
    np.add.at(pending, (arms[waiting], latest_visit[waiting], latest[waiting]), 1)

    # Only a recorded final response teaches the imputation. Deaths are known sooner than survivors'
    # outcomes, so counting them before their final visit is due would bias it downward.
    early = responses[:, :-1]
    final = responses[:, -1]
    answered = (early == YES) | (early == NO)
    subject, visit = np.nonzero((final != BLANK)[:, None] & answered)
    outcomes = np.where(final[subject] == YES, YES, NO)
    transitions = np.zeros((early_visits, 2, 2), dtype=np.int64)
    np.add.at(transitions, (visit, early[subject, visit], outcomes), 1)

    return Tally(
        enrolled=np.bincount(arms, minlength=arm_count),
        successes=np.bincount(arms[succeeded], minlength=arm_count),
        failures=np.bincount(arms[failed], minlength=arm_count),
        pending=pending,
        transitions=transitions,
    )
