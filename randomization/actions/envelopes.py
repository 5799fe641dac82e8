"""Issues and voids emergency envelopes, and records one that a site has opened."""

from datetime import datetime
from uuid import UUID

from django.db.models import Max

from crfs.actions import Entry
from crfs.casebooks.casebook import Casebook, Sheet
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject, random_code
from hobit.trial.models import Site, Subject
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from randomization.actions.assignment import SYSTEM_RANDOM, draft_assignment, enroll
from randomization.actions.screening import add_with_screening_data
from randomization.actions.superseding import add_second_assignment, apply_reconciliation
from randomization.balance import Ledger, pick
from randomization.eligibility import Eligibility, assess, screening_sheet
from randomization.models import Assignment, EnrollmentState, EnrolmentChange, Envelope
from randomization.selectors import possible_duplicates
from randomization.state import (
    NO_OPEN_ARM,
    Enrollment,
    current_ledger,
    lock_allocation,
    target_of,
    vector_in_force,
)
from regulatory.readiness import Readiness

MAX_BATCH = 20
CODE_LENGTH = 5
# The keys of these flags among an assignment's deviations.
NO_IRB_APPROVAL = "no_irb_approval"
USER_NOT_READY = "user_not_ready"


class NeedsConfirmation(Refused):
    """The entry looks like a mistake. If it is right, the same request with `confirmed` is accepted."""


@action
def issue_envelopes(*, site: Site, count: int, batch: UUID, by: User) -> list[Envelope]:
    """Issue envelopes to a site, each with its own draw from the target in force.

    Asking again with the same `batch` returns the same envelopes.
    """
    require(by, Permission.MANAGE_ENVELOPES, site=site)
    if not 1 <= count <= MAX_BATCH:
        raise Refused(f"Issue from 1 to {MAX_BATCH} envelopes at a time.")
    lock_allocation()
    issued = list(Envelope.objects.filter(batch=batch))
    if issued:
        if issued[0].site_id != site.pk or len(issued) != count:
            raise Refused("This page has issued envelopes already. Open it again to issue more.")
        return issued
    enrollment = Enrollment.now()
    if enrollment.state(site) is EnrollmentState.CLOSED:
        raise Refused(f"Enrollment is closed at {site}.")
    if not enrollment.has_open_arm:
        raise Refused(NO_OPEN_ARM)
    ledger = current_ledger()
    return draw_envelopes(site, count, batch, target_of(ledger, vector_in_force(ledger)), by)


def draw_envelopes(site: Site, count: int, batch: UUID, target: list[float], by: User) -> list[Envelope]:
    """Store a site's next envelopes. The caller holds the allocation's lock."""
    last_number = site.envelopes.aggregate(last=Max("number", default=0))["last"]
    draws = [SYSTEM_RANDOM.random() for _ in range(count)]
    return Envelope.objects.bulk_create(
        Envelope(
            site=site,
            number=number,
            batch=batch,
            code=random_code(CODE_LENGTH),
            target=target,
            draw=draw,
            arm=pick(target, draw),
            issued_at=clock.now(),
            issued_by=by,
        )
        for number, draw in enumerate(draws, start=last_number + 1)
    )


@action
def void_envelope(*, envelope: Envelope, reason: str, by: User) -> None:
    """Void an envelope that was lost, damaged, or opened for nobody."""
    if not can(by, Permission.MANAGE_ENVELOPES, site=envelope.site):
        require(by, Permission.RANDOMIZE, site=envelope.site)
    if not reason:
        raise Refused("Give a reason.")
    lock_allocation()
    if Assignment.with_superseded.filter(envelope=envelope).exists():
        raise Refused(f"Envelope {envelope.number} has been used, and its assignment stands.")
    Envelope.objects.filter(pk=envelope.pk, voided_at=None).update(voided_at=clock.now(), void_reason=reason)


