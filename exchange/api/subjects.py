"""The calls that list, screen and randomize patients."""

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from crfs.actions import Entry, EntryRefused
from crfs.casebooks.casebook import Casebook
from exchange.api.actions import randomize_once
from exchange.api.base import (
    IDEMPOTENCY_KEY,
    Filters,
    StrictSerializer,
    TokenApiView,
    page_of,
    response_schemas,
    site_number,
)
from exchange.api.saving import MAX_REVISION, Answers, reviewed_answers, with_checks
from exchange.api.status import SubjectStatus, status_for
from exchange.export_scope import Reach
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, require_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import record_event
from hobit.errors import ArmUnseen, Refused
from hobit.trial.models import Subject
from hobit.trial.selectors import patients_for, sites_for, subjects_for
from hobit.trial.study import current_study
from randomization.actions.receipts import accept_receipt, send_assignment, show_assignment
from randomization.actions.screening import PageUsedAlready, screen_patient
from randomization.closures import standing_closure
from randomization.eligibility import assess_screening, screening_sheet
from randomization.models import ArmState, Assignment
from randomization.selectors import assignments_for


class Patient(serializers.Serializer[Any]):
    study_id = serializers.CharField()
    site = serializers.IntegerField()
    screened_at = serializers.DateTimeField()
    randomized_at = serializers.DateTimeField(allow_null=True)


class Eligibility(serializers.Serializer[Any]):
    is_eligible = serializers.BooleanField()
    failures = serializers.ListField(child=serializers.CharField())
    undecided = serializers.ListField(child=serializers.CharField())
    revision = serializers.IntegerField(help_text="Of the screening data. Send it to randomize")


class PatientInFull(Patient):
    eligibility = Eligibility(allow_null=True, help_text="As of now, until the patient is randomized")
    status = SubjectStatus()


class Screening(Answers):
    site = site_number()


class Confirmation(StrictSerializer):
    revision = serializers.IntegerField(
        min_value=1, max_value=MAX_REVISION, help_text="Of the screening data that you confirm"
    )
    sends_receipt = serializers.BooleanField(
        default=False, help_text="True if you will send the receipt back once you have shown the arm"
    )


class Receipt(StrictSerializer):
    receipt = serializers.CharField(max_length=200, help_text="As it came with the arm")


class ArmClosure(serializers.Serializer[Any]):
    state = serializers.CharField(help_text="`suspended` or `dropped`")
    since = serializers.DateTimeField()
    may_finish_if_begun_before = serializers.DateTimeField(
        allow_null=True, help_text="A course that began before this may be finished. Null if none may"
    )


class Randomization(serializers.Serializer[Any]):
    study_id = serializers.CharField()
    arm = serializers.IntegerField(help_text="From 1, which is control")
    arm_name = serializers.CharField()
    treatment = serializers.CharField()
    randomized_at = serializers.DateTimeField()
    treatment_deadline = serializers.DateTimeField(allow_null=True)
    arm_closure = ArmClosure(
        allow_null=True, help_text="Unless it is null, do not give `treatment`: the arm is closed"
    )
    receipt = serializers.CharField(
        required=False, help_text="With `sends_receipt`, while nobody is known to have seen the arm"
    )


class PatientFilters(Filters):
    site = site_number(required=False)
    awaiting = serializers.BooleanField(
        required=False, help_text="True for those not randomized, false for subjects"
    )
    randomized_since = serializers.DateTimeField(required=False)
    lookups = {
        "site": "site__number",
        "awaiting": "enrolled_at__isnull",
        "randomized_since": "enrolled_at__gte",
    }


def _patient(subject: Subject) -> dict[str, Any]:
    return {
        "study_id": subject.study_id,
        "site": subject.site.number,
        "screened_at": subject.screened_at,
        "randomized_at": subject.enrolled_at,
    }


def _in_full(user: User, subject: Subject) -> dict[str, Any]:
    casebook = Casebook(subject)
    return _patient(subject) | {
        "eligibility": _eligibility(user, casebook),
        "status": status_for(user, casebook),
    }


def _eligibility(user: User, casebook: Casebook) -> dict[str, Any] | None:
    subject = casebook.subject
    if subject.enrolled_at or not can(user, Permission.VIEW_SCREENING, site=subject.site):
        return None
    sheet = screening_sheet(casebook)
    assessment = assess_screening(sheet)
    return {
        "is_eligible": assessment.is_eligible,
        "failures": assessment.failures,
        "undecided": assessment.undecided,
        "revision": sheet.record.revision if sheet.record else None,
    }


