"""Opens, pauses and closes enrollment."""

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Site
from randomization.models import EnrollmentState, EnrolmentChange, Envelope
from randomization.state import Enrollment, lock_allocation


@action
def set_enrollment(*, site: Site | None, state: EnrollmentState, reason: str, by: User) -> None:
    """Set the state of enrollment at a site, or with no site in the whole trial.

    Closing voids the unused envelopes, and reopening does not bring them back.
    """
    require(by, Permission.MANAGE_ENROLLMENT, site=site)
    if not reason:
        raise Refused("Give a reason.")
    lock_allocation()
    before = Enrollment.now()
    if before.own_state(site) is state:
        return
    change = EnrolmentChange.objects.create(
        site=site, state=state, reason=reason, changed_at=clock.now(), changed_by=by
    )
    if state is EnrollmentState.CLOSED:
        void_unused_envelopes(site, "Enrollment closed")
    email_affected_sites(f"enrolment {change.pk}", before, by)


def void_unused_envelopes(site: Site | None, reason: str) -> None:
    """Void the sealed envelopes of a site, or with no site those of every site."""
    unused = Envelope.objects.filter(assignment=None, voided_at=None)
    if site:
        unused = unused.filter(site=site)
    unused.update(voided_at=clock.now(), void_reason=reason)


def email_affected_sites(occasion: str, before: Enrollment, by: User) -> None:
    """Tell each site whose state has changed, because it can open an envelope without asking the system."""
    after = Enrollment.now()
    for site in Site.objects.all():
        state = after.state(site)
        if state is before.state(site):
            continue
        queue_mail(
            occasion=f"{occasion} at {site.number}",
            to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)],
            title=f"Enrollment is {state.value} at {site}",
            template="randomization/mail/enrollment.txt",
            context={"site": site, "state": state.value},
            by=by,
        )
