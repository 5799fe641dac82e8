"""The treatment page, and the treatment's panels on other pages.

Each `*_panel` function returns its template's context, or None if the panel is not to be shown.
"""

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
from hobit.trial.selectors import sites_for, subject_or_404, subjects_for
from hobit.trial.study import current_study
from randomization.stops import Stops
from treatment.cautions import caution_forms, cautions_for
from treatment.course import Course, Session, course_of
from treatment.exposure import exposure_of
from treatment.fields import FIELDS, HOURLY, LUNGS, SESSION
from treatment.order_notices import notices_about
from treatment.plan import next_session, plan_of
from treatment.plot import Plot
from treatment.schedule import SessionWindow


@access(Permission.VIEW_ARM)
def treatment(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Show a subject's sessions, oxygen exposure and monitoring plot."""
    subject = subject_or_404(request.user, study_id, Permission.VIEW_ARM)
    casebook = Casebook(subject)
    course = course_of(casebook)
    if course is None:
        raise Http404
    # Blank sheets give the hours of every study day, whether or not it has a record yet.
    form = casebook.catalog.current(HOURLY)
    days = [Sheet(casebook, visit, form, {}) for visit in casebook.catalog.visits_of(HOURLY)]
    context = _summary_context(request.user, course) | _plot_context(course, days)
    context["plan"] = plan_of(course)
    context |= _cautions_context(course, Stops.at([subject.site]))
    return render(request, "treatment/treatment.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """List the subjects who have a session to come, with the window that closes first at the top."""
    rule = current_study().treatment
    if rule is None:
        return None
    # The days of treatment count from the first session, so allow two more for a late start.
    # The days count from the first session, which can itself come as late as the last of them.
    enrolled_since = clock.now() - timedelta(days=2 * rule.days)
    subjects = (
        subjects_for(user, Permission.RANDOMIZE)
        .filter(enrolled_at__gte=enrolled_since, is_arm_unseen=False)
        .select_related("assignment")
    )
    courses = []
    for casebook in casebooks_of(subjects, forms=[*FIELDS, *caution_forms()]):
        course = course_of(casebook)
        if course and next_session(course):
            courses.append(course)
    stops = Stops.at(sites_for(user, Permission.RANDOMIZE))
    rows = [_summary_context(user, course) | _cautions_context(course, stops) for course in courses]
    if not rows:
        return None

    after_every_window = clock.now() + timedelta(days=rule.days)

    def closing_time(row: dict[str, Any]) -> datetime:
        window: SessionWindow | None = row["next"].window
        return window.closes if window else after_every_window

    return {"rows": sorted(rows, key=closing_time)}


def orders_panel(user: User) -> dict[str, Any] | None:
    """Name, at the top of the home page, the subjects whose treatment an order has stopped or resumed."""
    notices = notices_about(subjects_for(user, Permission.RANDOMIZE))
    return {"notices": notices} if notices else None


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    """Show the next session and the oxygen exposure on a subject's page."""
    course = course_of(casebook)
    if course is None:
        return None
    context = _summary_context(user, course)
    if context["next"]:
        context |= _cautions_context(course, Stops.at([casebook.subject.site]))
    return context


def session_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show the assigned treatment, the window and any holds above the session form."""
    course = _course_on_form(sheet, SESSION)
    if course is None:
        return None
    session = Session.of(sheet)
    now = sheet.casebook.now
    window = course.windows.get(session.number or 0)
    is_still_to_start = session.began is None and not session.is_skipped
    is_outside_window = window is not None and not window.holds(now)
    context = _stops_context(course, at=session.began or now)
    context |= _cautions_context(course, Stops.at([sheet.casebook.subject.site]))
    return context | {
        "number": session.number,
        "window": window,
        "is_untimely": is_still_to_start and is_outside_window,
    }


def lungs_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show below the pulmonary assessment whether its values put sessions on hold."""
    course = _course_on_form(sheet, LUNGS)
    if course is None or not course.arm.has_sessions:
        return None
    return _stops_context(course)


def plot_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show one day's monitoring plot below its hourly form."""
    course = _course_on_form(sheet, HOURLY)
    if course is None:
        return None
    return _plot_context(course, [sheet])


def _course_on_form(sheet: Sheet, form: str) -> Course | None:
    """Return the course with the sheet's values as typed, or None if the sheet is of another form."""
    if sheet.form.name != form:
        return None
    return course_of(sheet.casebook, sheet)


def _summary_context(user: User, course: Course) -> dict[str, Any]:
    subject = course.casebook.subject
    return _stops_context(course) | {
        "subject": subject,
        "casebook": course.casebook,
        "next": next_session(course),
        # A callable, so that only the templates that show the exposure compute it.
        "exposure": lambda: exposure_of(course),
        "may_enter": can(user, Permission.ENTER_SITE_FORMS, site=subject.site),
    }


def _stops_context(course: Course, at: datetime | None = None) -> dict[str, Any]:
    """Return the context of stops.html: the holds and the end of treatment, at an instant or now."""
    now = course.casebook.now
    return {
        "site": course.casebook.subject.site,
        "course": course,
        "has_ended": course.ending.at <= (at or now),
        "closure": course.closure_at(at or now),
        "holds": course.holds_at(at or now + HOUR),
    }


def _cautions_context(course: Course, stops: Stops) -> dict[str, Any]:
    """Return the context of cautions.html: the stops at the subject's site, and their own cautions."""
    casebook = course.casebook
    is_under_treatment = course.arm.has_sessions and not course.has_ended
    return {
        "stops": stops.only_at(casebook.subject.site),
        "cautions": cautions_for(casebook) if is_under_treatment else [],
    }


def _plot_context(course: Course, days: list[Sheet]) -> dict[str, Any]:
    """Return the context of plot.html, for the hours that these hourly sheets cover."""
    hours = []
    for sheet in days:
        for group in sheet.form.groups:
            hours += sheet.hours(group)
    strips = []
    if hours:
        strips = Plot(course, start=min(hours), end=max(hours) + HOUR).strips()
    return {"strips": strips, "site": course.casebook.subject.site, "gap": course.rule.longest_gap_hours}
