"""Whether a trial's responses can support a decision, and what a reader should know about their gaps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.inputs import BLANK, CONTROL, DEAD, NO, YES, Ints, Subjects

# In a smaller arm, outcomes are often all alike by chance.
FEWEST_ALIKE = 10


def can_compare(
    arms: Ints, responses: Ints, *, final: bool, closed_arms: Sequence[int] = ()
) -> NDArray[np.bool_]:
    """Return whether control and some open arm each have a response. If not, only the prior would decide.

    A final analysis also needs a final response that was seen, or the imputation has only its prior.
    `arms` is [subject] and `responses` is [subject, visit]. The simulator puts the trial before both.
    """
    has_responded = (responses != BLANK).any(axis=-1)
    in_control = (has_responded & (arms == CONTROL)).any(axis=-1)
    is_in_open_arm = arms != CONTROL
    for closed_arm in closed_arms:
        is_in_open_arm &= arms != closed_arm
    in_active = (has_responded & is_in_open_arm).any(axis=-1)
    if final:
        return np.asarray(in_control & in_active & _was_seen(responses).any(axis=-1))
    return np.asarray(in_control & in_active)


def warnings_about(
    subjects: Subjects, arm_names: Sequence[str], *, final: bool, closed_arms: Sequence[int] = ()
) -> list[str]:
    """Return a sentence for each gap in the table. They name arms, so they are not for a blinded reader."""
    responses = subjects.responses
    warnings = []
    if len(set(closed_arms)) == len(arm_names) - 1:
        warnings.append("Every active arm is closed, so there is no best arm and no verdict.")
    elif not can_compare(subjects.arms, responses, final=final, closed_arms=closed_arms):
        warnings.append(f"{_why_no_comparison(subjects, closed_arms)} {_consequence(final)}")
    if (responses == BLANK).all():
        return warnings
    # If nobody's final response was seen, that has been said once for all the arms.
    expects_outcomes = final and bool(_was_seen(responses).any())
    for arm, name in enumerate(arm_names, start=CONTROL):
        if gap := _gap_in_arm(responses[subjects.arms == arm], expects_outcomes):
            warnings.append(f"In arm {arm} ({name}), {gap}.")
    return warnings


def _was_seen(responses: Ints) -> NDArray[np.bool_]:
    """Return whether each subject has a final response other than death."""
    return np.isin(responses[..., -1], (YES, NO))


def _why_no_comparison(subjects: Subjects, closed_arms: Sequence[int]) -> str:
    has_responded = (subjects.responses != BLANK).any(axis=1)
    responding_arms = set(subjects.arms[has_responded].tolist())
    if not responding_arms:
        return "No subject has any response, so no outcome is known."
    if CONTROL not in responding_arms:
        return "There is no response in control."
    if responding_arms == {CONTROL}:
        return "There is no response in any active arm."
    if responding_arms <= {CONTROL, *closed_arms}:
        return "There is no response in any active arm that is open."
    if (subjects.responses == DEAD).any():
        return "No survivor has a final response, so every outcome is imputed, apart from the deaths."
    return "No subject has a final response, so every outcome is imputed."


def _consequence(final: bool) -> str:
    if final:
        return "The arms cannot be compared, so the analysis cannot show success."
    return "The arms cannot be compared, so the decision is to continue and the vector in force stays."


def _gap_in_arm(responses: Ints, expects_outcomes: bool) -> str:
    """Return what is amiss with one arm's responses, as a clause, or an empty string."""
    borrowed = "so its figures come from the prior and the other arms"
    if not len(responses):
        return f"there are no subjects, {borrowed}"
    known = responses[(responses != BLANK).any(axis=1)]
    if not len(known):
        return f"no subject has any response, {borrowed}"
    has_died = (known == DEAD).any(axis=1)
    if has_died.all():
        return f"every subject with a response has died ({len(known)} of {len(responses)} enrolled)"
    if expects_outcomes and not _was_seen(known).any():
        return "no survivor has a final response, so every survivor's outcome is imputed"
    if len(known) >= FEWEST_ALIKE:
        if (known[:, -1] == YES).all():
            return f"all {len(known)} outcomes are favorable"
        if (has_died | (known[:, -1] == NO)).all():
            return f"all {len(known)} outcomes are unfavorable"
    return ""
