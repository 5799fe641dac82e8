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
from randomization.actions.assignment import SYSTEM_RANDOM, draft_assignment, enrol
from randomization.actions.screening import add_with_facts
from randomization.actions.superseding import add_second, settle
from randomization.balance import Ledger, pick
from randomization.eligibility import Eligibility, assess, screening_sheet
from randomization.models import Assignment, EnrolmentChange, EnrolmentState, Envelope
from randomization.selectors import possible_doubles
from randomization.state import Enrollment, current_ledger, lock_allocation, target_of, vector_in_force
from regulatory.readiness import Readiness

MAX_BATCH = 20
CODE_LENGTH = 5


class NeedsConfirmation(Refused):
    """It looks like a slip. If it is what happened, the same request with `confirmed` is accepted."""


@action
def issue_envelopes(*, site: Site, count: int, batch: UUID, by: User) -> list[Envelope]:
    """Each is its own draw from the target in force. The same batch is issued once."""
    require(by, Permission.MANAGE_ENVELOPES, site=site)
    if not 1 <= count <= MAX_BATCH:
        raise Refused(f"Issue from 1 to {MAX_BATCH} envelopes at a time.")
    lock_allocation()
    if issued := list(Envelope.objects.filter(batch=batch)):
        if (issued[0].site_id, len(issued)) != (site.pk, count):
            raise Refused("This page has issued envelopes already. Open it again to issue more.")
        return issued
    if Enrollment.now().state(site) is EnrolmentState.CLOSED:
        raise Refused(f"Enrollment is closed at {site}.")
    ledger = current_ledger()
    target = target_of(ledger, vector_in_force(ledger))
    last = site.envelopes.aggregate(last=Max("number", default=0))["last"]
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
        for number, draw in enumerate(draws, start=last + 1)
    )


@action
def void_envelope(*, envelope: Envelope, reason: str, by: User) -> None:
    """For one that was lost, damaged, or opened for nobody."""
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
    """The patient has had this arm since the opening, so a broken rule is flagged and never refused.

    Gives the assignment that stands, which is another if the site had learned that one first.
    `never_arrived` says that an online draw's page was lost on its way to a client that sends no receipts.
    """
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    lock_allocation()
    envelope = _identify(subject.site, number, code)
    if used := Assignment.with_superseded.filter(envelope=envelope).first():
        if used.patient == subject and subject.enrolled_at is not None:
            return Assignment.objects.get(subject=subject)
        raise Refused(f"Envelope {number} was recorded for {used.patient} already.")
    if not envelope.issued_at.replace(second=0, microsecond=0) <= opened_at <= clock.now():
        issued = show_instant(envelope.issued_at, subject.site.zone)
        raise Refused(
            f"Check the time of opening: it must lie between the envelope's issue ({issued}) and now."
        )

    ledger, sheet = current_ledger(), screening_sheet(Casebook(subject, now=opened_at))
    earlier = Assignment.objects.filter(subject=subject).first()
    is_missed = never_arrived and earlier is not None and earlier.envelope_id is None
    was_seen = earlier is not None and not (subject.is_arm_unseen or is_missed)
    _question_slips(sheet, confirmed, by, was_seen=was_seen)
    assignment = draft_assignment(sheet, ledger, vector_in_force(ledger, opened_at), by)
    assignment.envelope, assignment.arm, assignment.draw = envelope, envelope.arm, envelope.draw
    assignment.base = assignment.probabilities = envelope.target
    assignment.votes = {}
    of_others = current_ledger(without=earlier) if earlier else ledger
    assignment.deviations = _deviations(envelope, opened_at, of_others, assess(sheet))
    assignment.deviations |= _unready(Readiness.of(by, subject.site, opened_at))
    if earlier is None:
        return enrol(assignment, by)
    return _settle_by_rule(subject, earlier, add_second(assignment), is_missed, by)


