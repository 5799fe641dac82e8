"""Carries an order about an arm to its subjects, and tells their sites. The caller holds their locks."""

from collections.abc import Iterator
from contextlib import contextmanager

from crfs.actions.status import store_status
from crfs.casebooks.casebook import Casebook
from crfs.selectors import casebooks_of
from crfs.status.parts import Closure, Treatment
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Subject
from randomization.closures import standing_closure
from randomization.models import ArmOrder


@contextmanager
def updating_subjects_in(order: ArmOrder, by: User) -> Iterator[None]:
    """Update the arm's subjects after the block, which puts the order into effect."""
    subjects = Subject.objects.filter(assignment__arm=order.arm).select_related("site", "assignment")
    casebooks_before = casebooks_of(subjects.order_by("pk"))
    was_closed_for = {casebook.subject.pk for casebook in casebooks_before if standing_closure(casebook)}
    yield
    for before in casebooks_before:
        subject = before.subject
        casebook = Casebook(subject, catalog=before.catalog)
        if _can_be_affected(before):
            store_status(casebook)
        closure = standing_closure(casebook)
        is_resumed = subject.pk in was_closed_for and _may_go_on(casebook)
        if closure or is_resumed:
            _email_site(subject, closure, f"arm order {order.pk}", by)


def warn_if_arm_is_closed(subject: Subject, by: User) -> None:
    """Tell the site if an assignment that was just recorded or upheld is in an arm that is closed."""
    if closure := standing_closure(Casebook(subject)):
        _email_site(subject, closure, f"closed assignment {subject.assignment.pk}", by)


def _can_be_affected(casebook: Casebook) -> bool:
    """Whether an order can change the status. Randomization waits meanwhile, so the rest are skipped."""
    status = casebook.status
    ends_at = status.treatment.ends_at
    return bool(status.closures) or (ends_at is not None and ends_at > casebook.now)


def _may_go_on(casebook: Casebook) -> bool:
    status = casebook.status
    has_open_closure = any(closure.until is None for closure in status.closures or ())
    return not has_open_closure and status.treatment.at(casebook.now).state is not Treatment.ENDED


def _email_site(subject: Subject, closure: Closure | None, occasion: str, by: User) -> None:
    """Email the subject's present site. With no closure, the news is that treatment may go on."""
    if closure is None:
        title = f"The study treatment of {subject} may go on"
    elif closure.spares_begun_before:
        title = f"Check the study treatment of {subject} now"
    else:
        title = f"Stop the study treatment of {subject} now"
    queue_mail(
        occasion=f"{occasion} for {subject.study_id}",
        # That this was sent at all gives away the subject's arm.
        to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=subject.site, is_secret=True)],
        title=title,
        template="randomization/mail/treatment_closed.txt",
        context={"study_id": subject.study_id, "site": subject.site, "closure": closure},
        by=by,
    )
