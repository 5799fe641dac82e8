"""What each role is shown of the lists that the PDFs count."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

from django.db.models import QuerySet
from django.urls import reverse

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_VIEW
from crfs.selectors.dcrs import dcrs_for
from crfs.selectors.slots import counted_slots
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.selectors import patients_for, sites_for
from reports.rows import (
    WHAT_IS_DUE,
    Entry,
    EventRow,
    FormRow,
    PatientRow,
    Progress,
    ProgressRow,
    Request,
    RequestRow,
    Review,
    Row,
    Screening,
)
from reports.selectors import listings
from reports.selectors.events import event_rows


@dataclass(frozen=True)
class Link:
    text: str
    address: str

    def __str__(self) -> str:
        return self.text


class Reader:
    """A user, and perhaps one of their sites. Roles that may be combined have the same blinding."""

    def __init__(self, user: User, site: Site | None = None) -> None:
        self.user, self.site, self.now, self.catalog = user, site, clock.now(), installed_forms()
        self.sees_subjects = can_somewhere(user, Permission.VIEW_SUBJECTS)

    @cached_property
    def sites(self) -> list[Site]:
        return [self.site] if self.site else list(sites_for(self.user, Permission.VIEW_DASHBOARD))

    @cached_property
    def site_names(self) -> dict[int, str]:
        return {site.number: site.name for site in self.sites}

    def holds_at(self, permission: Permission) -> set[int]:
        """The numbers of the sites. A person can be on a central committee and on one site's staff."""
        return {site.number for site in self.sites if can(self.user, permission, site=site)}

    @cached_property
    def named(self) -> set[int]:
        return self.holds_at(Permission.VIEW_SUBJECTS)

    @cached_property
    def unblinded(self) -> set[int]:
        return self.holds_at(Permission.VIEW_ARM)

    @property
    def patients(self) -> QuerySet[Subject]:
        return patients_for(self.user, Permission.VIEW_DASHBOARD).filter(site__in=self.sites)

    @property
    def screened(self) -> QuerySet[Subject]:
        """At the reader's sites, wherever they have moved since."""
        return Subject.objects.alias(number=FIRST_SITE_NUMBER).filter(number__in=self.site_names)

    @cached_property
    def moved_out_of_reach(self) -> set[str]:
        moved = Subject.objects.exclude(moved_from_number=None)
        return set(
            moved.exclude(within_scope(self.user, Permission.VIEW_SUBJECTS)).values_list(
                "study_id", flat=True
            )
        )

    @cached_property
    def forms(self) -> list[str]:
        """Those who oversee count every form that hides the arm, as the open report does."""
        oversees, knows_arms = (
            can_somewhere(self.user, Permission.VIEW_ENROLLMENT),
            len(self.unblinded) == len(self.sites),
        )
        return [
            form.name
            for form in map(self.catalog.current, self.catalog.current_keys)
            if (oversees or can_somewhere(self.user, TO_VIEW[form.owner]))
            and (knows_arms or not form.reveals_arm)
        ]

    @cached_property
    def openable_requests(self) -> set[str]:
        if not can_somewhere(self.user, Permission.VIEW_DCRS):
            return set()
        return set(dcrs_for(self.user, self.catalog).values_list("code", flat=True))

    def subject(self, row: Row, route: str = "subject") -> dict[str, object]:
        if not self.sees_subjects:
            return {}
        return {
            "Subject": Link(row.subject, reverse(route, args=[row.subject])) if row.site in self.named else ""
        }


@dataclass(frozen=True)
class Topic:
    title: str
    noun: str
    permission: Permission
    states: Sequence[StrEnum]
    rows: Callable[[Reader], Iterable[Any]]
    # By heading. Site and state are added to every list.
    cells: Callable[[Reader, Any], dict[str, object]]
    remark: str = ""


