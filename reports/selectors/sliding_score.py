"""Derive a subject's sliding score at the final visit, for the data cut."""

from collections.abc import Sequence

from adaptive.responses import BLANK, DEAD, GOSE_DEAD
from crfs.casebooks.casebook import Casebook
from hobit.clinical.outcome import sliding_score
from reports.selectors.measures import final_gose


def final_score(casebook: Casebook, responses: Sequence[str], cutoff: int | None) -> int | None:
    """Return the score, or None if it is not known.

    It follows the responses, so a death or an interview counts here exactly when it counts in the model.
    """
    if DEAD in responses:
        return sliding_score(GOSE_DEAD, cutoff)
    if responses[-1] == BLANK:
        return None
    return sliding_score(final_gose(casebook), cutoff)
