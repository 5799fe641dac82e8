from datetime import datetime, timedelta
from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import render

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.selectors import casebooks_of
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.clinical.burden import HOUR
from hobit.trial.selectors import subject_or_404, subjects_for
from hobit.trial.study import current_study
from treatment.course import Course, Session, course_of
from treatment.exposure import exposure_of
from treatment.fields import FIELDS, HOURLY, LUNGS, SESSION
from treatment.plan import next_session, plan_of
from treatment.plot import Plot


@access(Permission.VIEW_ARM)
def treatment(request: SignedInRequest, study_id: str) -> HttpResponse:
    subject = subject_or_404(request.user, study_id, Permission.VIEW_ARM)
    casebook = Casebook(subject)
    if (course := course_of(casebook)) is None:
        raise Http404
    form = casebook.catalog.current(HOURLY)
    days = [Sheet(casebook, visit, form, {}) for visit in casebook.catalog.visits_of(HOURLY)]
    context = _standing(request.user, course) | _plot(course, days) | {"plan": plan_of(course)}
    return render(request, "treatment/treatment.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    if (rule := current_study().treatment) is None:
        return None
    since = clock.now() - timedelta(days=rule.days + 2)
    subjects = (
        subjects_for(user, Permission.RANDOMIZE)
        .filter(enrolled_at__gte=since, is_arm_unseen=False)
        .select_related("assignment")
    )
    casebooks = casebooks_of(subjects, forms=FIELDS)
    rows = [
        _standing(user, course) for course in map(course_of, casebooks) if course and next_session(course)
    ]
    far = clock.now() + timedelta(days=rule.days)
    rows.sort(key=lambda row: row["next"].window.closes if row["next"].window else far)
    return {"rows": rows} if rows else None


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    course = course_of(casebook)
    return _standing(user, course) if course else None


def session_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    course = course_of(sheet.casebook, sheet) if sheet.form.name == SESSION else None
    if course is None:
        return None
    session = Session.of(sheet)
    at, window = session.began or sheet.casebook.now, course.windows.get(session.number or 0)
    return _stops(course, at) | {
        "number": session.number,
        "window": window,
        "is_untimely": session.began is None
        and not session.is_skipped
        and window is not None
        and not window.holds(at),
    }


def lungs_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    course = course_of(sheet.casebook, sheet) if sheet.form.name == LUNGS else None
    return _stops(course) if course and course.arm.has_sessions else None


def plot_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    course = course_of(sheet.casebook, sheet) if sheet.form.name == HOURLY else None
    return _plot(course, [sheet]) if course else None


def _standing(user: User, course: Course) -> dict[str, Any]:
    subject = course.casebook.subject
    return _stops(course) | {
        "subject": subject,
        "casebook": course.casebook,
        "next": next_session(course),
        "exposure": lambda: exposure_of(course),
        "may_enter": can(user, Permission.ENTER_SITE_FORMS, site=subject.site),
    }


def _stops(course: Course, at: datetime | None = None) -> dict[str, Any]:
    now = course.casebook.now
    return {
        "site": course.casebook.subject.site,
        "course": course,
        "has_ended": course.ending.at <= (at or now),
        "holds": course.holds_at(at or now + HOUR),
    }


def _plot(course: Course, days: list[Sheet]) -> dict[str, Any]:
    hours = [hour for sheet in days for group in sheet.form.groups for hour in sheet.hours(group)]
    strips = Plot(course, min(hours), max(hours) + HOUR).strips() if hours else []
    return {"strips": strips, "site": course.casebook.subject.site, "gap": course.rule.longest_gap_hours}
