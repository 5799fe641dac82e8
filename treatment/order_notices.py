"""What a site must know now about each subject whose treatment an order about the arm has changed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from django.db.models import Q, QuerySet

from crfs.casebooks.casebook import Casebook
from crfs.selectors import casebooks_of
from crfs.status.parts import Treatment
from hobit import clock
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.arm_status import signed_orders
from randomization.closures import closures_under
from randomization.models import ArmOrder
from treatment.course import Course, course_of
from treatment.fields import FIELDS
from treatment.plan import next_session

# How long an end or a resumption stays in sight: enough to outlast a weekend.
SHOWN_FOR = timedelta(days=3)


class News(StrEnum):
    HELD = "held"
    ENDED = "ended"
    # Without sessions, only the site knows whether the treatment had begun.
    FINISH_ONLY = "finish_only"
    RESUMED = "resumed"
    STILL_HELD = "still_held"


@dataclass(frozen=True)
class Notice:
    """The news about one subject. It reveals their arm."""

    subject: Subject
    news: News
    since: datetime
    # Why treatment has ended, as a clause.
    why: str = ""


def notices_about(subjects: QuerySet[Subject]) -> list[Notice]:
    """Return a notice for each of these subjects who needs one, with those who may be treated last."""
    orders = list(signed_orders())
    if not orders:
        return []
    # A notice would give away a draw that nobody has seen.
    affected = subjects.filter(_within_reach_of(orders), is_arm_unseen=False).select_related("assignment")
    forms = FIELDS if current_study().treatment else ()
    notices = []
    for casebook in casebooks_of(affected.order_by("enrolled_at"), forms=forms):
        if notice := _notice_about(casebook, orders):
            notices.append(notice)
    return sorted(notices, key=lambda notice: notice.news is News.RESUMED)


def _within_reach_of(orders: list[ArmOrder]) -> Q:
    """Select the subjects of the orders' arms, less those whose sessions were over long ago."""
    study = current_study()
    arms = {order.arm for order in orders}
    in_arms = Q(assignment__arm__in=arms)
    if study.treatment is None:
        return in_arms
    # The days count from the first session, which can itself come as late as the last of them.
    enrolled_since = clock.now() - timedelta(days=2 * study.treatment.days) - SHOWN_FOR
    without_sessions = [arm for arm in arms if not study.arm(arm).has_sessions]
    return in_arms & (Q(enrolled_at__gte=enrolled_since) | Q(assignment__arm__in=without_sessions))


def _notice_about(casebook: Casebook, orders: list[ArmOrder]) -> Notice | None:
    if not casebook.status.is_active or casebook.status.left_on:
        return None
    course = course_of(casebook)
    if course is None or not course.arm.has_sessions:
        return _notice_without_sessions(casebook, orders)
    if not course.closures:
        return None
    if course.has_ended:
        return _notice_of_end(course)
    if closure := course.closure_at(casebook.now):
        return Notice(casebook.subject, News.HELD, closure.since)
    return _notice_of_resumption(course)


def _notice_of_end(course: Course) -> Notice | None:
    """Tell of an end that an order brought, or that came while an order was holding the treatment."""
    ending = course.ending
    is_under_order = ending.is_by_order or course.closure_at(ending.at) is not None
    if not is_under_order or ending.at + SHOWN_FOR <= course.casebook.now:
        return None
    return Notice(course.casebook.subject, News.ENDED, ending.at, ending.why)


def _notice_of_resumption(course: Course) -> Notice | None:
    """Tell that the suspension is over, until the next session shows that the site knows."""
    casebook = course.casebook
    resumed_at = course.closures[-1].until
    if resumed_at is None or resumed_at + SHOWN_FOR <= casebook.now:
        return None
    if any(began >= resumed_at for began, _ in course.given):
        return None
    if next_session(course) is None:
        return Notice(casebook.subject, News.ENDED, resumed_at, "no session is left")
    is_held = casebook.status.treatment.at(casebook.now).state is Treatment.HELD
    return Notice(casebook.subject, News.STILL_HELD if is_held else News.RESUMED, resumed_at)


def _notice_without_sessions(casebook: Casebook, orders: list[ArmOrder]) -> Notice | None:
    """Nothing says when such a treatment is over, so a closure is shown for as long as the stay lasts."""
    subject = casebook.subject
    closures = closures_under(orders, subject.assignment)
    if not closures:
        return None
    closure = closures[-1]
    if closure.until:
        is_recent = casebook.now < closure.until + SHOWN_FOR
        return Notice(subject, News.RESUMED, closure.until) if is_recent else None
    if closure.spares_begun_before:
        return Notice(subject, News.FINISH_ONLY, closure.spares_begun_before)
    if closure.is_final:
        return Notice(subject, News.ENDED, closure.since, "this arm was dropped from the trial")
    return Notice(subject, News.HELD, closure.since)