@action
def record_envelope(
    *,
    subject: Subject,
    number: int,
    code: str,
    opened_at: datetime,
    confirmed: bool = False,
    never_arrived: bool = False,
    by: User,
) -> Assignment:
    """Record that an envelope was opened for a patient, and return the assignment that stands.

    The patient has had this arm since the opening, so a broken rule is flagged and never refused.
    If the site had learned another assignment first, that one stands.
    `never_arrived` says that an online draw's page was lost on its way to a client that sends no receipts.
    """
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    lock_allocation()
    envelope = _find_envelope(subject.site, number, code)
    recorded = Assignment.with_superseded.filter(envelope=envelope).first()
    if recorded:
        if recorded.patient == subject and subject.enrolled_at is not None:
            # The same request, sent twice.
            return Assignment.objects.get(subject=subject)
        raise Refused(f"Envelope {number} was recorded for {recorded.patient} already.")
    # An opening is timed only to the minute.
    minute_of_issue = envelope.issued_at.replace(second=0, microsecond=0)
    if not minute_of_issue <= opened_at <= clock.now():
        issued = show_instant(envelope.issued_at, subject.site.zone)
        raise Refused(
            f"Check the time of opening: it must lie between the envelope's issue ({issued}) and now."
        )

    ledger = current_ledger()
    sheet = screening_sheet(Casebook(subject, now=opened_at))
    earlier = Assignment.objects.filter(subject=subject).first()
    page_was_lost = never_arrived and earlier is not None and earlier.envelope_id is None
    earlier_was_seen = earlier is not None and not subject.is_arm_unseen and not page_was_lost
    _check_for_mistakes(sheet, confirmed, by, earlier_was_seen=earlier_was_seen)

    assignment = draft_assignment(sheet, ledger, vector_in_force(ledger, opened_at), by)
    _copy_draw(envelope, assignment)
    # The patient's own earlier assignment must not count toward a quota or the maximum.
    ledger_of_others = current_ledger(without=earlier) if earlier else ledger
    assignment.deviations = _deviations(envelope, opened_at, ledger_of_others, assess(sheet))
    assignment.deviations |= _readiness_deviations(Readiness.of(by, subject.site, opened_at))
    if earlier is None:
        return enroll(assignment, by)
    add_second_assignment(assignment)
    return _reconcile_provisionally(subject, earlier, assignment, page_was_lost, by)


def _copy_draw(envelope: Envelope, assignment: Assignment) -> None:
    assignment.envelope = envelope
    assignment.arm = envelope.arm
    assignment.draw = envelope.draw
    # An envelope is drawn before its patient is known, so there are no balancing votes.
    assignment.base = envelope.target
    assignment.votes = {}
    assignment.probabilities = envelope.target


def _reconcile_provisionally(
    subject: Subject, earlier: Assignment, from_envelope: Assignment, page_was_lost: bool, by: User
) -> Assignment:
    """Uphold and return the assignment that the site learned first, since the patient was treated by it."""
    # An opening is timed to the minute, so within one minute the earlier record keeps its place.
    learned_at = (earlier.shown_at or earlier.randomized_at).replace(second=0, microsecond=0)
    standing = from_envelope
    superseded = earlier
    if subject.is_arm_unseen:
        evidence = "Nobody is known to have seen the online draw."
    elif page_was_lost:
        evidence = "The draw's page was sent, but by the site's browser it never arrived."
    elif from_envelope.randomized_at < learned_at:
        evidence = "The envelope was opened before the other was seen."
    else:
        evidence = "The envelope was opened after the other was seen, or within the same minute."
        standing = earlier
        superseded = from_envelope
    apply_reconciliation(standing, superseded, evidence, by, is_provisional=True)
    return Assignment.objects.get(subject=subject)


@action
def record_envelope_for_new_patient(
    *,
    site: Site,
    request_key: UUID,
    entry: Entry,
    number: int,
    code: str,
    opened_at: datetime,
    confirmed: bool = False,
    by: User,
) -> Assignment:
    """Add a patient who was never entered, and record their envelope, in one transaction."""
    subject = add_with_screening_data(site=site, request_key=request_key, entry=entry, by=by)
    return record_envelope(
        subject=subject, number=number, code=code, opened_at=opened_at, confirmed=confirmed, by=by
    )


def _check_for_mistakes(sheet: Sheet, confirmed: bool, by: User, *, earlier_was_seen: bool) -> None:
    """Catch a wrong time or a wrong patient now, because an assignment can never be corrected."""
    casebook = sheet.casebook
    opened_at = casebook.now
    arrived_at = sheet.value(casebook.study.screening.arrival_field or "")
    if isinstance(arrived_at, datetime) and opened_at < arrived_at:
        arrival = show_instant(arrived_at, casebook.zone)
        raise Refused(f"Check the time of opening: it is before the patient arrived, on {arrival}.")
    warnings = [_duplicate_warning(duplicate) for duplicate in possible_duplicates(by, casebook)]
    if earlier_was_seen:
        warnings.append(f"{casebook.subject} was randomized already. The treatment learned first stands.")
    failures = assess(sheet).failures
    if failures:
        opening = show_instant(opened_at, casebook.zone)
        warnings.append(f"On {opening} the patient was not eligible: {'; '.join(failures)}.")
    if warnings and not confirmed:
        raise NeedsConfirmation(
            f"{' '.join(warnings)} Correct the entry, or confirm that this is what happened."
        )


