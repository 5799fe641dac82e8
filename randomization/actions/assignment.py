"""Randomizes and enrolls a patient, and publishes the allocation vectors that the draws follow."""

import secrets
import string
from collections.abc import Collection, Sequence
from typing import Any

from crfs.actions.status import store_status
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.controls.locks import Locks
from hobit import __version__, clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import holders_of
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.arm_subjects import warn_if_arm_is_closed
from randomization.actions.enrollment import void_unused_envelopes
from randomization.actions.screening import current_failure, withdraw_failure
from randomization.balance import Ledger, pick
from randomization.deadline import require_time_to_draw
from randomization.eligibility import assess, number_of, screening_sheet
from randomization.models import AllocationVector, ArmCode, Assignment
from randomization.state import (
    Enrollment,
    candidate_of,
    current_ledger,
    last_sequence,
    lock_allocation,
    target_of,
    vector_in_force,
)
from regulatory.readiness import Readiness

SYSTEM_RANDOM = secrets.SystemRandom()
SHARES_TOLERANCE = 1e-6


@action
def randomize(*, subject: Subject, revision: int, is_shown: bool = True, by: User) -> Assignment:
    """Draw an arm for an eligible patient and enroll them. Asking again returns the same assignment.

    `revision` is that of the screening data that the user confirmed.

    A caller whose answer may never arrive passes `is_shown=False`, and calls `send_assignment` or
    `show_assignment` once this has committed. While the draw is unseen, an envelope takes its place.
    """
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if subject.enrolled_at is not None:
        return Assignment.objects.get(subject=subject)
    lock_allocation()
    enrollment_obstacle = Enrollment.now().obstacle(subject.site)
    if enrollment_obstacle:
        raise Refused(enrollment_obstacle)
    readiness_obstacles = Readiness.of(by, subject.site).obstacles
    if readiness_obstacles:
        raise Refused(" ".join(readiness_obstacles))
    sheet = screening_sheet(Casebook(subject))
    _require_eligible(sheet, revision)
    require_time_to_draw()

    ledger = current_ledger()
    assignment = draft_assignment(sheet, ledger, vector_in_force(ledger), by)
    weighing = ledger.weigh(candidate_of(assignment), assignment.target)
    assignment.base = weighing.base
    assignment.votes = weighing.votes
    assignment.probabilities = weighing.probabilities
    assignment.draw = SYSTEM_RANDOM.random()
    assignment.arm = pick(assignment.probabilities, assignment.draw)
    subject.is_arm_unseen = not is_shown
    assignment.shown_at = assignment.recorded_at if is_shown else None
    return enroll(assignment, by)


@action
def publish_vector(
    *, shares: Sequence[float], source: str, left_out: Collection[int] = (), by: System | User
) -> AllocationVector:
    """Put new target shares in force. It takes no lock, so that no randomization waits for it.

    `left_out` are the arms that were closed when the shares were worked out.
    """
    study = current_study()
    if (
        len(shares) != len(study.arms)
        or not all(0 <= share <= 1 for share in shares)
        or abs(sum(shares) - 1) > SHARES_TOLERANCE
        or abs(shares[0] - study.randomization.control_share) > SHARES_TOLERANCE
    ):
        raise Refused("An allocation vector has a share for each arm, with control's fixed, and sums to 1.")
    return AllocationVector.objects.create(
        source=source, shares=list(shares), left_out=sorted(left_out), published_at=clock.now()
    )


@action
def draw_arm_codes(*, by: System) -> None:
    """Give each arm a random letter for the safety board's reports, unless that has been done."""
    if ArmCode.objects.exists():
        return
    study = current_study()
    # Control, arm 1, gets no letter where its share would give it away.
    first_arm = 2 if study.control_stands_out else 1
    arms = range(first_arm, len(study.arms) + 1)
    shuffled_arms = SYSTEM_RANDOM.sample(arms, len(arms))
    ArmCode.objects.bulk_create(
        ArmCode(arm=arm, letter=letter)
        for arm, letter in zip(shuffled_arms, string.ascii_uppercase, strict=False)
    )


