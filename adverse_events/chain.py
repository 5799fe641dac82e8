"""The review chain of a safety case, as one table of steps. No case changes its state in any other way."""

from dataclasses import dataclass

from adverse_events.event_form import is_serious
from adverse_events.models import Case, Clock, Filing, Stage
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission

# A case has two states that move independently: its stage of review, and that of its expedited report.
State = Stage | Filing


@dataclass(frozen=True)
class Transition:
    """One kind of step: who may take it, from which states, and to which."""

    # How the step reads in the case's history.
    label: str
    # None for a step that follows from the site's form, or from another step.
    permission: Permission | None
    from_states: tuple[State, ...]
    to_states: tuple[State, ...]
    # The deadline that taking the step meets.
    meets: Clock.Kind | None = None

    def state_of(self, case: Case) -> State:
        """Return the state that this step moves: that of the expedited report, or the review's stage."""
        if isinstance(self.from_states[0], Filing):
            return Filing(case.filing)
        return Stage(case.stage)


NOT_SERIOUS = (Stage.CODING, Stage.CODED)
IN_MEDICAL_REVIEW = (Stage.MEDICAL_REVIEW, Stage.QUERIED)
WITH_SAFETY_MONITOR = (Stage.SAFETY_REVIEW, Stage.ARBITRATION)
RULED = (Stage.EXECUTIVE, Stage.NOTICE, Stage.IRB, Stage.FOLLOW_UP, Stage.CLOSED)
FINISHED = (Stage.CODED, Stage.CLOSED, Stage.WITHDRAWN)
_CODABLE = (*NOT_SERIOUS, *IN_MEDICAL_REVIEW)
_FIRST_STAGES = (Stage.CODING, Stage.MEDICAL_REVIEW)
_NOT_WITHDRAWN = tuple(stage for stage in Stage if stage != Stage.WITHDRAWN)

