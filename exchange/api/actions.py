"""The one write that only the API makes."""

from uuid import UUID

from exchange.models import RandomizationKey
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from randomization.actions.assignment import randomize
from randomization.models import Assignment


@action
def randomize_once(*, subject: Subject, revision: int, key: UUID, by: User) -> tuple[Assignment, bool]:
    """Returns the assignment, and whether this call made it. A key used for another patient is refused."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    is_new = subject.enrolled_at is None
    stored_key, _ = RandomizationKey.objects.get_or_create(key=key, defaults={"subject": subject})
    if stored_key.subject_id != subject.pk:
        raise Refused("This Idempotency-Key has randomized another patient. Use a new one.")
    assignment = randomize(subject=subject, revision=revision, is_shown=False, by=by)
    return assignment, is_new
