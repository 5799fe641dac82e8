"""Moving a subject to another site, with all their records."""

from uuid import uuid4

from crfs.actions.status import store_status
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_subject
from hobit.trial.models import Site, Subject
from regulatory.readiness import latest_activations

NOTIFIED_ROLES = (Role.COORDINATOR, Role.INVESTIGATOR, Role.ASSESSOR, Role.MONITOR)


@action
def move_subject(*, subject: Subject, site: Site, reason: str, by: User) -> None:
    """Hand the subject's records and work to another site. The randomization stays the first site's."""
    require(by, Permission.MOVE_SUBJECTS)
    lock_subject(subject)
    _require_movable(subject, site, reason)
    earlier = subject.site
    if subject.moved_from_number is None:
        subject.moved_from_number = earlier.number
        subject.moved_from_zone = earlier.time_zone
    subject.site = site
    subject.save(update_fields=["site", "moved_from_number", "moved_from_zone"])
    store_status(Casebook(subject))
    # The email leaves out the reason, which is free text, because blinded assessors get it too.
    queue_mail(
        occasion=f"moved {subject} {uuid4()}",
        to=[holders(*NOTIFIED_ROLES, site=earlier), holders(*NOTIFIED_ROLES, site=site)],
        title=f"{subject} has moved from {earlier} to {site}",
        template="crfs/mail/moved.txt",
        context={"study_id": subject.study_id, "earlier": earlier, "site": site},
        by=by,
    )


def _require_movable(subject: Subject, site: Site, reason: str) -> None:
    if subject.enrolled_at is None:
        raise Refused(f"{subject} has not been randomized. Screen the patient again at the other site.")
    if site == subject.site:
        raise Refused(f"{subject} is at {site} already.")
    Locks(subject).require_open()
    activation = latest_activations([site], clock.now()).get(site.pk)
    if activation is None or not activation.is_active:
        raise Refused(f"{site} is not active. Ask the project manager to activate it first.")
    if not users_with_roles(Role.COORDINATOR, Role.INVESTIGATOR, site=site):
        raise Refused(f"{site} has no coordinator or investigator to take over the subject.")
    if not reason:
        raise Refused("Give a reason.")
