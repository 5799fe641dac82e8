"""Keeps a case's clocks in step with what is owed on it. The caller holds the subject's lock."""

from adverse_events.actions import clocks
from adverse_events.chain import IN_MEDICAL_REVIEW, is_under_serious_review
from adverse_events.event_form import FINAL_OUTCOMES, causality_in
from adverse_events.mail import send_email
from adverse_events.models import DECISIONS, Case, Clock, Stage
from adverse_events.owners import who_owes
from adverse_events.reporting.actions.sources import update_site_report
from hobit import clock
from hobit.accounts.permissions import Actor

Kind = Clock.Kind


def update_clocks(case: Case, by: Actor) -> None:
    """Start a clock for whatever has become owed, and drop those that are owed no longer.

    The clocks of the first report, the adjudication and the sponsor's reports have their own actions.
    """
    if case.first_notice_at is None:
        return
    is_owed_by_kind = _what_is_owed(case)
    running_kinds = set(case.clocks.filter(stopped_at=None).values_list("kind", flat=True))
    for kind, is_owed in is_owed_by_kind.items():
        if is_owed and kind not in running_kinds:
            started = clocks.start(case, kind, clock.now())
            _ask_owners(case, started, by)
        elif kind in running_kinds and not is_owed:
            _release_owners(case, kind, by)
            clocks.drop(case.clocks.filter(kind=kind))
    update_site_report(case, by)


def _what_is_owed(case: Case) -> dict[Kind, bool]:
    site_owes = is_under_serious_review(case) and not case.is_closed_by_hand
    is_unresolved = case.watched["ae_outcome"] not in FINAL_OUTCOMES and case.stage != Stage.CLOSED
    return {
        Kind.COMPLETION: site_owes and bool(case.missing_answers),
        Kind.CAUSALITY: site_owes and case.signed_causality != causality_in(case.watched),
        # A query to the site gives the medical monitor no more time.
        Kind.REVIEW: case.stage in IN_MEDICAL_REVIEW,
        Kind.ANSWER: case.stage == Stage.QUERIED,
        Kind.DECISION: case.stage == Stage.EXECUTIVE,
        Kind.ACTION: case.pending_decision in ("consent", "pause", "stop"),
        Kind.AMENDMENT: case.pending_decision == "protocol",
        Kind.NOTICE: case.stage == Stage.NOTICE,
        Kind.FOLLOW_UP: site_owes and is_unresolved,
    }


def _ask_owners(case: Case, started: Clock, by: Actor) -> None:
    """Email those who owe a new clock, unless the case's move or a later reminder will."""
    text = ""
    if started.kind == Kind.COMPLETION:
        title = f"The report of a serious event for {case.subject} is incomplete ({case})"
    elif started.kind == Kind.CAUSALITY:
        title = f"A serious event for {case.subject} needs your signature of its causality ({case})"
    elif started.kind in (Kind.ACTION, Kind.AMENDMENT):
        title = f"Safety case {case} has a decision for you to carry out"
        text = f"The executive committee has decided: {DECISIONS[case.pending_decision].lower()}."
    else:
        return
    occasion = f"clock {started.pk} {case.token}"
    send_email(
        who_owes(started), title, text=text, path=case.address, occasion=occasion, deadline=started, by=by
    )


def _release_owners(case: Case, kind: Kind, by: Actor) -> None:
    """Tell those who were given a deadline that the case has moved on without them."""
    deadline = clocks.running(case, kind)
    if deadline is None:
        return
    if kind == Kind.ANSWER:
        title = f"Safety case {case} has gone on without your answer"
        text = "Put anything that you learn on the event's form."
    elif kind in clocks.SUSPENDED_KINDS and case.stage in IN_MEDICAL_REVIEW:
        title = f"Safety case {case} is being reviewed again"
        text = "Your deadline is suspended until it comes back to you. The adjudication stands until then."
    else:
        return
    occasion = f"released {deadline.pk} {case.token}"
    send_email(who_owes(deadline), title, text=text, path=case.address, occasion=occasion, by=by)
