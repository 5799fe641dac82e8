from uuid import uuid4

from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.trial.actions import lock_subject, random_code
from monitoring.models import Deviation
from monitoring.rules.deviations import deviations_of
from monitoring.selectors.deviations import TO_CLASSIFY

CODE_LENGTH = 8


@action
def update_deviations(*, casebook: Casebook, by: System) -> None:
    """The caller holds the subject's lock. A deviation whose facts change must be classified again."""
    stored = {each.key: each for each in casebook.subject.deviations.all()}
    for found in {each.key: each for each in deviations_of(casebook)}.values():
        deviation = stored.pop(found.key, None) or Deviation(
            code=f"D-{random_code(CODE_LENGTH)}",
            subject=casebook.subject,
            key=found.key,
            reveals_arm=found.reveals_arm,
            is_reported=found.is_reported,
            visit=found.visit,
            form=found.form,
            found_at=clock.now(),
        )
        facts = {
            name: getattr(found, name) for name in ("kind", "label", "description", "occurred_on", "instance")
        }
        if deviation.pk is None or any(getattr(deviation, name) != value for name, value in facts.items()):
            facts |= {"grade": "", "classified_at": None, "classified_by_id": None}
        elif deviation.withdrawn_at is None:
            continue
        vars(deviation).update(facts, withdrawn_at=None)
        deviation.save()
    Deviation.objects.filter(pk__in=[each.pk for each in stored.values()], withdrawn_at=None).update(
        withdrawn_at=clock.now()
    )


@action
def classify_deviation(
    *, deviation: Deviation, grade: Deviation.Grade, reason: str = "", seen: str = "", by: User
) -> None:
    """`seen` is the deviation's fingerprint when its page was opened."""
    subject = deviation.subject
    require(by, TO_CLASSIFY[deviation.reveals_arm], site=subject.site)
    lock_subject(subject)
    Locks(subject).require_open()
    deviation.refresh_from_db()
    if deviation.withdrawn_at is not None:
        raise Refused("The data has been corrected and no longer shows this deviation.")
    if (deviation.grade, deviation.note) == (grade, reason):
        return
    if seen and seen != deviation.fingerprint:
        raise Refused("Nothing was saved: this deviation changed after you opened it. Look at it again.")
    if not reason and (deviation.grade or grade is not Deviation.Grade.MINOR):
        raise Refused("Give a reason. Only a first classification as minor needs none.")
    was_major = deviation.grade == Deviation.Grade.MAJOR
    deviation.grade, deviation.note = grade, reason
    deviation.classified_at, deviation.classified_by = clock.now(), by
    deviation.save()
    if grade is Deviation.Grade.MAJOR and not was_major:
        # A treatment deviation says that its subject is not in control, and a site could say who that is.
        about = (
            {}
            if deviation.reveals_arm
            else {"subject": subject.study_id, "site": subject.site, "label": deviation.label}
        )
        queue_mail(
            occasion=f"major {deviation} {uuid4()}",
            to=people(Role.PRINCIPAL_INVESTIGATOR),
            title="A major protocol deviation",
            template="monitoring/mail/major.txt",
            context=about,
            by=by,
        )
