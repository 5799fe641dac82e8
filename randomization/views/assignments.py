from collections import Counter
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render

from crfs.casebooks.casebook import Casebook, Sheet
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for, subjects_for
from hobit.trial.study import current_study
from randomization.actions.showing import send_assignment, show_assignment
from randomization.eligibility import assess, screening_sheet
from randomization.models import Assignment
from randomization.selectors import assignments_for, unconfirmed_reconciliations
from randomization.state import (
    Enrollment,
    current_ledger,
    lock_notice,
    restore_hold,
    target_of,
    vector_in_force,
)
from randomization.views.screening import waiting_patients
from randomization.views.showing import has_just_randomized, is_awaiting, sends_receipts, stop_awaiting
from regulatory.readiness import readiness_at

PAGE_SIZE = 25


@access(Permission.VIEW_ARM)
def assignment(request: SignedInRequest, study_id: str) -> HttpResponse:
    assignments = assignments_for(request.user).select_related("subject__site", "recorded_by", "envelope")
    found = get_object_or_404(assignments, subject__study_id=study_id)
    subject = found.subject
    may_randomize = can(request.user, Permission.RANDOMIZE, site=subject.site)
    was_missed = may_randomize and found.envelope is None and is_awaiting(request, study_id)
    receipt = None
    if subject.is_arm_unseen or was_missed:
        if not (may_randomize and (request.method == "POST" or has_just_randomized(request, subject))):
            context = {"subject": subject, "site": subject.site, "may_randomize": may_randomize}
            return render(request, "randomization/unseen.html", context)
        if sends_receipts(request):
            found, receipt = send_assignment(subject=subject, by=request.user)
        else:
            found = show_assignment(subject=subject, by=request.user)
    context = _at_the_bedside(request.user, found) | {"may_randomize": may_randomize, "receipt": receipt}
    return stop_awaiting(render(request, "randomization/assignment.html", context), study_id)


@access(Permission.VIEW_ALLOCATION)
def allocation(request: SignedInRequest) -> HttpResponse:
    study, ledger = current_study(), current_ledger()
    vector = vector_in_force(ledger)
    assignments = assignments_for(request.user).select_related("subject__site", "vector", "envelope")
    counts = Counter(assignments.values_list("arm", flat=True))
    page = Paginator(assignments.order_by("-sequence"), PAGE_SIZE).get_page(request.GET.get("page"))
    context = {
        "arms": [
            {"number": number, "arm": study.arm(number), "count": counts[number], "share": share}
            for number, share in enumerate(target_of(ledger, vector), start=1)
        ],
        "vector": vector,
        "is_adaptive": study.design is not None,
        "in_burn_in": ledger.in_burn_in,
        "burn_in_size": study.burn_in_size,
        "page": page,
        "rows": [(each, study.arm(each.arm), _weights(each)) for each in page],
    }
    return render(request, "randomization/allocation.html", context)


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any]:
    found = assignments_for(user).select_related("envelope").get(subject=casebook.subject)
    found.subject = casebook.subject
    return _at_the_bedside(user, found)


def eligibility_panel(user: User, about: Casebook | Sheet) -> dict[str, Any] | None:
    """A correction after randomization leaves the arm, but can show that the subject was not eligible."""
    sheet = screening_sheet(about) if isinstance(about, Casebook) else about
    casebook = sheet.casebook
    if sheet.form.name != casebook.study.screening.form:
        return None
    then = Casebook(casebook.subject, catalog=casebook.catalog, now=casebook.subject.enrolled_at)
    eligibility = assess(Sheet(then, sheet.visit, sheet.form, sheet.values))
    return None if eligibility.is_eligible else {"eligibility": eligibility}


def home_panel(user: User) -> dict[str, Any]:
    enrolment, locked = Enrollment.now(), lock_notice()
    return {
        "sites": [
            (each.site, locked or enrolment.obstacle(each.site), each)
            for each in readiness_at(sites_for(user, Permission.RANDOMIZE), user)
        ],
        "waiting": waiting_patients(user),
        "unseen": subjects_for(user, Permission.RANDOMIZE).filter(is_arm_unseen=True).order_by("enrolled_at"),
        "restore": restore_hold() if enrolment.awaits_reconciling else None,
    }


def _at_the_bedside(user: User, found: Assignment) -> dict[str, Any]:
    """Never the whole assignment: its sequence and probabilities would help to guess the next one."""
    # That an arm's quota was full is a count by arm.
    sees_counts = can(user, Permission.VIEW_ALLOCATION)
    return {
        "subject": found.subject,
        "site": found.subject.site,
        "arm": current_study().arm(found.arm),
        "has_no_session": found.arm == 1 and current_study().treatment is not None,
        "deadline": found.treatment_deadline,
        "is_pressing": found.treatment_deadline is not None and found.treatment_deadline >= clock.now(),
        "recorded_by": lambda: found.recorded_by.name,
        "envelope": found.envelope and found.envelope.number,
        "was_lost": found.was_lost,
        "has_a_second": found.upheld_by.exclude(superseded=None).exists(),
        "is_unconfirmed": lambda: unconfirmed_reconciliations().filter(standing=found).exists(),
        "deviations": [text for kind, text in found.deviations.items() if kind != "quota" or sees_counts],
    }


def _weights(found: Assignment) -> list[dict[str, Any]]:
    return [
        {
            "probability": probability,
            "votes": sum(votes[index] for votes in found.votes.values()),
            "chosen": index + 1 == found.arm,
        }
        for index, probability in enumerate(found.probabilities)
    ]
