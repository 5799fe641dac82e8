"""Keeps the stored deviations in step with the data, and records how each is classified."""

from uuid import uuid4

from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Role
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_subject, random_code
from monitoring.models import Deviation
from monitoring.rules.deviations import deviations_of
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.selectors.deviations import TO_CLASSIFY

CODE_LENGTH = 8
# A deviation must be classified again if one of these changes.
DETAILS = ("kind", "label", "description", "occurred_on", "instance")


@action
def update_deviations(*, casebook: Casebook, by: System) -> None:
    """Store the deviations that the data shows, and withdraw the rest.

    The caller holds the subject's lock.
    """
    unmatched = {deviation.key: deviation for deviation in casebook.subject.deviations.all()}
    detected_by_key = {detected.key: detected for detected in deviations_of(casebook)}
    for key, detected in detected_by_key.items():
        deviation = unmatched.pop(key, None) or _new_deviation(casebook, detected)
        has_changed = any(getattr(deviation, name) != getattr(detected, name) for name in DETAILS)
        if deviation.pk is None or has_changed:
            for name in DETAILS:
                setattr(deviation, name, getattr(detected, name))
            deviation.grade = ""
            deviation.classified_at = None
            deviation.classified_by = None
        elif deviation.withdrawn_at is None:
            continue
        deviation.withdrawn_at = None
        deviation.save()
    gone = [deviation.pk for deviation in unmatched.values()]
    Deviation.objects.filter(pk__in=gone, withdrawn_at=None).update(withdrawn_at=clock.now())


def _new_deviation(casebook: Casebook, detected: DetectedDeviation) -> Deviation:
    return Deviation(
        code=f"D-{random_code(CODE_LENGTH)}",
        subject=casebook.subject,
        key=detected.key,
        reveals_arm=detected.reveals_arm,
        is_reported=detected.is_reported,
        visit=detected.visit,
        form=detected.form,
        found_at=clock.now(),
    )


@action
def classify_deviation(
    *, deviation: Deviation, grade: Deviation.Grade, reason: str = "", seen: str = "", by: User
) -> None:
    """Classify a deviation. `seen` is its fingerprint when its page was opened."""
    subject = deviation.subject
    require(by, TO_CLASSIFY[deviation.reveals_arm], site=subject.site)
    lock_subject(subject)
    Locks(subject).require_open()
    deviation.refresh_from_db()
    if deviation.withdrawn_at is not None:
        raise Refused("The data has been corrected and no longer shows this deviation.")
    if deviation.grade == grade and deviation.note == reason:
        return
    if seen and seen != deviation.fingerprint:
        raise Refused("Nothing was saved: this deviation changed after you opened it. Look at it again.")
    is_first_and_minor = not deviation.grade and grade is Deviation.Grade.MINOR
    if not reason and not is_first_and_minor:
        raise Refused("Give a reason. Only a first classification as minor needs none.")
    was_major = deviation.grade == Deviation.Grade.MAJOR
    deviation.grade = grade
    deviation.note = reason
    deviation.classified_at = clock.now()
    deviation.classified_by = by
    deviation.save()
    if grade is Deviation.Grade.MAJOR and not was_major:
        # A treatment deviation says that its subject is not in control, and a site could say who that is.
        details = {}
        if not deviation.reveals_arm:
            details = {"subject": subject.study_id, "site": subject.site, "label": deviation.label}
        queue_mail(
            occasion=f"major {deviation} {uuid4()}",
            to=[holders(Role.PRINCIPAL_INVESTIGATOR)],
            title="A major protocol deviation",
            template="monitoring/mail/major.txt",
            context=details,
            by=by,
        )
