"""A status in words, as far as a user may know it."""

from dataclasses import dataclass
from typing import Any

from django.urls import reverse

from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_view
from crfs.status.parts import Consent, FollowUp, Location, Origin, Part, Treatment, Vital
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.times import show_date

# By part and state: the words, and the tone of their badge.
WORDS: dict[str, dict[Any, tuple[str, str]]] = {
    "vital": {
        Vital.ALIVE: ("Alive", "good"),
        Vital.DEAD: ("Died", "bad"),
        Vital.UNKNOWN: ("Not known to be alive", "warn"),
    },
    "last_contact": {Vital.ALIVE: ("Last contact", "quiet")},
    "consent": {
        Consent.GIVEN: ("Consent given", "good"),
        Consent.PENDING: ("Consent pending", "warn"),
        Consent.WITHDRAWN: ("Consent withdrawn", "bad"),
    },
    "treatment": {
        Treatment.NONE: ("No study sessions", "quiet"),
        Treatment.PLANNED: ("Treatment planned", "due"),
        Treatment.ACTIVE: ("On treatment", "due"),
        Treatment.HELD: ("Treatment held", "warn"),
        Treatment.ENDED: ("Treatment ended", "off"),
    },
    "location": {
        Location.IN_HOSPITAL: ("In hospital", "quiet"),
        Location.TRANSFERRED: ("Transferred", "quiet"),
        Location.DISCHARGED: ("Discharged", "quiet"),
    },
    "follow_up": {
        FollowUp.ACTIVE: ("In follow-up", "quiet"),
        FollowUp.COMPLETED: ("Study completed", "good"),
        FollowUp.LOST: ("Lost to follow-up", "warn"),
        FollowUp.ENDED: ("Follow-up ended", "off"),
    },
}
UNREMARKABLE = (Vital.ALIVE, Consent.GIVEN, FollowUp.ACTIVE, FollowUp.ENDED, Location.IN_HOSPITAL)


@dataclass(frozen=True)
class Line:
    text: str
    tone: str
    when: str
    why: str
    # The title and address of the record that says so, if the user may open it.
    source: str
    address: str


def parts_for(user: User, casebook: Casebook) -> dict[str, Part[Any]]:
    """By name. An origin that the user may not open is taken out, with the reason that it gives."""
    status = casebook.status
    site = casebook.subject.site
    parts: dict[str, Part[Any] | None] = {
        "vital": status.vital,
        "last_contact": status.last_contact,
        "consent": status.consent,
    }
    if can(user, Permission.VIEW_ARM, site=site) and not casebook.subject.is_arm_unseen:
        parts["treatment"] = status.treatment.at(casebook.now)
    if _follows_subjects(user, casebook):
        parts["location"] = status.location
        parts["follow_up"] = status.follow_up
    return {name: _as_known_to(user, casebook, part) for name, part in parts.items() if part}


def banner_lines(user: User, casebook: Casebook) -> list[Line]:
    """None for a central reader, who reads without any clinical detail."""
    if not _follows_subjects(user, casebook):
        return []
    return [_line(casebook, name, part) for name, part in _worth_saying(user, casebook).items()]


def headline(user: User, casebook: Casebook) -> list[Line]:
    """For a list of subjects: only what departs from the usual, and never the treatment."""
    if not _follows_subjects(user, casebook):
        return []
    parts = _worth_saying(user, casebook)
    return [
        _line(casebook, name, part)
        for name, part in parts.items()
        if name != "treatment" and not any(part.state is usual for usual in UNREMARKABLE)
    ]


def details_for(user: User, casebook: Casebook) -> tuple[str, ...]:
    return casebook.status.details if _follows_subjects(user, casebook) else ()


def _follows_subjects(user: User, casebook: Casebook) -> bool:
    site = casebook.subject.site
    return can(user, Permission.VIEW_SITE_FORMS, site=site) or can(
        user, Permission.VIEW_OUTCOME_FORMS, site=site
    )


def _worth_saying(user: User, casebook: Casebook) -> dict[str, Part[Any]]:
    status = casebook.status
    parts = parts_for(user, casebook)
    if status.vital.state is not Vital.UNKNOWN:
        # "Alive" is dated by the last contact, and a death speaks for itself.
        del parts["last_contact"]
    if casebook.study.treatment is None:
        parts.pop("treatment", None)
    if status.ended_on and status.left_on is None:
        parts.pop("location", None)
    if status.follow_up and status.follow_up.state is FollowUp.ENDED:
        parts.pop("follow_up", None)
    return parts


def _as_known_to(user: User, casebook: Casebook, part: Part[Any]) -> Part[Any]:
    if part.origin and not may_view(user, casebook.catalog.current(part.origin.form), casebook.subject.site):
        return Part(part.state, part.on, part.is_exact)
    return part


def _line(casebook: Casebook, name: str, part: Part[Any]) -> Line:
    text, tone = WORDS[name][part.state]
    when = show_date(part.on) if part.on else ""
    if not part.is_exact:
        when = f"about {when}"
    source, address = _source(casebook, part.origin) if part.origin else ("", "")
    return Line(text, tone, when, part.why, source, address)


def _source(casebook: Casebook, origin: Origin) -> tuple[str, str]:
    form = casebook.catalog.current(origin.form)
    title = f"{form.title} {origin.instance}" if form.repeats else form.title
    return title, reverse(
        "record", args=[casebook.subject.study_id, origin.visit, origin.form, origin.instance]
    )