def _duplicate_warning(duplicate: Subject) -> str:
    if duplicate.enrolled_at:
        return (
            f"This may be the same patient as {duplicate}, "
            "who is randomized already: if so, record the envelope for that subject instead."
        )
    return f"This may be the same patient as {duplicate}, who was screened already."


def _find_envelope(site: Site, number: int, code: str) -> Envelope:
    """Return the site's envelope with this number, provided that `code` is the one printed inside."""
    envelope = Envelope.objects.filter(site=site, number=number).first()
    if envelope is None:
        raise Refused(f"{site} has no envelope {number}.")
    typed_code = "".join(code.split()).upper()
    if typed_code != envelope.code:
        raise Refused(
            f"That is not the code inside envelope {number}. Check the number and the code. "
            "If the sheet is lost, ask the unblinded statistician for the code."
        )
    return envelope


def _deviations(
    envelope: Envelope, opened_at: datetime, ledger: Ledger, eligibility: Eligibility
) -> dict[str, str]:
    """Return a message for each rule that opening the envelope broke, by kind."""
    deviations = {}
    if eligibility.failures:
        deviations["ineligible"] = f"Not eligible at the opening: {'; '.join(eligibility.failures)}."
    # A closed arm has no quota to overrun.
    has_quota = ledger.in_burn_in and envelope.arm not in ledger.closed_arms
    if has_quota and not ledger.quota_left(envelope.arm):
        deviations["quota"] = "Overruns the arm's burn-in quota."
    if ledger.size >= current_study().trial.max_subjects:
        deviations["maximum"] = "Overruns the trial's maximum number of subjects."
    if envelope.voided_at is not None and envelope.voided_at <= opened_at:
        deviations["void"] = "The envelope was void when it was opened."
    skipped = envelope.site.envelopes.filter(number__lt=envelope.number, assignment=None)
    if skipped.exclude(voided_at__lte=opened_at).exists():
        deviations["order"] = "An envelope with a lower number had not been recorded as used."
    changes = EnrolmentChange.objects.filter(changed_at__lte=opened_at).order_by("pk")
    # The count is 0 because a full trial is a deviation of its own, above.
    enrollment_then = Enrollment(enrolled=0, changes={change.site_id: change for change in changes})
    if enrollment_then.obstacle(envelope.site):
        deviations["not_open"] = "Enrollment was paused or closed at the opening."
    return deviations


def _readiness_deviations(readiness: Readiness) -> dict[str, str]:
    """Flag a site or a user that was not ready. The system knows who recorded it, not who opened it."""
    deviations = {}
    if not readiness.site_is_active:
        deviations["site_not_active"] = "The site was not active at the opening."
    if readiness.approval.was_breached:
        state = readiness.approval.validity.description
        deviations[NO_IRB_APPROVAL] = f"The site had no current IRB approval at the opening ({state})."
    if readiness.lacking:
        missing = ". ".join(str(requirement) for requirement in readiness.lacking)
        deviations[USER_NOT_READY] = f"The person who recorded it was not ready at the opening. {missing}."
    return deviations


def standing_deviations(assignment: Assignment) -> dict[str, str]:
    """Return the flags of an assignment, less any that the site's file has since disproved.

    A withdrawal may have been undone, or a renewal or a course filed late. The stored flags never change.
    """
    deviations: dict[str, str] = dict(assignment.deviations)
    by_the_file = deviations.keys() & {NO_IRB_APPROVAL, USER_NOT_READY}
    if not by_the_file:
        return deviations
    enrolling_site = Site.objects.get(number=assignment.site_number)
    readiness = Readiness.of(assignment.recorded_by, enrolling_site, assignment.randomized_at)
    for disproved in by_the_file - _readiness_deviations(readiness).keys():
        del deviations[disproved]
    return deviations