# The keys are stored, as `CaseStep.name`.
STEPS = {
    # Steps that follow from the site's form.
    "report": Transition(
        label="Reported",
        permission=None,
        from_states=(Stage.DRAFT,),
        to_states=_FIRST_STAGES,
    ),
    "upgrade": Transition(
        label="Became serious",
        permission=None,
        from_states=NOT_SERIOUS,
        to_states=(Stage.MEDICAL_REVIEW,),
    ),
    "rename": Transition(
        label="Term changed",
        permission=None,
        from_states=(Stage.CODED,),
        to_states=(Stage.CODING,),
    ),
    "follow_up": Transition(
        label="Follow-up",
        permission=None,
        from_states=(*WITH_SAFETY_MONITOR, *RULED),
        to_states=(Stage.MEDICAL_REVIEW,),
    ),
    "withdraw": Transition(
        label="Withdrawn",
        permission=None,
        from_states=_NOT_WITHDRAWN,
        to_states=(Stage.WITHDRAWN,),
    ),
    "restore": Transition(
        label="Restored",
        permission=None,
        from_states=(Stage.WITHDRAWN,),
        to_states=(Stage.DRAFT, *_FIRST_STAGES),
    ),
    # Medical review.
    "code": Transition(
        label="Coded",
        permission=Permission.REVIEW_EVENTS,
        from_states=_CODABLE,
        to_states=(Stage.CODED,),
        meets=Clock.Kind.REVIEW,
    ),
    "query": Transition(
        label="Queried",
        permission=Permission.REVIEW_EVENTS,
        from_states=(Stage.MEDICAL_REVIEW,),
        to_states=(Stage.QUERIED,),
    ),
    "answer": Transition(
        label="Answered",
        permission=Permission.ENTER_SITE_FORMS,
        from_states=(Stage.QUERIED,),
        to_states=(Stage.MEDICAL_REVIEW,),
        meets=Clock.Kind.ANSWER,
    ),
    "forward": Transition(
        label="Sent for adjudication",
        permission=Permission.REVIEW_EVENTS,
        from_states=_CODABLE,
        to_states=(Stage.SAFETY_REVIEW,),
        meets=Clock.Kind.REVIEW,
    ),
    "recall": Transition(
        label="Recalled",
        permission=Permission.REVIEW_EVENTS,
        from_states=WITH_SAFETY_MONITOR,
        to_states=(Stage.MEDICAL_REVIEW,),
    ),
    # Adjudication by a blinded safety monitor.
    "take_over": Transition(
        label="Taken over",
        permission=Permission.ADJUDICATE_EVENTS,
        from_states=WITH_SAFETY_MONITOR,
        to_states=WITH_SAFETY_MONITOR,
    ),
    "ask": Transition(
        label="More information requested",
        permission=Permission.ADJUDICATE_EVENTS,
        from_states=(Stage.SAFETY_REVIEW,),
        to_states=(Stage.MEDICAL_REVIEW,),
    ),
    "rule": Transition(
        label="Adjudicated",
        permission=Permission.ADJUDICATE_EVENTS,
        from_states=(Stage.SAFETY_REVIEW,),
        to_states=(Stage.ARBITRATION, *RULED),
        meets=Clock.Kind.RULING,
    ),
    "arbitrate": Transition(
        label="Arbitrated",
        permission=Permission.ADJUDICATE_EVENTS,
        from_states=(Stage.ARBITRATION,),
        to_states=RULED,
        meets=Clock.Kind.RULING,
    ),
    # After adjudication.
    "decide": Transition(
        label="Decided",
        permission=Permission.DECIDE_ON_EVENTS,
        from_states=(Stage.EXECUTIVE,),
        to_states=(Stage.NOTICE,),
        meets=Clock.Kind.DECISION,
    ),
    "refer_back": Transition(
        label="Referred back to the committee",
        permission=None,
        from_states=(Stage.NOTICE, Stage.IRB, Stage.FOLLOW_UP, Stage.CLOSED),
        to_states=(Stage.EXECUTIVE,),
    ),
    "notify": Transition(
        label="Notices sent",
        permission=Permission.SEND_NOTICES,
        from_states=(Stage.NOTICE,),
        to_states=(Stage.IRB,),
        meets=Clock.Kind.NOTICE,
    ),
    "receipts": Transition(
        label="All receipts are in",
        permission=None,
        from_states=(Stage.IRB,),
        to_states=(Stage.FOLLOW_UP, Stage.CLOSED),
    ),
    "close": Transition(
        label="Closed without further follow-up",
        permission=Permission.REVIEW_EVENTS,
        from_states=(Stage.IRB, Stage.FOLLOW_UP, Stage.CLOSED),
        to_states=(Stage.CLOSED,),
    ),
    # The expedited report.
    "expedite": Transition(
        label="Expedited report needed",
        permission=None,
        from_states=(Filing.NOT_NEEDED, Filing.FILED),
        to_states=(Filing.EXPOSURE, Filing.TO_FILE),
    ),
    "lapse": Transition(
        label="Expedited report not needed",
        permission=None,
        from_states=(Filing.EXPOSURE, Filing.NOT_EXPOSED, Filing.TO_FILE),
        to_states=(Filing.NOT_NEEDED,),
    ),
    "expose": Transition(
        label="Exposure recorded",
        permission=Permission.REVIEW_EVENTS,
        from_states=(Filing.EXPOSURE, Filing.NOT_EXPOSED),
        to_states=(Filing.TO_FILE, Filing.NOT_EXPOSED),
    ),
    "file": Transition(
        label="Report filed",
        permission=Permission.FILE_SAFETY_REPORTS,
        from_states=(Filing.TO_FILE,),
        to_states=(Filing.FILED,),
    ),
}
# Entries in a case's history that move it nowhere, with their labels. These keys are stored too.
NOTES = {
    "sign": "Causality signed",
    "unchanged": "No change at follow-up",
    "carry_out": "Decision carried out",
    "refile": "Date of filing corrected",
    "set_aside": "Decision not carried out",
}


def label_of(step_name: str) -> str:
    """Return how a step or a note reads in a case's history."""
    return NOTES.get(step_name) or STEPS[step_name].label


def is_under_serious_review(case: Case) -> bool:
    """Whether the event is reported, and is reviewed as a serious one or has been."""
    return case.first_notice_at is not None and case.stage not in (Stage.DRAFT, *NOT_SERIOUS, Stage.WITHDRAWN)


def needs_ruling(case: Case) -> bool:
    """Whether the case must be adjudicated, so that coding alone cannot end its review."""
    if is_serious(case.sheet()):
        return True
    was_sent_for_ruling = bool(case.briefing)
    if not was_sent_for_ruling:
        return False
    # Once it has been sent, only a ruling of neither serious nor related releases it.
    ruling = case.ruling
    return ruling is None or ruling.serious or ruling.related


def may_review(user: User, case: Case) -> bool:
    """Whether this safety monitor may hold the case now. The arbiter is never the first reviewer."""
    if user.pk in case.unblinded_reviewers:
        return False
    return case.stage != Stage.ARBITRATION or user.pk != case.first_reviewer_id


def may_take(user: User, name: str, case: Case) -> bool:
    """Whether this user is one who may take the named step. It does not look at the step's states."""
    step = STEPS[name]
    if step.permission is None or not can(user, step.permission, site=case.subject.site):
        return False
    if step.permission is not Permission.ADJUDICATE_EVENTS:
        return True
    if not may_review(user, case):
        return False
    holds_case = user.pk == case.reviewer_id
    if name == "take_over":
        return not holds_case
    return holds_case


def steps_for(user: User, case: Case) -> list[str]:
    """Return the names of the steps that this user may take on the case now."""
    return [
        name
        for name, step in STEPS.items()
        if step.state_of(case) in step.from_states and may_take(user, name, case)
    ]