class Subjects(TokenApiView):
    required_permission = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="list_subjects",
        parameters=[PatientFilters],
        responses=response_schemas(ok=page_of(Patient)),
        tags=["subjects"],
    )
    def get(self, request: Request) -> Response:
        """Subjects, and screened patients for those who may see them. Never their arms."""
        patients = Reach(self.user).patients()
        return self.page(patients, PatientFilters, lambda page: [_patient(subject) for subject in page])

    @extend_schema(
        operation_id="screen_patient",
        parameters=[IDEMPOTENCY_KEY],
        request=Screening,
        responses=response_schemas(ok=PatientInFull, created=PatientInFull),
        tags=["subjects"],
    )
    def post(self, request: Request) -> Response:
        """Add a patient with the screening form's values. One who fails a criterion goes on the log."""
        require_somewhere(self.user, Permission.RANDOMIZE)
        sent = self.validated(Screening)
        key = self.request_key("screen")
        screening = current_study().screening
        site = get_object_or_404(sites_for(self.user, Permission.RANDOMIZE), number=sent["site"])
        # The patient does not exist yet, so the answers are reviewed against an unsaved one.
        unsaved = Subject(site=site, screened_at=clock.now())
        reviewed = reviewed_answers(sent, Casebook(unsaved), screening.visit, screening.form, None)
        is_new = not Subject.objects.filter(request_key=key).exists()
        try:
            subject = screen_patient(site=site, request_key=key, entry=Entry(reviewed.typed), by=self.user)
        except EntryRefused as refusal:
            raise with_checks(refusal, reviewed) from None
        except PageUsedAlready:
            raise Refused(
                "This Idempotency-Key has added a patient with other screening data. Use a new one."
            ) from None
        return Response(_in_full(self.user, subject), 201 if is_new else 200)


class OneSubject(TokenApiView):
    required_permission = Permission.VIEW_SUBJECTS

    @extend_schema(
        operation_id="read_subject", responses=response_schemas(ok=PatientInFull), tags=["subjects"]
    )
    def get(self, request: Request, study_id: str) -> Response:
        """One patient, with their status, and their eligibility if they are not randomized."""
        subject = get_object_or_404(Reach(self.user).patients(), study_id=study_id)
        return Response(_in_full(self.user, subject))


class Randomizing(TokenApiView):
    required_permission = Permission.VIEW_ARM

    @extend_schema(
        operation_id="read_randomization",
        responses=response_schemas(ok=Randomization),
        tags=["randomization"],
    )
    def get(self, request: Request, study_id: str) -> Response:
        """One subject's arm. Each call is audited."""
        assignment = get_object_or_404(assignments_for(self.user), subject__study_id=study_id)
        # Nobody has seen this arm yet, and the first to see it must be someone who may randomize.
        if assignment.subject.is_arm_unseen:
            if not can(self.user, Permission.RANDOMIZE, site=assignment.subject.site):
                raise ArmUnseen(study_id)
            assignment = show_assignment(subject=assignment.subject, by=self.user)
        record_event(event="export", details={"api": "arm", "subject": study_id}, by=self.user)
        return Response(_randomization(assignment))

    @extend_schema(
        operation_id="randomize",
        parameters=[IDEMPOTENCY_KEY],
        request=Confirmation,
        responses=response_schemas(ok=Randomization, created=Randomization),
        tags=["randomization"],
    )
    def post(self, request: Request, study_id: str) -> Response:
        """Randomize an eligible patient.

        This cannot be undone. Asking again gives the same assignment, with 200.
        """
        subject = get_object_or_404(patients_for(self.user, Permission.VIEW_ARM), study_id=study_id)
        key = self.request_key("randomize")
        sent = self.validated(Confirmation)
        _, is_new = randomize_once(subject=subject, revision=sent["revision"], key=key, by=self.user)
        receipt = None
        if sent["sends_receipt"]:
            assignment, receipt = send_assignment(subject=subject, by=self.user)
        else:
            assignment = show_assignment(subject=subject, by=self.user)
        answer = _randomization(assignment)
        if receipt:
            answer["receipt"] = receipt
        return Response(answer, 201 if is_new else 200)


class RandomizationReceipt(TokenApiView):
    required_permission = Permission.RANDOMIZE

    @extend_schema(
        operation_id="send_receipt",
        request=Receipt,
        responses=response_schemas(ok=Randomization),
        tags=["randomization"],
    )
    def post(self, request: Request, study_id: str) -> Response:
        """Confirm that the arm was shown. Returns the current arm, which an envelope may have changed."""
        subject = get_object_or_404(subjects_for(self.user, Permission.RANDOMIZE), study_id=study_id)
        accept_receipt(subject=subject, receipt=self.validated(Receipt)["receipt"], by=self.user)
        record_event(event="export", details={"api": "arm", "subject": study_id}, by=self.user)
        return Response(_randomization(Assignment.objects.get(subject=subject)))


def _randomization(assignment: Assignment) -> dict[str, Any]:
    arm = current_study().arm(assignment.arm)
    return {
        "study_id": assignment.subject.study_id,
        "arm": assignment.arm,
        "arm_name": arm.name,
        "treatment": arm.treatment,
        "randomized_at": assignment.randomized_at,
        "treatment_deadline": assignment.treatment_deadline,
        "arm_closure": _arm_closure(assignment),
    }


def _arm_closure(assignment: Assignment) -> dict[str, Any] | None:
    closure = standing_closure(Casebook(assignment.subject))
    if closure is None:
        return None
    return {
        "state": ArmState.DROPPED if closure.is_final else ArmState.SUSPENDED,
        "since": closure.since,
        "may_finish_if_begun_before": closure.spares_begun_before,
    }
