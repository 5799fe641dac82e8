"""Works out from a data cut whether the trial was stopped on an interim's advice."""

from datetime import datetime

from adaptive.engine.rules import EARLY_SUCCESS
from randomization.arm_status import closed_after
from randomization.models import EnrollmentState
from reports.cut import Cut, CutInterim


def stopping_interim(cut: Cut) -> CutInterim | None:
    """Return the interim on whose advice enrollment ended before the maximum, or None.

    Only the advice that stood when enrollment closed counts. An earlier boundary was not acted on, and
    a later interim cannot have been the reason. Advice that has since been set aside stops nothing.
    """
    has_ended = cut.enrolment == EnrollmentState.CLOSED or cut.is_locked
    if not has_ended or len(cut.assigned) >= cut.max_subjects:
        return None
    for interim in _last_before_closing(cut):
        if interim.crossed_a_boundary and not _had_lost_its_arm(cut, interim):
            return interim
    return None


def _had_lost_its_arm(cut: Cut, interim: CutInterim) -> bool:
    """Return whether this is the early success of an arm that was closed by the end of enrollment."""
    if interim.result is None or interim.result["decision"] != EARLY_SUCCESS:
        return False
    ended_at = cut.enrollment_closed_at
    changes = [change for change in cut.arm_changes if ended_at is None or change.at <= ended_at]
    return interim.result["best_arm"] in closed_after(changes)


def _last_before_closing(cut: Cut) -> list[CutInterim]:
    """Return the last interim whose advice stood when enrollment ended, or the two that it could be."""
    if closed_at := cut.enrollment_closed_at:
        standing = [interim for interim in cut.interims if _stood_at(interim, closed_at)]
        return standing[-1:]
    published = [interim for interim in cut.interims if interim.result]
    # The time of closing is not known. No interim is scheduled after it, and nobody is enrolled.
    surely_before = []
    perhaps_after: list[CutInterim] = []
    for interim in published:
        if interim.is_scheduled or interim.enrolled < len(cut.assigned):
            surely_before.append(interim)
            perhaps_after.clear()
        else:
            perhaps_after.append(interim)
    return surely_before[-1:] + perhaps_after[:1]


def _stood_at(interim: CutInterim, instant: datetime) -> bool:
    look = interim.look
    if look is None:
        return interim.result is not None and (interim.finished_at or interim.cut_at) <= instant
    if look.stood_from is None or look.stood_from > instant:
        return False
    return look.stood_until is None or look.stood_until > instant


def stop_sentence(cut: Cut, interim: CutInterim) -> str:
    """Return why and when the trial was stopped, given the interim that advised it."""
    advice = interim.advice.lower()
    return (
        f"The trial was stopped for {advice}: interim {interim.number} advised it at {interim.enrolled} "
        f"subjects, and enrollment then ended at {len(cut.assigned)} of at most {cut.max_subjects}."
    )
