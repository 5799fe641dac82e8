"""The dashboard's topics: the rows that each one counts, and the columns that its list shows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from django.urls import reverse

from crfs.definitions.permissions import TO_VIEW
from crfs.selectors.slots import counted_slots
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from reports.dashboard.scope import DashboardScope
from reports.rows import (
    WHAT_IS_DUE,
    DcrRow,
    DcrState,
    EventRow,
    FormRow,
    FormState,
    PatientRow,
    Progress,
    ProgressRow,
    ReviewState,
    Row,
    ScreeningState,
)
from reports.selectors import listings
from reports.selectors.events import events_and_unreported_deaths


@dataclass(frozen=True)
class Link:
    """A cell that links to a page. As text, such as in a CSV file, it is only its label."""

    text: str
    address: str

    def __str__(self) -> str:
        return self.text


# One line of a list, by column heading. The headings are also the columns of its CSV file.
Cells = dict[str, object]


@dataclass(frozen=True)
class Topic:
    """One card of the dashboard, and the list behind it."""

    title: str
    # The label of the total over all states.
    noun: str
    permission: Permission
    states: Sequence[StrEnum]
    rows: Callable[[DashboardScope], Iterable[Any]]
    # A row's own columns. Site and state are added to every list.
    cells: Callable[[DashboardScope, Any], Cells]
    remark: str = ""


def _subject_cell(scope: DashboardScope, row: Row, route: str = "subject") -> Cells:
    """Return the Subject column. It is absent or blank where the user may not see study IDs."""
    if not scope.sees_subjects:
        return {}
    if row.site not in scope.identified_sites:
        return {"Subject": ""}
    return {"Subject": Link(row.subject, reverse(route, args=[row.subject]))}


def _patient_cells(scope: DashboardScope, row: PatientRow) -> Cells:
    route = "subject" if row.enrolled_at else "patient"
    cells = _subject_cell(scope, row, route)
    if cells.get("Subject") and row.subject in scope.moved_away:
        cells["Subject"] = f"{row.subject} (moved)"
    return cells | {"Screened": row.screened_on, "Reasons": "; ".join(row.reasons)}


def _progress_cells(scope: DashboardScope, row: ProgressRow) -> Cells:
    return _subject_cell(scope, row) | {"Randomized": row.randomized_on}


def _form_cells(scope: DashboardScope, row: FormRow) -> Cells:
    form = scope.catalog.current(row.form)
    visit = scope.catalog.study.visit(row.visit)
    title: str | Link = form.title
    if row.site in scope.identified_sites and can_somewhere(scope.user, TO_VIEW[form.owner]):
        title = Link(form.title, reverse("form", args=[row.subject, row.visit, row.form]))
    return _subject_cell(scope, row) | {
        "Visit": visit.label if visit else row.visit,
        "Form": title,
        "Due by": row.closes or "",
        "Submitted": row.submitted_on or "",
    }


def _form_rows(scope: DashboardScope) -> Iterable[FormRow]:
    slots = counted_slots(scope.user, listings.enrolled_among(scope.patients), now=scope.now)
    return listings.form_rows(slots, scope.now)


def _dcr_rows(scope: DashboardScope) -> list[DcrRow]:
    return listings.dcr_rows(listings.enrolled_among(scope.patients), scope.forms, scope.now)


def _dcr_cells(scope: DashboardScope, row: DcrRow) -> Cells:
    code: str | Link = row.code
    if row.code in scope.openable_dcrs:
        code = Link(row.code, reverse("dcr", args=[row.code]))
    # That a subject has a session at all gives away that they are not in control.
    hides_form = row.reveals_arm and not can(scope.user, Permission.VIEW_ALLOCATION)
    return _subject_cell(scope, row) | {
        "Request": code,
        "Form": "Not named in lists" if hides_form else scope.catalog.current(row.form).title,
        "Issued": row.issued_on,
        "Days to an answer": round(row.days) if row.was_answered else "",
    }


def _event_cells(scope: DashboardScope, row: EventRow) -> Cells:
    """Return an event's columns. Where the user is blinded, they show only if it was reported in time."""
    answers = {True: "Yes", False: "No", None: ""}
    timeliness: Cells = {"Reported in time": answers[row.reported_in_time]}
    if not scope.unblinded_sites:
        return timeliness
    details = _subject_cell(scope, row) | {
        "Case": Link(row.code, reverse("case", args=[row.code])) if row.is_reported else "",
        "Term": row.term,
        "Day": row.day,
        "Grade": row.counted_grade,
    }
    if row.site not in scope.unblinded_sites:
        # The columns stay, because other sites' rows fill them, but are blank.
        details = dict.fromkeys(details)
    return details | timeliness


def _serious_events(scope: DashboardScope) -> list[EventRow]:
    """Return the serious events by site and state, so that their order tells a blinded user nothing."""
    events = events_and_unreported_deaths(scope.patients, scope.progress, scope.now)
    rows = [row for row in events if row.is_serious]
    return sorted(rows, key=lambda row: (row.site, row.state, str(row.reported_in_time)))


# The keys are part of the lists' addresses.
TOPICS = {
    "enrolment": Topic(
        title="Enrollment",
        noun="Screened",
        permission=Permission.VIEW_ENROLLMENT,
        states=list(ScreeningState),
        rows=lambda scope: listings.patient_rows(scope.screened),
        cells=_patient_cells,
    ),
    "progress": Topic(
        title="Subjects' progress",
        noun="Subjects",
        permission=Permission.VIEW_ENROLLMENT,
        states=list(Progress),
        rows=lambda scope: scope.progress,
        cells=_progress_cells,
    ),
    "forms": Topic(
        title="Form completion",
        noun="Forms",
        permission=Permission.VIEW_DASHBOARD,
        states=list(FormState),
        rows=_form_rows,
        cells=_form_cells,
        remark=f"The forms that your role enters or oversees, from the day they become due. {WHAT_IS_DUE}",
    ),
    "requests": Topic(
        title="Data clarification requests (DCRs)",
        noun="Issued",
        permission=Permission.VIEW_DASHBOARD,
        states=list(DcrState),
        rows=_dcr_rows,
        cells=_dcr_cells,
    ),
    "serious-events": Topic(
        title="Serious adverse events",
        noun="Events",
        permission=Permission.VIEW_ENROLLMENT,
        states=list(ReviewState),
        rows=_serious_events,
        cells=_event_cells,
        remark=(
            "A death counts as a serious event even if the site has not reported it as one. "
            "A subject who moved counts here at their present site. In the reports, their events count at "
            "the site that enrolled them, and a late report at the site that missed the deadline."
        ),
    ),
}


def topics_for(user: User) -> dict[str, Topic]:
    return {name: topic for name, topic in TOPICS.items() if can_somewhere(user, topic.permission)}
