"""Start an interim analysis, record each attempt to run it, and publish or withhold its result."""

import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from adaptive.design import design_of, require_design
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.evidence import warnings_about
from adaptive.models import Interim
from adaptive.responses import subject_rows
from adaptive.schedule import first_due_at, next_due_at
from adaptive.subject_table import format_table
from hobit import __version__, clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, acting, action
from hobit.celery import INTERIMS, wake
from hobit.database.locks import session_lock
from hobit.database.snapshot import snapshot
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.study import current_study
from randomization.actions.assignment import publish_vector
from randomization.balance import Rule
from randomization.models import AllocationVector

# An interim that keeps killing its worker must end in a message, not in a loop.
MAX_ATTEMPTS = 5
# A burst of restarts says nothing about the interim, so it is not given up until it is also this old.
PATIENCE = timedelta(minutes=30)


def start_interim(*, by: User) -> Interim:
    """Start an interim outside the schedule. If one is already under way, return that one."""
    require(by, Permission.RUN_INTERIM)
    require_design(current_study(), "An interim")
    with _snapshot_action(by):
        if unfinished := Interim.objects.filter(finished_at=None).first():
            return unfinished
        if first_due_at() is None:
            raise Refused(f"Interims begin when burn-in ends, at {current_study().burn_in_size} subjects.")
        return _create_interim(started_by=by)


def start_due_interim(*, by: System) -> Interim | None:
    """Start the scheduled interim and return it. Return None if none is due, or if one is under way."""
    with _snapshot_action(by):
        due_at = next_due_at()
        if due_at is None or due_at > clock.now():
            return None
        if Interim.objects.filter(finished_at=None).exists():
            return None
        return _create_interim(due_at=due_at)


@action
def begin_attempt(*, number: int, by: System) -> Interim | None:
    """Count one more attempt and return the interim, or return None if there is nothing left to do."""
    interim = _lock_if_unfinished(number)
    if interim is None:
        return None
    if interim.attempts >= MAX_ATTEMPTS and clock.now() - interim.cut_at > PATIENCE:
        fail_interim(
            number=number, problem=f"The worker stopped {interim.attempts} times while running it.", by=by
        )
        return None
    if interim.attempts:
        _email_about_rerun(interim, by)
    interim.status = Interim.Status.RUNNING
    interim.attempts += 1
    interim.save()
    return interim


@action
def finish_interim(*, number: int, checked: DoubleCheck, by: System) -> None:
    """Store the result, and publish its vector only if both engines pass their diagnostics and agree.

    If the responses cannot compare the arms, the shares in force are published again.
    The result and the vector commit together. An interim that has already finished is left as it is.
    """
    interim = _lock_if_unfinished(number)
    if interim is None:
        return
    interim.result = checked.as_json()
    interim.result["versions"]["hobit"] = __version__
    subjects, design = interim.inputs()
    arm_names = [arm.name for arm in current_study().arms]
    interim.result["warnings"] = warnings_about(subjects, arm_names, final=False)
    if failures := checked.failures(design):
        interim.status = Interim.Status.WITHHELD
        interim.problem = " ".join(failures)
    else:
        shares = [arm.allocation for arm in checked.first.arms]
        if not checked.first.is_comparable:
            shares = _shares_in_force()
            for figures, share in zip(interim.result["arms"], shares, strict=True):
                figures["allocation"] = share
        interim.status = Interim.Status.PUBLISHED
        interim.vector = publish_vector(shares=shares, source=str(interim), by=by)
    _finish_and_email(interim, by)


@action
def fail_interim(*, number: int, problem: str, by: System) -> None:
    if interim := _lock_if_unfinished(number):
        interim.status = Interim.Status.FAILED
        interim.problem = problem
        _finish_and_email(interim, by)


@contextmanager
def _snapshot_action(by: Actor) -> Iterator[None]:
    """Run the block as an action whose transaction sees one snapshot of the database.

    The lock comes first: a snapshot taken while waiting would miss the interim that the holder makes.
    """
    with session_lock("interims"), snapshot(), acting(by):
        yield


def _create_interim(*, due_at: datetime | None = None, started_by: User | None = None) -> Interim:
    """Freeze today's subject table and design in a new interim, and queue its analysis."""
    study = current_study()
    cut_at = clock.now()
    rows = subject_rows()
    table = format_table(rows, study)
    interim = Interim.objects.create(
        number=Interim.objects.count() + 1,
        due_at=due_at,
        started_by=started_by,
        cut_at=cut_at,
        enrolled=len(rows),
        subject_table=table,
        subject_table_sha256=hashlib.sha256(table.encode()).hexdigest(),
        design=design_of(study).as_json(),
        seed=secrets.randbits(32),
    )
    wake("adaptive.tasks.run_interim", interim.number, queue=INTERIMS)
    return interim


def _shares_in_force() -> list[float]:
    """Return the latest vector's shares, or those that apply until one is published."""
    if latest := AllocationVector.objects.order_by("pk").last():
        return list(latest.shares)
    return list(Rule.of(current_study()).default_target())


def _lock_if_unfinished(number: int) -> Interim | None:
    return Interim.objects.select_for_update(no_key=True).filter(number=number, finished_at=None).first()


def _email_about_rerun(interim: Interim, by: Actor) -> None:
    queue_mail(
        occasion=f"rerun of interim {interim.number}",
        to=[holders(Role.STATISTICIAN)],
        title=f"{interim} was interrupted, and is being run again",
        template="adaptive/mail/run_again.txt",
        context={"number": interim.number},
        by=by,
    )


def _finish_and_email(interim: Interim, by: Actor) -> None:
    interim.finished_at = clock.now()
    interim.save()
    published = interim.status == Interim.Status.PUBLISHED
    title = f"{interim} is ready" if published else f"{interim} published no vector and needs you"
    # Email is not private, so it carries no result. The board learns the result from the closed report.
    queue_mail(
        occasion=f"interim {interim.number}",
        to=[holders(Role.STATISTICIAN)],
        title=title,
        template="adaptive/mail/finished.txt",
        context={"number": interim.number, "published": published, "problem": interim.problem},
        by=by,
    )
