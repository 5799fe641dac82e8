"""Replaces every unused envelope when an arm closes or opens, so that the voiding shows nothing of them."""

from collections import defaultdict
from datetime import timedelta
from uuid import UUID, uuid4

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import Exists, OuterRef, QuerySet

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Site
from randomization.actions.envelopes import draw_envelopes
from randomization.arm_status import signed_orders
from randomization.models import ArmOrder, EnrollmentState, Envelope, EnvelopeReplacement
from randomization.state import Enrollment, current_ledger, lock_allocation, target_of, vector_in_force

TIME_TO_SEND = timedelta(days=2)
REMIND_EVERY = timedelta(days=1)
# Sites read these.
REPLACED = "Replaced: destroy it unopened"
NOT_REPLACED = "Randomization stopped: destroy it unopened"


def replace_envelopes(order: ArmOrder, by: User) -> None:
    """Void the unused envelopes, and issue each site as many again. The caller holds the allocation's lock.

    While no active arm is open there is nothing to draw, so the order that resumes one issues them.
    """
    enrollment = Enrollment.now()
    unused = list(Envelope.objects.filter(assignment=None, voided_at=None).select_related("site"))
    void_reason = REPLACED if enrollment.has_open_arm else NOT_REPLACED
    Envelope.objects.filter(pk__in=[envelope.pk for envelope in unused]).update(
        voided_at=order.effective_at, void_reason=void_reason
    )
    for site, envelopes in _by_site(unused).items():
        _email_site(order, site, envelopes, enrollment.has_open_arm, by)
    if not enrollment.has_open_arm:
        return

    ledger = current_ledger()
    target = target_of(ledger, vector_in_force(ledger))
    for site, envelopes in _by_site([*unused, *_never_replaced(order)]).items():
        if enrollment.state(site) is EnrollmentState.CLOSED:
            continue
        batch = uuid4()
        draw_envelopes(site, len(envelopes), batch, target, by)
        due_at = order.effective_at + TIME_TO_SEND
        EnvelopeReplacement.objects.create(order=order, site=site, batch=batch, due_at=due_at)
    if order.replacements.exists():
        _email_statistician(f"replacements {order.pk}", "Print and send the replacement envelopes", by)


def unsent_replacements() -> QuerySet[EnvelopeReplacement]:
    """Return the batches still to be sent, each with the `numbers` that have not been voided meanwhile."""
    sealed = Envelope.objects.filter(batch=OuterRef("batch"), voided_at=None)
    numbers = ArraySubquery(sealed.order_by("number").values("number"))
    unsent = EnvelopeReplacement.objects.filter(Exists(sealed), sent_at=None)
    return unsent.annotate(numbers=numbers).select_related("site").order_by("site__number")


def envelopes_to_send(batch: UUID) -> list[Envelope]:
    """Return the envelopes of a batch that are not void, or refuse if all are."""
    issued = list(Envelope.objects.filter(batch=batch).select_related("site"))
    valid = [envelope for envelope in issued if envelope.voided_at is None]
    if valid:
        return valid
    reasons = dict.fromkeys(envelope.void_reason.rstrip(".") for envelope in issued)
    raise Refused(
        f"This batch for {issued[0].site} is void, so it cannot be printed or sent: {numbers_of(issued)}. "
        f"It is marked “{'; '.join(reasons)}”. Destroy any copy. Home lists what is still to be sent."
    )


def numbers_of(envelopes: list[Envelope]) -> str:
    """Name envelopes in a sentence, as in "envelopes 4, 5, 6"."""
    noun = "envelope" if len(envelopes) == 1 else "envelopes"
    numbers = ", ".join(str(envelope.number) for envelope in envelopes)
    return f"{noun} {numbers}"


@action
def mark_sent(*, replacement: EnvelopeReplacement, by: User) -> list[Envelope]:
    """Record that a batch was printed, sealed and sent to its site, and return its valid envelopes."""
    require(by, Permission.MANAGE_ENVELOPES, site=replacement.site)
    # An order that is being signed may be about to void them.
    lock_allocation()
    envelopes = envelopes_to_send(replacement.batch)
    unsent = EnvelopeReplacement.objects.filter(pk=replacement.pk, sent_at=None)
    unsent.update(sent_at=clock.now(), sent_by=by)
    return envelopes


@action
def remind_of_replacements(*, by: System) -> None:
    """Email the statistician once a day while a batch is overdue."""
    now = clock.now()
    oldest = unsent_replacements().filter(due_at__lte=now).order_by("due_at").first()
    if oldest:
        days_late = (now - oldest.due_at) // REMIND_EVERY
        occasion = f"replacements {oldest.order_id} reminder {days_late}"
        _email_statistician(occasion, "Overdue: print and send the replacement envelopes", by)


def _never_replaced(order: ArmOrder) -> QuerySet[Envelope]:
    """Return the envelopes that were voided when the last open arm closed, if this order ends that stop."""
    voided = Envelope.objects.filter(assignment=None, void_reason=NOT_REPLACED).select_related("site")
    last_replacing = signed_orders().exclude(pk=order.pk).exclude(replacements=None).last()
    if last_replacing:
        return voided.filter(voided_at__gt=last_replacing.effective_at)
    return voided


def _by_site(envelopes: list[Envelope]) -> dict[Site, list[Envelope]]:
    envelopes_by_site = defaultdict(list)
    for envelope in envelopes:
        envelopes_by_site[envelope.site].append(envelope)
    return envelopes_by_site


def _email_site(order: ArmOrder, site: Site, voided: list[Envelope], are_replaced: bool, by: User) -> None:
    queue_mail(
        occasion=f"arm order {order.pk} envelopes at {site.number}",
        to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)],
        title=f"Destroy the unused emergency envelopes of {site}",
        template="randomization/mail/envelopes_void.txt",
        context={
            "site": site,
            "numbers": [envelope.number for envelope in voided],
            "are_replaced": are_replaced,
        },
        by=by,
    )


def _email_statistician(occasion: str, title: str, by: Actor) -> None:
    queue_mail(
        occasion=occasion,
        to=[holders(Role.STATISTICIAN)],
        title=title,
        template="randomization/mail/replacements.txt",
        context={"replacements": unsent_replacements()},
        by=by,
    )
