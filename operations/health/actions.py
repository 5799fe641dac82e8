"""Records each check of the audit trail, and emails the administrators when one fails."""

from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import System, action
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from operations.health.models import AuditCheck


@action
def record_audit_check(*, intact: bool, nightly: bool, by: System) -> AuditCheck:
    return AuditCheck.objects.create(finished_at=clock.now(), nightly=nightly, intact=intact)


@action
def email_failed_check(*, check: AuditCheck, by: System) -> None:
    """Email the administrators that the audit trail failed its check.

    This is separate from recording the check, because a damaged trail may refuse the email's own entry.
    """
    queue_mail(
        occasion=f"audit check {check.finished_at.isoformat()}",
        to=[holders(Role.ADMINISTRATOR)],
        title="The audit trail failed its check",
        template="health/audit_failed.txt",
        context={"at": check.finished_at},
        by=by,
    )
