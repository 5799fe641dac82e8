"""Counts what the model was given: whose outcome is known, whose is imputed, and what imputation learned."""

from typing import Any

from adaptive.engine.inputs import BLANK, DEAD, NO, YES, Design, Ints, Subjects


def count_responses(subjects: Subjects, design: Design) -> dict[str, Any]:
    """Return the counts of each arm, and those of each early response with the arms pooled."""
    arms = []
    for arm in range(1, design.arm_count + 1):
        arms.append({"arm": arm, **_arm_counts(subjects.responses[subjects.arms == arm])})
    early_to_final = []
    for visit in range(subjects.responses.shape[1] - 1):
        for response in (YES, NO):
            early_to_final.append(_what_followed(subjects.responses, visit, response, design))
    return {"arms": arms, "early_to_final": early_to_final}


def _arm_counts(responses: Ints) -> dict[str, Any]:
    """Put each subject in exactly one class, by their latest response."""
    final_visit = responses.shape[1] - 1
    final = responses[:, final_visit]
    imputed = [0] * final_visit
    died_early = 0
    missing = 0
    for pending in responses[final == BLANK].tolist():
        answered = [visit for visit, response in enumerate(pending) if response != BLANK]
        if not answered:
            missing += 1
        elif pending[answered[-1]] == DEAD:
            died_early += 1
        else:
            imputed[answered[-1]] += 1
    return {
        "enrolled": len(responses),
        "favorable": int((final == YES).sum()),
        "unfavorable": int((final == NO).sum()),
        "died": int((final == DEAD).sum()),
        "died_early": died_early,
        # By the early visit that the outcome is imputed from.
        "imputed": imputed,
        "missing": missing,
    }


def _what_followed(responses: Ints, visit: int, response: int, design: Design) -> dict[str, Any]:
    """Return the final responses of the subjects who gave this early one, and the chance that they imply."""
    theirs = responses[responses[:, visit] == response]
    final = theirs[:, -1]
    favorable = int((final == YES).sum())
    unfavorable = int((final != BLANK).sum()) - favorable
    has_nothing_later = (theirs[:, visit + 1 :] == BLANK).all(axis=1)
    prior = design.prior_after_early_yes if response == YES else design.prior_after_early_no
    return {
        "visit": visit,
        "is_yes": response == YES,
        "favorable": favorable,
        "unfavorable": unfavorable,
        # The mean of the Beta posterior.
        "chance": (prior[0] + favorable) / (sum(prior) + favorable + unfavorable),
        "imputed": int(has_nothing_later.sum()),
    }


def observed(arm_counts: dict[str, Any]) -> tuple[int, int]:
    """Return how many of an arm's final responses are favorable, and how many it has.

    An early death is left out: survivors who enrolled with that subject have no final response yet either.
    """
    known = arm_counts["favorable"] + arm_counts["unfavorable"] + arm_counts["died"]
    return arm_counts["favorable"], known