def _settle_by_rule(
    subject: Subject, earlier: Assignment, opened: Assignment, is_missed: bool, by: User
) -> Assignment:
    """The one that the site learned first stands, because the patient was treated by it."""
    # An opening is timed to the minute, so within one minute the earlier record keeps its place.
    learned_at = (earlier.shown_at or earlier.randomized_at).replace(second=0, microsecond=0)
    if subject.is_arm_unseen:
        settle(opened, earlier, "Nobody is known to have seen the online draw.", by, is_provisional=True)
    elif is_missed:
        settle(
            opened,
            earlier,
            "The draw's page was sent, but by the site's browser it never arrived.",
            by,
            is_provisional=True,
        )
    elif opened.randomized_at < learned_at:
        settle(opened, earlier, "The envelope was opened before the other was seen.", by, is_provisional=True)
    else:
        settle(earlier, opened, "The envelope was opened after the other was seen.", by, is_provisional=True)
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
    subject = add_with_facts(site=site, request_key=request_key, entry=entry, by=by)
    return record_envelope(
        subject=subject, number=number, code=code, opened_at=opened_at, confirmed=confirmed, by=by
    )


def _question_slips(sheet: Sheet, confirmed: bool, by: User, *, was_seen: bool) -> None:
    """An assignment can never be corrected, so a wrong date or patient must be caught first."""
    casebook = sheet.casebook
    arrived = sheet.value(casebook.study.screening.arrival_field or "")
    if isinstance(arrived, datetime) and casebook.now < arrived:
        when = show_instant(arrived, casebook.zone)
        raise Refused(f"Check the time of opening: it is before the patient arrived, on {when}.")
    doubts = [
        f"This may be the same patient as {double}, "
        + (
            "who is randomized already: if so, record the envelope for that subject instead."
            if double.enrolled_at
            else "who was screened already."
        )
        for double in possible_doubles(by, casebook)
    ]
    if was_seen:
        doubts.append(f"{casebook.subject} was randomized already. The treatment learned first stands.")
    if failures := assess(sheet).failures:
        opened = show_instant(casebook.now, casebook.zone)
        doubts.append(f"On {opened} the patient was not eligible: {'; '.join(failures)}.")
    if doubts and not confirmed:
        raise NeedsConfirmation(
            f"{' '.join(doubts)} Correct the entry, or confirm that this is what happened."
        )


def _identify(site: Site, number: int, code: str) -> Envelope:
    envelope = Envelope.objects.filter(site=site, number=number).first()
    if envelope is None:
        raise Refused(f"{site} has no envelope {number}.")
    if envelope.code != "".join(code.split()).upper():
        raise Refused(
            f"That is not the code inside envelope {number}. Check the number and the code. "
            "If the sheet is lost, ask the unblinded statistician for the code."
        )
    return envelope


def _deviations(
    envelope: Envelope, opened_at: datetime, ledger: Ledger, eligibility: Eligibility
) -> dict[str, str]:
    found = {}
    if eligibility.failures:
        found["ineligible"] = f"Not eligible at the opening: {'; '.join(eligibility.failures)}."
    if ledger.in_burn_in and not ledger.quota_left(envelope.arm):
        found["quota"] = "Overruns the arm's burn-in quota."
    if ledger.size >= current_study().trial.max_subjects:
        found["maximum"] = "Overruns the trial's maximum number of subjects."
    if envelope.voided_at is not None and envelope.voided_at <= opened_at:
        found["void"] = "The envelope was void when it was opened."
    earlier = envelope.site.envelopes.filter(number__lt=envelope.number, assignment=None)
    if earlier.exclude(voided_at__lte=opened_at).exists():
        found["order"] = "An envelope with a lower number had not been recorded as used."
    changes = EnrolmentChange.objects.filter(changed_at__lte=opened_at).order_by("pk")
    if Enrollment(0, {change.site_id: change for change in changes}).obstacle(envelope.site):
        found["not_open"] = "Enrollment was paused or closed at the opening."
    return found


def _unready(readiness: Readiness) -> dict[str, str]:
    """The system knows who recorded the envelope, and not who opened it."""
    found = {}
    if not readiness.site_is_active:
        found["site_not_active"] = "The site was not active at the opening."
    if lacking := readiness.lacking:
        found["user_not_ready"] = (
            f"The person who recorded it was not ready at the opening. {'. '.join(map(str, lacking))}."
        )
    return found
