import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from adaptive.design import design_of, require_design
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.inputs import Design
from adaptive.models import Interim
from adaptive.responses import subject_rows
from adaptive.schedule import first_due_at, next_due_at
from adaptive.subject_table import format_table
from hobit import __version__, clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import System, acting, action
from hobit.celery import INTERIMS, wake
from hobit.database.locks import session_lock
from hobit.database.snapshot import snapshot
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.trial.study import current_study
from randomization.actions.assignment import publish_vector

# An interim that keeps killing its worker must end in a message, not in a loop.
MAX_ATTEMPTS = 5
# But a spell of restarts, which says nothing about the interim, must not use its attempts up.
PATIENCE = timedelta(minutes=30)


def start_interim(*, by: User) -> Interim:
    """Outside the schedule. While one is under way, asking again returns that one."""
    require(by, Permission.RUN_INTERIM)
    require_design(current_study(), "An interim")
    with _cutting(by):
        if unfinished := Interim.objects.filter(finished_at=None).first():
            return unfinished
        if first_due_at() is None:
            raise Refused(f"Interims begin when burn-in ends, at {current_study().burn_in_size} subjects.")
        return _freeze(started_by=by)


def start_due_interim(*, by: System) -> Interim | None:
    with _cutting(by):
        due_at = next_due_at()
        if due_at is None or due_at > clock.now() or Interim.objects.filter(finished_at=None).exists():
            return None
        return _freeze(due_at=due_at)


@action
def begin_attempt(*, number: int, by: System) -> Interim | None:
    """The interim to analyze, or None if there is nothing left to do."""
    interim = _unfinished(number)
    if interim is None:
        return None
    if interim.attempts >= MAX_ATTEMPTS and clock.now() - interim.cut_at > PATIENCE:
        fail_interim(
            number=number, problem=f"The worker stopped {interim.attempts} times while running it.", by=by
        )
        return None
    if interim.attempts:
        _tell_of_rerun(interim, by)
    interim.status = Interim.Status.RUNNING
    interim.attempts += 1
    interim.save()
    return interim


@action
def finish_interim(*, number: int, checked: DoubleCheck, by: System) -> None:
    """The result and the vector commit together, once, and the vector only if both engines pass and agree."""
    interim = _unfinished(number)
    if interim is None:
        return
    interim.result = checked.as_json()
    interim.result["versions"]["hobit"] = __version__
    if failures := checked.failures(Design.from_json(interim.design)):
        interim.status, interim.problem = Interim.Status.WITHHELD, " ".join(failures)
    else:
        shares = [arm.allocation for arm in checked.first.arms]
        interim.status = Interim.Status.PUBLISHED
        interim.vector = publish_vector(shares=shares, source=str(interim), by=by)
    _close(interim, by)


@action
def fail_interim(*, number: int, problem: str, by: System) -> None:
    if interim := _unfinished(number):
        interim.status, interim.problem = Interim.Status.FAILED, problem
        _close(interim, by)


@contextmanager
def _cutting(by: Actor) -> Iterator[None]:
    """An action whose transaction is a snapshot.

    The lock comes first: a snapshot taken while waiting would miss the interim that the holder makes.
    """
    with session_lock("interims"), snapshot(), acting(by):
        yield


def _freeze(*, due_at: datetime | None = None, started_by: User | None = None) -> Interim:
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


def _unfinished(number: int) -> Interim | None:
    return Interim.objects.select_for_update(no_key=True).filter(number=number, finished_at=None).first()


def _tell_of_rerun(interim: Interim, by: Actor) -> None:
    queue_mail(
        occasion=f"rerun of interim {interim.number}",
        to=users_with_roles(Role.STATISTICIAN),
        title=f"{interim} was interrupted, and is being run again",
        template="adaptive/mail/run_again.txt",
        context={"number": interim.number},
        by=by,
    )


def _close(interim: Interim, by: Actor) -> None:
    interim.finished_at = clock.now()
    interim.save()
    # Mail is not private, so it carries no result; and the board hears from the closed report.
    published = interim.status == Interim.Status.PUBLISHED
    queue_mail(
        occasion=f"interim {interim.number}",
        to=users_with_roles(Role.STATISTICIAN),
        title=f"{interim} is ready" if published else f"{interim} published no vector and needs you",
        template="adaptive/mail/finished.txt",
        context={"number": interim.number, "published": published, "problem": interim.problem},
        by=by,
    )
