"""The blinded safety monitors' steps. What the code calls a ruling, the pages call an adjudication."""

from dataclasses import asdict
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.filing import update_filing
from adverse_events.actions.transitions import begin_step, move, stage_after_ruling
from adverse_events.chain import WITH_SAFETY_MONITOR
from adverse_events.event_form import Ruling, site_disagrees
from adverse_events.mail import Urgency, send_email
from adverse_events.models import Case, Clock, Stage
from adverse_events.owners import reviewers_for
from adverse_events.texts import checked_text
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import System, action, record_event
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_subject


@action
def take_over(*, case: Case, token: UUID, by: User) -> None:
    """Take a case from the safety monitor who holds it. Its clock keeps running."""
    begin_step(case, "take_over", token, by)
    previous_reviewer = case.reviewer
    case.reviewer = by
    step = move(case, "take_over", Stage(case.stage), by)
    # The previous reviewer is told only if they are still a safety monitor.
    recipients = [reviewer for reviewer in reviewers_for(case) if reviewer == previous_reviewer]
    send_email(
        recipients, f"Safety case {case} was taken over", path="/", occasion=f"safety step {step.pk}", by=by
    )


@action
def reassign(*, case: Case, by: System) -> None:
    """Hand a case that no safety monitor holds to the longest-serving one who may adjudicate it, if any."""
    lock_subject(case.subject)
    case.refresh_from_db()
    eligible = reviewers_for(case)
    if case.stage not in WITH_SAFETY_MONITOR or not eligible or case.reviewer in eligible:
        return
    case.reviewer = eligible[0]
    step = move(case, "take_over", Stage(case.stage), by, summary=f"Assigned to {case.reviewer.name}")
    send_email(
        [case.reviewer],
        f"Safety case {case} needs your adjudication",
        path=case.address,
        occasion=f"safety step {step.pk}",
        deadline=clocks.running(case, Clock.Kind.RULING),
        by=by,
    )


@action
def recall(*, case: Case, token: UUID, text: str, may_reveal: bool, by: User) -> None:
    """Take a case back from its safety monitor, to correct a narrative that is wrong or reveals the arm.

    The narrative is withdrawn at once. If it may have revealed the arm, whoever was sent it is barred.
    """
    begin_step(case, "recall", token, by)
    reason = checked_text(text, blank_message="Say why it is recalled.")
    reader_ids = [user_id for user_id in (case.reviewer_id, case.first_reviewer_id) if user_id]
    holder = [monitor for monitor in reviewers_for(case) if monitor.pk == case.reviewer_id]
    case.briefing = case.briefing | {"narrative": ""}
    if may_reveal:
        case.unblinded_reviewers = sorted({*case.unblinded_reviewers, *reader_ids})
        record_event(event="unblinding", details={"case": case.code, "safety_monitors": reader_ids}, by=by)
    step = move(case, "recall", Stage.MEDICAL_REVIEW, by, text=reason)
    send_email(holder, f"Safety case {case} was recalled", path="/", occasion=f"recalled {step.pk}", by=by)


@action
def ask_for_more(*, case: Case, token: UUID, text: str, by: User) -> None:
    """Send the case back to the internal medical monitor with a question."""
    begin_step(case, "ask", token, by)
    move(case, "ask", Stage.MEDICAL_REVIEW, by, text=checked_text(text, blank_message="Write the question."))


@action
def rule(*, case: Case, token: UUID, ruling: Ruling, text: str = "", by: User) -> None:
    """Record the first adjudication. It is final if the site agrees, and goes to arbitration if not."""
    begin_step(case, "rule", token, by)
    case.first_reviewer = by
    _share_if_related(case, ruling, by)
    if site_disagrees(case.sheet(), ruling):
        arbiters = [reviewer for reviewer in reviewers_for(case) if reviewer != by]
        case.reviewer = arbiters[0] if arbiters else None
        move(case, "rule", Stage.ARBITRATION, by, summary=str(ruling), text=checked_text(text))
    else:
        case.latest_ruling = asdict(ruling)
        move(case, "rule", stage_after_ruling(case), by, summary=str(ruling), text=checked_text(text))
        update_filing(case, by)


@action
def arbitrate(*, case: Case, token: UUID, ruling: Ruling, text: str = "", by: User) -> None:
    """Record the second safety monitor's adjudication, which is final."""
    begin_step(case, "arbitrate", token, by)
    _share_if_related(case, ruling, by)
    case.latest_ruling = asdict(ruling)
    move(case, "arbitrate", stage_after_ruling(case), by, summary=str(ruling), text=checked_text(text))
    update_filing(case, by)


def _share_if_related(case: Case, ruling: Ruling, by: User) -> None:
    """Tell the sponsor of a related event at once, without waiting for arbitration."""
    if not ruling.related or case.is_shared:
        return
    case.is_shared = True
    send_email(
        [holders(Role.PRINCIPAL_INVESTIGATOR), holders(Role.PROJECT_MANAGER)],
        f"Safety case {case} is possibly related",
        path=case.address,
        urgency=Urgency.URGENT,
        occasion=f"related {case.token}",
        by=by,
    )
