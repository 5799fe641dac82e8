from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import people
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.trial.models import Site
from randomization.models import EnrolmentChange, EnrolmentState, Envelope
from randomization.state import Enrollment, lock_allocation


@action
def set_enrolment(*, site: Site | None, state: EnrolmentState, reason: str, by: User) -> None:
    """Without a site, for the whole trial. Reopening does not bring voided envelopes back."""
    require(by, Permission.MANAGE_ENROLMENT, site=site)
    if not reason:
        raise Refused("Give a reason.")
    lock_allocation()
    before = Enrollment.now()
    if before.own_state(site) is state:
        return
    change = EnrolmentChange.objects.create(
        site=site, state=state, reason=reason, changed_at=clock.now(), changed_by=by
    )
    if state is EnrolmentState.CLOSED:
        void_unused_envelopes(site, "Enrollment closed")
    # Sites must hear what now holds for them: an envelope can be opened without asking the system.
    after = Enrollment.now()
    for each in Site.objects.all():
        if (holding := after.state(each)) is not before.state(each):
            queue_mail(
                occasion=f"enrolment {change.pk} at {each.number}",
                to=people(Role.COORDINATOR, Role.INVESTIGATOR, site=each),
                title=f"Enrollment is {holding.value} at {each}",
                template="randomization/mail/enrolment.txt",
                context={"site": each, "state": holding.value},
                by=by,
            )


def void_unused_envelopes(site: Site | None, why: str) -> None:
    unused = Envelope.objects.filter(assignment=None, voided_at=None)
    (unused.filter(site=site) if site else unused).update(voided_at=clock.now(), void_reason=why)
