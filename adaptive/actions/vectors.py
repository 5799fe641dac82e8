"""The statistician's decisions on vectors: to hold them, and to publish, decline or withdraw one."""

import re
from datetime import timedelta

from adaptive import vectors
from adaptive.design import require_design
from adaptive.models import Interim, VectorDecision
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import MAX_REASON_LENGTH, System, action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.study import current_study
from randomization.actions.assignment import publish_vector
from randomization.models import AllocationVector

# How long before a held vector's deadline the statistician is first reminded.
NOTICE = timedelta(days=2)
# An arm's name that is shorter than this, such as "A", would match ordinary words.
SHORTEST_TELLING_NAME = 3


@action
def hold_vectors(*, reason: str, by: User) -> None:
    """Keep every interim's vector from taking effect until it is published by hand."""
    reason = _begin_decision(reason, by)
    if vectors.hold_in_force():
        return
    _refuse_if(vectors.obstacle_to_any_change())
    _record(VectorDecision.Kind.HOLD, reason, by)


@action
def lift_hold(*, reason: str, by: User) -> None:
    """Let later interims publish again. One that is held already still waits for its decision."""
    reason = _begin_decision(reason, by)
    if vectors.hold_in_force():
        _record(VectorDecision.Kind.LIFT, reason, by)


@action
def publish_interim(*, number: int, reason: str, by: User) -> None:
    """Put the vector of a held or unpublished interim in force, unless it has gone stale."""
    reason = _begin_decision(reason, by)
    interim = _interim(number)
    if interim.status == Interim.Status.PUBLISHED:
        return
    _refuse_if(vectors.obstacle_to_publishing(interim))
    publish_result(interim, by)
    interim.save(update_fields=["status", "vector"])
    _record(VectorDecision.Kind.PUBLISH, reason, by, interim)


@action
def decline_interim(*, number: int, reason: str, by: User) -> None:
    """Decide that a held vector is never to be published. The interim's advice then no longer stands."""
    reason = _begin_decision(reason, by)
    interim = _interim(number)
    if interim.status == Interim.Status.DECLINED:
        return
    _refuse_if(vectors.obstacle_to_declining(interim))
    interim.status = Interim.Status.DECLINED
    interim.save(update_fields=["status"])
    _record(VectorDecision.Kind.DECLINE, reason, by, interim)


@action
def withdraw_interim(*, number: int, reason: str, by: User) -> None:
    """Withdraw the vector in force, and its interim's advice.

    The earlier shares return as a new vector, so the latest vector is still the one that applies.
    """
    reason = _begin_decision(reason, by)
    interim = _interim(number)
    if interim.status == Interim.Status.WITHDRAWN:
        return
    _refuse_if(vectors.obstacle_to_withdrawing(interim))
    interim.status = Interim.Status.WITHDRAWN
    interim.save(update_fields=["status"])
    restored = _repeat(vectors.standing_vectors().last(), f"Withdrawal of interim {number}", by)
    _record(VectorDecision.Kind.WITHDRAW, reason, by, interim, restored)


@action
def send_reminders(*, by: System) -> None:
    """Remind the statistician of each held vector: shortly before its deadline, and daily after it.

    The board's liaison is told once that a deadline has passed. No message depends on the result.
    """
    now = clock.now()
    for interim in vectors.awaiting_decision():
        deadline = interim.decide_by
        if deadline is None or now < deadline - NOTICE:
            continue
        if now < deadline:
            title = f"{interim} is still held and needs your decision"
            _remind(interim, Role.STATISTICIAN, "soon due", title, by)
            continue
        title = f"The decision on {str(interim).lower()} is overdue"
        days_late = (now - deadline).days
        _remind(interim, Role.STATISTICIAN, f"{days_late} days late", title, by)
        _remind(interim, Role.DSMB_LIAISON, "late", title, by)


def lock_vectors() -> None:
    """Make interims and decisions change the vector one at a time. No randomization takes this lock."""
    transaction_lock("vectors")


def publish_result(interim: Interim, by: Actor) -> None:
    """Put the interim's vector in force. The caller has `lock_vectors`, and saves the interim."""
    assert interim.result is not None
    if interim.is_comparable:
        shares = [arm["allocation"] for arm in interim.result["arms"]]
        interim.vector = publish_vector(
            shares=shares, source=str(interim), left_out=interim.closed_arms, by=by
        )
    else:
        interim.vector = _repeat(vectors.latest_vector(), str(interim), by)
    interim.status = Interim.Status.PUBLISHED


def _repeat(earlier: AllocationVector | None, source: str, by: Actor) -> AllocationVector:
    """Publish an earlier vector again, or for None the shares that apply before the first."""
    left_out = earlier.left_out if earlier else []
    return publish_vector(shares=vectors.shares_of(earlier), source=source, left_out=left_out, by=by)


def reason_for_board(reason: str, *, is_required: bool = True) -> str:
    """Return the cleaned reason. Refuse one that names an active arm, as the board knows arms by letter."""
    reason = clean_text(reason)
    if is_required and not reason:
        raise Refused("Give a reason. The board will read it.")
    if len(reason) > MAX_REASON_LENGTH:
        raise Refused(f"Shorten the reason to {MAX_REASON_LENGTH:,} characters or fewer.")
    for arm in current_study().arms[1:]:
        as_whole_words = rf"(?<!\w){re.escape(arm.name)}(?!\w)"
        if len(arm.name) >= SHORTEST_TELLING_NAME and re.search(as_whole_words, reason, re.IGNORECASE):
            raise Refused(f"Leave “{arm.name}” out of the reason. The board knows the arms only by letter.")
    return reason


def _begin_decision(reason: str, by: User) -> str:
    """Check the user and the reason, take the lock, and return the cleaned reason."""
    require(by, Permission.RUN_INTERIM)
    require_design(current_study(), "A decision on a vector")
    reason = reason_for_board(reason)
    lock_vectors()
    return reason


def _interim(number: int) -> Interim:
    interim = Interim.objects.filter(number=number).first()
    if interim is None:
        raise Refused(f"There is no interim {number}.")
    return interim


def _refuse_if(obstacle: str) -> None:
    if obstacle:
        raise Refused(obstacle)


def _record(
    kind: VectorDecision.Kind,
    reason: str,
    by: User,
    interim: Interim | None = None,
    restored: AllocationVector | None = None,
) -> None:
    VectorDecision.objects.create(
        kind=kind, interim=interim, restored=restored, reason=reason, made_at=clock.now(), made_by=by
    )


def _remind(interim: Interim, role: Role, stage: str, title: str, by: System) -> None:
    queue_mail(
        occasion=f"held interim {interim.number}: {stage}",
        to=[holders(role)],
        title=title,
        template="adaptive/mail/held.txt",
        context={"interim": interim, "is_for_statistician": role is Role.STATISTICIAN},
        by=by,
    )
