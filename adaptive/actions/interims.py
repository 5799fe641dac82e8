"""Start an interim analysis, record each attempt to run it, and publish, hold or withhold its result."""

import hashlib
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import Error

from adaptive.actions.vectors import lock_vectors, publish_result, reason_for_board
from adaptive.design import design_of, require_design
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.evidence import warnings_about
from adaptive.forecast import WEEK, forecast_plan
from adaptive.models import Interim
from adaptive.responses import SubjectRow, subject_rows
from adaptive.schedule import first_due_at, next_due_at
from adaptive.subject_table import format_table
from adaptive.vectors import hold_in_force, latest_vector, shares_of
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
from randomization.arm_status import apply_closed_arms, closed_arms

logger = logging.getLogger(__name__)

# An interim that keeps killing its worker must end in a message, not in a loop.
MAX_ATTEMPTS = 5
# A burst of restarts says nothing about the interim, so it is not given up until it is also this old.
PATIENCE = timedelta(minutes=30)
ARMS_CHANGED = "The open arms changed while it ran, so its best arm and its vector are out of date."


def start_interim(
    *, by: User, publishes: bool = True, reason: str = "", request_key: UUID | None = None
) -> Interim:
    """Start an interim outside the schedule. Return instead one that this request began, or one under way.

    Without `publishes`, its vector takes effect only if it is published later, and it needs a reason.
    """
    require(by, Permission.RUN_INTERIM)
    require_design(current_study(), "An interim")
    reason = reason_for_board(reason, is_required=not publishes)
    with _snapshot_action(by, reason):
        if request_key and (repeated := Interim.objects.filter(request_key=request_key).first()):
            return repeated
        if unfinished := Interim.objects.filter(finished_at=None).first():
            if unfinished.publishes != publishes:
                intent = "is meant" if unfinished.publishes else "is not meant"
                raise Refused(f"{unfinished} is under way, and {intent} to be published. Wait for it to end.")
            return unfinished
        if first_due_at() is None:
            raise Refused(f"Interims begin when burn-in ends, at {current_study().burn_in_size} subjects.")
        return _create_interim(started_by=by, publishes=publishes, reason=reason, request_key=request_key)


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
def finish_interim(
    *, number: int, checked: DoubleCheck, evidence: dict[str, Any] | None = None, by: System
) -> None:
    """Store the result, and publish its vector if both engines pass and agree and nothing holds it back.

    If the responses cannot compare the arms, the shares in force are published again.
    The result and the vector commit together. An interim that has already finished is left as it is.
    """
    lock_vectors()
    interim = _lock_if_unfinished(number)
    if interim is None:
        return
    interim.result = _result_to_store(interim, checked, evidence)
    _, design = interim.inputs()
    if failures := checked.failures(design):
        interim.status = Interim.Status.WITHHELD
        interim.problem = " ".join(failures)
    elif interim.closed_arms != closed_arms():
        interim.status = Interim.Status.OUTDATED
        interim.problem = ARMS_CHANGED
    elif not interim.publishes:
        interim.status = Interim.Status.UNPUBLISHED
    elif hold_in_force():
        interim.status = Interim.Status.HELD
    else:
        publish_result(interim, by)
    _finish_and_email(interim, by)


@action
def fail_interim(*, number: int, problem: str, by: System) -> None:
    if interim := _lock_if_unfinished(number):
        interim.status = Interim.Status.FAILED
        interim.problem = problem
        _finish_and_email(interim, by)


@contextmanager
def _snapshot_action(by: Actor, reason: str = "") -> Iterator[None]:
    """Run the block as an action whose transaction sees one snapshot of the database.

    The lock comes first: a snapshot taken while waiting would miss the interim that the holder makes.
    """
    with session_lock("interims"), snapshot(), acting(by, reason):
        yield


def _create_interim(*, due_at: datetime | None = None, **request: Any) -> Interim:
    """Freeze today's subject table, design and closed arms in a new interim, and queue its analysis."""
    study = current_study()
    cut_at = clock.now()
    rows = subject_rows()
    table = format_table(rows, study)
    interim = Interim.objects.create(
        number=Interim.objects.count() + 1,
        due_at=due_at,
        cut_at=cut_at,
        enrolled=len(rows),
        subject_table=table,
        subject_table_sha256=hashlib.sha256(table.encode()).hexdigest(),
        design=design_of(study, closed_arms=closed_arms()).as_json(),
        seed=secrets.randbits(32),
        vector_at_cut=latest_vector(),
        forecast_plan=_frozen_forecast_plan(rows, due_at, cut_at),
        **request,
    )
    wake("adaptive.tasks.run_interim", interim.number, queue=INTERIMS)
    return interim


def _frozen_forecast_plan(
    rows: list[SubjectRow], due_at: datetime | None, cut_at: datetime
) -> dict[str, Any] | None:
    """Return the plan of the interim's forecast, or None if that fails. The interim goes on without it."""
    try:
        plan = forecast_plan(rows)
    except Error:
        raise  # The database is away, so no interim can be stored either.
    except Exception:
        logger.exception("The interim will have no forecast")
        return None
    if due_at and plan.start:
        # The schedule does not know of this interim yet, so it still counts it as the next one.
        weeks_to_next = plan.interim_every_weeks - (cut_at - due_at) / WEEK
        plan = replace(plan, start=replace(plan.start, next_interim=max(weeks_to_next, 0)))
    return plan.as_json()


def _result_to_store(
    interim: Interim, checked: DoubleCheck, evidence: dict[str, Any] | None
) -> dict[str, Any]:
    subjects, design = interim.inputs()
    arm_names = [arm.name for arm in current_study().arms]
    result = checked.as_json()
    result["versions"]["hobit"] = __version__
    result["warnings"] = warnings_about(subjects, arm_names, final=False, closed_arms=design.closed_arms)
    if evidence:
        result["evidence"] = evidence
    if not checked.first.is_comparable:
        vector = latest_vector()
        left_out = vector.left_out if vector else []
        shares_in_force = apply_closed_arms(shares_of(vector), interim.closed_arms, left_out)
        for figures, share in zip(result["arms"], shares_in_force, strict=True):
            figures["allocation"] = share
    return result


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
    if interim.problem:
        title = f"{interim} published no vector and needs you"
    elif interim.status == Interim.Status.HELD:
        title = f"{interim} is held and needs your decision"
    else:
        title = f"{interim} is ready"
    # Email is not private, so it carries no result. The board learns the result from the closed report.
    queue_mail(
        occasion=f"interim {interim.number}",
        to=[holders(Role.STATISTICIAN)],
        title=title,
        template="adaptive/mail/finished.txt",
        context={"interim": interim},
        by=by,
    )