def _patient(reader: Reader, row: PatientRow) -> dict[str, object]:
    route = "subject" if row.enrolled_at else "patient"
    subject = reader.subject(row, route)
    if subject.get("Subject") and row.subject in reader.moved_out_of_reach:
        subject = {"Subject": f"{row.subject} (moved)"}
    return subject | {"Screened": row.screened_on, "Reasons": "; ".join(row.reasons)}


def _progress(reader: Reader, row: ProgressRow) -> dict[str, object]:
    return reader.subject(row) | {"Randomized": row.randomized_on}


def _form(reader: Reader, row: FormRow) -> dict[str, object]:
    form, visit = reader.catalog.current(row.form), reader.catalog.study.visit(row.visit)
    may_open = row.site in reader.named and can_somewhere(reader.user, TO_VIEW[form.owner])
    return reader.subject(row) | {
        "Visit": visit.label if visit else row.visit,
        "Form": Link(form.title, reverse("form", args=[row.subject, row.visit, row.form]))
        if may_open
        else form.title,
        "Due by": row.closes or "",
        "Submitted": row.submitted_on or "",
    }


def _forms(reader: Reader) -> Iterable[FormRow]:
    slots = counted_slots(reader.user, listings.enrolled_among(reader.patients), now=reader.now)
    return listings.form_rows(slots, reader.now)


def _request(reader: Reader, row: RequestRow) -> dict[str, object]:
    # That a subject has a session at all gives away that they are not in control.
    hides_form = row.reveals_arm and not can(reader.user, Permission.VIEW_ALLOCATION)
    return reader.subject(row) | {
        "Request": Link(row.code, reverse("dcr", args=[row.code]))
        if row.code in reader.openable_requests
        else row.code,
        "Form": "Not named in lists" if hides_form else reader.catalog.current(row.form).title,
        "Issued": row.issued_on,
        "Days to an answer": round(row.days) if row.was_answered else "",
    }


def _event(reader: Reader, row: EventRow) -> dict[str, object]:
    timely = {"Reported in time": {True: "Yes", False: "No", None: ""}[row.reported_in_time]}
    if not reader.unblinded:
        return dict(timely)
    details = reader.subject(row) | {
        "Case": Link(row.code, reverse("case", args=[row.code])),
        "Term": row.term,
        "Day": row.day,
        "Grade": row.grade,
    }
    return (details if row.site in reader.unblinded else dict.fromkeys(details)) | timely


def _serious_events(reader: Reader) -> list[EventRow]:
    """By site and state, an order that tells a blinded reader nothing of any one event."""
    rows = [row for row in event_rows(reader.patients, reader.now) if row.is_serious]
    return sorted(rows, key=lambda row: (row.site, row.state, str(row.reported_in_time)))


TOPICS = {
    "enrolment": Topic(
        "Enrollment",
        "Screened",
        Permission.VIEW_ENROLLMENT,
        list(Screening),
        lambda reader: listings.patient_rows(reader.screened),
        _patient,
    ),
    "progress": Topic(
        "Subjects' progress",
        "Subjects",
        Permission.VIEW_ENROLLMENT,
        list(Progress),
        lambda reader: listings.progress_rows(reader.patients, reader.now),
        _progress,
    ),
    "forms": Topic(
        "Form completion",
        "Forms",
        Permission.VIEW_DASHBOARD,
        list(Entry),
        _forms,
        _form,
        f"The forms that your role enters or oversees, from the day that they fall due. {WHAT_IS_DUE}",
    ),
    "requests": Topic(
        "Data clarification requests",
        "Issued",
        Permission.VIEW_DASHBOARD,
        list(Request),
        lambda reader: listings.request_rows(
            listings.enrolled_among(reader.patients), reader.forms, reader.now
        ),
        _request,
    ),
    "serious-events": Topic(
        "Serious adverse events", "Events", Permission.VIEW_ENROLLMENT, list(Review), _serious_events, _event
    ),
}


def topics_for(user: User) -> dict[str, Topic]:
    return {name: topic for name, topic in TOPICS.items() if can_somewhere(user, topic.permission)}
