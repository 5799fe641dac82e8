"""The addresses of the screening, assignment, envelope, reconciliation, enrollment and arm pages."""

from django.urls import path

from randomization.views import arms, assignments, envelopes, reconciling, screening
from randomization.views.enrollment import change_enrollment_state, enrollment_overview
from randomization.views.receipts import assignment_receipt

AT_SITE = "screening/sites/<int:site_number>/"
PATIENT = "screening/patients/<slug:study_id>/"

urlpatterns = [
    path("screening/", screening.screening, name="screening"),
    path(f"{AT_SITE}new/", screening.screen, name="screen"),
    path(f"{AT_SITE}envelopes/", envelopes.site_envelopes, name="site_envelopes"),
    path(
        f"{AT_SITE}envelopes/record/",
        envelopes.record_for_new_patient,
        name="record_envelope_for_new_patient",
    ),
    path(f"{AT_SITE}envelopes/<int:number>/void/", envelopes.void_at_site, name="void_envelope_at_site"),
    path(PATIENT, screening.patient, name="patient"),
    path(f"{PATIENT}facts/", screening.correct, name="correct_screening"),
    path(f"{PATIENT}randomize/", screening.confirm_and_randomize, name="randomize"),
    path(f"{PATIENT}decline/", screening.decline, name="decline_patient"),
    path(f"{PATIENT}reopen/", screening.reopen, name="reopen_screening"),
    path(f"{PATIENT}envelope/", envelopes.record_for_patient, name="record_envelope"),
    path(f"{PATIENT}randomize/gave-up/", envelopes.note_envelope_advice, name="note_envelope_advice"),
    path("subjects/<slug:study_id>/assignment/", assignments.assignment_page, name="assignment"),
    path("subjects/<slug:study_id>/assignment/receipt/", assignment_receipt, name="assignment_receipt"),
    path("allocation/", assignments.allocation, name="allocation"),
    path("arms/", arms.overview, name="arms"),
    path("arms/orders/new/", arms.propose, name="propose_arm_order"),
    path("arms/orders/<int:number>/", arms.order_page, name="arm_order"),
    path("arms/orders/<int:number>/decline/", arms.reject, name="reject_arm_order"),
    path("reconcile/", reconciling.overview, name="reconcile"),
    path("reconcile/<int:number>/", reconciling.settle_pair, name="settle_pair"),
    path("reconcile/double/", reconciling.settle_double, name="settle_double"),
    path("reconcile/lost/", reconciling.enter_lost, name="enter_lost"),
    path("enrolment/", enrollment_overview, name="enrolment"),
    path("enrolment/state/", change_enrollment_state, name="enrolment_state"),
    path("enrolment/sites/<int:site_number>/state/", change_enrollment_state, name="site_enrolment_state"),
    path("envelopes/", envelopes.envelopes, name="envelopes"),
    path("envelopes/<uuid:batch>.pdf", envelopes.envelopes_pdf, name="envelopes_pdf"),
    path("envelopes/<uuid:batch>/sent/", envelopes.envelopes_sent, name="envelopes_sent"),
    path(
        "envelopes/sites/<int:site_number>/<int:number>/void/", envelopes.void_centrally, name="void_envelope"
    ),
]
