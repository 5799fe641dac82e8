"""The pages and panels that show a subject's assignment, and the statistician's allocation page."""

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
from randomization.actions.envelopes import standing_deviations
from randomization.actions.receipts import send_assignment, show_assignment
from randomization.closures import standing_closure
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
from randomization.stops import Stops
from randomization.views.receipts import has_just_randomized, is_awaiting, is_browser, stop_awaiting
from randomization.views.screening import waiting_patients
from regulatory.readiness import readiness_at

PAGE_SIZE = 25


@access(Permission.VIEW_ARM)
def assignment_page(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Show a subject's arm. If the site may never have seen the draw, first ask about an envelope."""
    assignments = assignments_for(request.user).select_related("subject__site", "recorded_by", "envelope")
    assignment = get_object_or_404(assignments, subject__study_id=study_id)
    subject = assignment.subject
    may_randomize = can(request.user, Permission.RANDOMIZE, site=subject.site)
    client_missed_draw = may_randomize and assignment.envelope is None and is_awaiting(request, study_id)
    receipt = None
    if subject.is_arm_unseen or client_missed_draw:
        # A POST is the answer that no envelope was opened.
        may_reveal = may_randomize and (request.method == "POST" or has_just_randomized(request, assignment))
        if not may_reveal:
            context = {"subject": subject, "site": subject.site, "may_randomize": may_randomize}
            return render(request, "randomization/unseen.html", context)
        if is_browser(request):
            assignment, receipt = send_assignment(subject=subject, by=request.user)
        else:
            assignment = show_assignment(subject=subject, by=request.user)
    context = _assignment_context(request.user, assignment)
    context["may_randomize"] = may_randomize
    context["receipt"] = receipt
    context["closure"] = standing_closure(Casebook(assignment.subject))
    response = render(request, "randomization/assignment.html", context)
    return stop_awaiting(response, study_id)


@access(Permission.VIEW_ALLOCATION)
def allocation(request: SignedInRequest) -> HttpResponse:
    """Show the target in force, the count in each arm, and how each assignment was drawn."""
    study = current_study()
    ledger = current_ledger()
    vector = vector_in_force(ledger)
    assignments = assignments_for(request.user).select_related("subject__site", "vector", "envelope")
    counts = Counter(assignments.values_list("arm", flat=True))
    page = Paginator(assignments.order_by("-sequence"), PAGE_SIZE).get_page(request.GET.get("page"))
    context = {
        "arms": [
            {"number": number, "arm": study.arm(number), "count": counts[number], "share": share}
            for number, share in enumerate(target_of(ledger, vector), start=1)
        ],
        "closed_arms": ledger.closed_arms,
        "resumed_arms": set(vector.left_out) - ledger.closed_arms if vector else set(),
        "vector": vector,
        "is_adaptive": study.design is not None,
        "in_burn_in": ledger.in_burn_in,
        "burn_in_size": study.burn_in_size,
        "page": page,
        "rows": [(assignment, study.arm(assignment.arm), _weights(assignment)) for assignment in page],
    }
    return render(request, "randomization/allocation.html", context)


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any]:
    assignment = assignments_for(user).select_related("envelope").get(subject=casebook.subject)
    # This saves the queries for the subject and the site, which the casebook has already.
    assignment.subject = casebook.subject
    return _assignment_context(user, assignment)


def closure_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    """Warn at the top of a subject's page that their treatment is suspended or dropped."""
    closure = standing_closure(casebook)
    return {"closure": closure, "site": casebook.subject.site} if closure else None


def eligibility_panel(user: User, about: Casebook | Sheet) -> dict[str, Any] | None:
    """Warn if the screening data, as corrected since, shows that the subject was not eligible."""
    sheet = screening_sheet(about) if isinstance(about, Casebook) else about
    casebook = sheet.casebook
    if sheet.form.name != casebook.study.screening.form:
        return None
    at_randomization = Casebook(casebook.subject, catalog=casebook.catalog, now=casebook.subject.enrolled_at)
    eligibility = assess(Sheet(at_randomization, sheet.visit, sheet.form, sheet.values))
    if eligibility.is_eligible:
        return None
    return {"eligibility": eligibility}


def home_stops_panel(user: User) -> dict[str, Any] | None:
    """Warn, above all else, of what the sponsor or the IRB of one of the user's sites has stopped."""
    stops = Stops.at(sites_for(user, Permission.RANDOMIZE))
    return {"stops": stops} if stops.bear_on_treatment else None


def subject_stops_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    stops = Stops.at([casebook.subject.site])
    return {"stops": stops} if stops.bear_on_treatment else None


def home_panel(user: User) -> dict[str, Any]:
    """Show whether the user can randomize at each of their sites, and the patients who are waiting."""
    enrollment = Enrollment.now()
    trial_lock_notice = lock_notice()
    sites = []
    for readiness in readiness_at(sites_for(user, Permission.RANDOMIZE), user):
        obstacles = [trial_lock_notice] if trial_lock_notice else []
        obstacles += enrollment.obstacles(readiness.site)
        sites.append((readiness.site, obstacles, readiness))
    return {
        "sites": sites,
        "waiting": waiting_patients(user),
        "unseen": subjects_for(user, Permission.RANDOMIZE).filter(is_arm_unseen=True).order_by("enrolled_at"),
        "restore": restore_hold() if enrollment.awaits_reconciling else None,
    }


def _assignment_context(user: User, assignment: Assignment) -> dict[str, Any]:
    """Return what a site may see. The sequence and the probabilities would help to guess the next arm."""
    study = current_study()
    deadline = assignment.treatment_deadline
    deviations = standing_deviations(assignment)
    if not can(user, Permission.VIEW_ALLOCATION):
        # That an arm's quota was full would give away a count by arm.
        deviations.pop("quota", None)
    return {
        "subject": assignment.subject,
        "site": assignment.subject.site,
        "arm": study.arm(assignment.arm),
        "has_no_session": assignment.arm == 1 and study.treatment is not None,
        "deadline": deadline,
        "is_before_deadline": deadline is not None and deadline >= clock.now(),
        "envelope": assignment.envelope.number if assignment.envelope else None,
        "was_lost": assignment.was_lost,
        "was_assigned_twice": assignment.upheld_by.exclude(superseded=None).exists(),
        "deviations": list(deviations.values()),
        # Functions, so that only a template that shows these makes their queries.
        "recorded_by": lambda: assignment.recorded_by.name,
        "is_unconfirmed": lambda: unconfirmed_reconciliations().filter(standing=assignment).exists(),
    }


def _weights(assignment: Assignment) -> list[dict[str, Any]]:
    """Return each arm's probability and net votes at the draw, and whether it was the arm drawn."""
    weights = []
    for index, probability in enumerate(assignment.probabilities):
        net_votes = sum(votes[index] for votes in assignment.votes.values())
        weights.append(
            {"probability": probability, "votes": net_votes, "chosen": index + 1 == assignment.arm}
        )
    return weights