def draft_assignment(sheet: Sheet, ledger: Ledger, vector: AllocationVector | None, by: User) -> Assignment:
    """Return an unsaved assignment, dated at the casebook's `now`. The caller adds the draw and the arm."""
    casebook = sheet.casebook
    return Assignment(
        subject=casebook.subject,
        sequence=last_sequence() + 1,
        randomized_at=casebook.now,
        recorded_at=clock.now(),
        recorded_by=by,
        treatment_deadline=assess(sheet).treatment_deadline,
        facts=_frozen_screening_data(sheet),
        site_number=casebook.subject.first_site_number,
        covariates={name: number_of(sheet, name) for name in ledger.rule.covariates},
        rule=ledger.rule.as_json(),
        vector=vector,
        target=target_of(ledger, vector),
        software_version=__version__,
    )


def enroll(assignment: Assignment, by: User) -> Assignment:
    """Save the assignment, enroll its subject and send the emails.

    The caller holds the subject's lock and the allocation's.
    """
    subject = assignment.subject
    Locks(subject).require_open()
    if Assignment.with_superseded.filter(superseded_for=subject).exists():
        raise Refused(f"{subject} is a second entry of a patient who is in the trial under another ID.")
    assignment.save()
    subject.enrolled_at = assignment.randomized_at
    subject.save(update_fields=["enrolled_at", "is_arm_unseen"])
    store_status(Casebook(subject))
    if assignment.envelope_id or assignment.was_lost:
        warn_if_arm_is_closed(subject, by)
    withdraw_failure(subject)
    if Assignment.objects.count() >= current_study().trial.max_subjects:
        void_unused_envelopes(None, "The trial is full")
    queue_mail(
        occasion=f"randomized {subject.study_id}",
        to=_email_recipients(subject),
        title=f"{subject} randomized at {subject.site}",
        template="randomization/mail/randomized.txt",
        # The assignment is left out, so that the template cannot name the arm.
        context={"study_id": subject.study_id, "site": subject.site, "at": assignment.randomized_at},
        by=by,
    )
    return assignment


def _require_eligible(sheet: Sheet, revision: int) -> None:
    record = sheet.record
    eligibility = assess(sheet)
    if record is None or record.revision != revision:
        raise Refused("The screening data was changed after you opened this page. Check it again.")
    if eligibility.failures:
        raise Refused(f"Not eligible: {'; '.join(eligibility.failures)}.")
    if eligibility.undecided:
        raise Refused(f"Eligibility is undetermined: {'; '.join(eligibility.undecided)}.")
    if record.open_findings:
        raise Refused("A check on the screening data is still open. Correct or confirm the value first.")
    if current_failure(sheet.casebook.subject):
        raise Refused("This patient is on the screen failure log. Take them off it first.")


def _frozen_screening_data(sheet: Sheet) -> dict[str, Any]:
    """Return a copy of the screening data for the assignment, where later corrections do not reach it."""
    numbers = {}
    for field in sheet.form.fields:
        if field.group:
            continue
        number = number_of(sheet, field.name)
        if number is not None:
            numbers[field.name] = number
    return {"form_version": sheet.form.version, "values": sheet.values, "numbers": numbers}


def _email_recipients(subject: Subject) -> list[Recipient]:
    """Return who hears of a randomization. If a site has primary coordinators, its others do not."""
    overseers = holders(Role.EXECUTIVE, Role.DATA_MANAGER, Role.INVESTIGATOR, site=subject.site)
    coordinators = holders_of(Role.COORDINATOR, site=subject.site)
    primary_coordinators = [grant for grant in coordinators if grant.is_primary]
    told_coordinators = [grant.user for grant in primary_coordinators or coordinators]
    return [overseers, *told_coordinators]
