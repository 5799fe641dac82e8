"""Gives a case from an earlier release the clocks that it would have had. They start now, not in the past."""

from django.db.models import Q, QuerySet

from adverse_events.actions import clocks
from adverse_events.actions.case_clocks import update_clocks
from adverse_events.actions.decisions import EFFECTS
from adverse_events.actions.reminders import tell_owners
from adverse_events.chain import FINISHED
from adverse_events.event_form import missing_answers
from adverse_events.models import DECISIONS, Case, Clock, Stage
from adverse_events.owners import who_owes
from adverse_events.reporting.actions.evaluations import adopt_earlier_filing
from hobit import clock
from hobit.audit.actions import System, action
from hobit.trial.actions import lock_subject
from randomization.models import EnrolmentChange


def cases_to_upgrade() -> QuerySet[Case]:
    """Return the earlier release's cases that are unfinished, or that were found to be related."""
    return Case.objects.filter(~Q(stage__in=FINISHED) | Q(is_shared=True), missing_answers__isnull=True)


@action
def upgrade_case(*, case: Case, by: System) -> None:
    lock_subject(case.subject)
    case.refresh_from_db()
    if case.missing_answers is None:
        upgrade(case)
        case.save()
        update_clocks(case, by)
        _tell_of_new_clocks(case, by)


def _tell_of_new_clocks(case: Case, by: System) -> None:
    """Email the owners of the clocks that are otherwise announced by a step, which was taken long ago."""
    kinds = (Clock.Kind.REVIEW, Clock.Kind.ANSWER, Clock.Kind.DECISION, Clock.Kind.NOTICE, Clock.Kind.RECEIPT)
    for running in Clock.objects.filter(Q(case=case) | Q(notice__case=case), kind__in=kinds, stopped_at=None):
        tell_owners(running=running, owners=who_owes(running), by=by)


def upgrade(case: Case) -> None:
    """Fill in what the earlier release did not keep. The caller holds the subject's lock, and saves."""
    case.missing_answers = missing_answers(case.sheet())
    case.pending_decision = case.pending_decision or _decision_left_undone(case)
    # A review that ended under the earlier release's rules asks nothing more of the site.
    case.is_closed_by_hand = case.stage == Stage.CLOSED
    adopt_earlier_filing(case)
    if case.stage not in FINISHED:
        _start_receipt_clocks(case)


def _start_receipt_clocks(case: Case) -> None:
    now = clock.now()
    due_at = clocks.due_at(Clock.Kind.RECEIPT, now)
    for notice in case.notices.filter(submitted_on=None, clocks=None):
        notice.clocks.create(kind=Clock.Kind.RECEIPT, site=notice.site, started_at=now, due_at=due_at)


def _decision_left_undone(case: Case) -> str:
    """Return the committee's decision if it was only ever recorded, as far as that can be told."""
    decided = case.steps.filter(name__in=("decide", "carry_out", "refer_back", "set_aside")).last()
    if decided is None or decided.name != "decide" or case.stage == Stage.WITHDRAWN:
        return ""
    # The step holds only the decision's label, in the spelling of its day.
    stored_label = decided.summary.replace("enrolment", "enrollment")
    decision = next((key for key, label in DECISIONS.items() if label == stored_label), "")
    if decision in ("pause", "stop"):
        was_acted_on = EnrolmentChange.objects.filter(site=None, changed_at__gte=decided.at).exists()
        return "" if was_acted_on else decision
    return decision if decision in EFFECTS and case.stage == Stage.NOTICE else ""
