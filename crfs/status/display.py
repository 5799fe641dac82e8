"""Puts a status into words for a page, leaving out what the user may not know."""

from dataclasses import dataclass
from typing import Any

from django.urls import reverse

from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_view
from crfs.status.parts import Consent, FollowUp, Location, Origin, Part, Treatment, Vital
from crfs.status.reconsent import Reconsent, reconsent_of
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.times import show_date

# The text and the CSS class of each badge, by part and then by state.
BADGES: dict[str, dict[Any, tuple[str, str]]] = {
    "vital": {
        Vital.ALIVE: ("Alive", "good"),
        Vital.DEAD: ("Died", "bad"),
        Vital.UNKNOWN: ("Vital status unknown", "warn"),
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
# The states that a list of subjects leaves out.
UNREMARKABLE = (Vital.ALIVE, Consent.GIVEN, FollowUp.ACTIVE, FollowUp.ENDED, Location.IN_HOSPITAL)
# What stands beside the badge of a subject who must consent again.
RECONSENT_NOTES = {
    Reconsent.AWAITING_FORM: "awaiting the site's revised form",
    Reconsent.OWED: "on the site's revised form",
    Reconsent.UNTRACKED: "this study has no consent log, so the new consent cannot be tracked here",
}


@dataclass(frozen=True)
class StatusLine:
    """One part of a status, ready for a template."""

    text: str
    tone: str
    when: str
    why: str
    # The title and address of the record that says so, if the user may open it.
    source: str
    address: str


def parts_for(user: User, casebook: Casebook) -> dict[str, Part[Any]]:
    """Return the parts of the status that the user may see, by name."""
    status = casebook.status
    site = casebook.subject.site
    parts: dict[str, Part[Any] | None] = {
        "vital": status.vital,
        "last_contact": status.last_contact,
        "consent": status.consent,
    }
    if can(user, Permission.VIEW_ARM, site=site) and not casebook.subject.is_arm_unseen:
        parts["treatment"] = status.treatment.at(casebook.now)
    if _may_see_clinical_details(user, casebook):
        parts["location"] = status.location
        parts["follow_up"] = status.follow_up
    return {name: _as_known_to(user, casebook, part) for name, part in parts.items() if part}


def banner_lines(user: User, casebook: Casebook) -> list[StatusLine]:
    """Return the lines of a subject's banner. A central reader gets none."""
    if not _may_see_clinical_details(user, casebook):
        return []
    lines = [_line(casebook, name, part) for name, part in _parts_to_show(user, casebook).items()]
    return lines + _reconsent_lines(casebook)


def headline(user: User, casebook: Casebook) -> list[StatusLine]:
    """Return the lines for a list of subjects: only what is unusual, and never the treatment."""
    if not _may_see_clinical_details(user, casebook):
        return []
    lines = []
    for name, part in _parts_to_show(user, casebook).items():
        # Compare by identity, because members of different StrEnums are equal if their text is.
        is_usual = any(part.state is state for state in UNREMARKABLE)
        if name != "treatment" and not is_usual:
            lines.append(_line(casebook, name, part))
    return lines + _reconsent_lines(casebook)


def details_for(user: User, casebook: Casebook) -> tuple[str, ...]:
    """Return the screening answers for a subject's banner, such as age and sex, if the user may see them."""
    if not _may_see_clinical_details(user, casebook):
        return ()
    return casebook.status.details


def _may_see_clinical_details(user: User, casebook: Casebook) -> bool:
    """Return False for a central reader, who reads scans without knowing how the subject is."""
    site = casebook.subject.site
    if can(user, Permission.VIEW_SITE_FORMS, site=site):
        return True
    return can(user, Permission.VIEW_OUTCOME_FORMS, site=site)


def _parts_to_show(user: User, casebook: Casebook) -> dict[str, Part[Any]]:
    """Return the parts that the user may see, without those that would add nothing to the others."""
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
    """Return a part without its origin and reason if they come from a form that the user may not open."""
    if part.origin is None:
        return part
    form = casebook.catalog.current(part.origin.form)
    if may_view(user, form, casebook.subject.site):
        return part
    return Part(part.state, part.on, part.is_exact)


def _line(casebook: Casebook, name: str, part: Part[Any]) -> StatusLine:
    text, tone = BADGES[name][part.state]
    when = show_date(part.on) if part.on else ""
    if not part.is_exact:
        when = f"about {when}"
    source, address = _source(casebook, part.origin)
    return StatusLine(text, tone, when, part.why, source, address)


def _reconsent_lines(casebook: Casebook) -> list[StatusLine]:
    """Return one line if an order to revise the consent form still asks something of the subject."""
    state = reconsent_of(casebook)
    if state is None or state is Reconsent.GIVEN:
        return []
    status = casebook.status
    text = "Must consent again"
    if status.consent.state is Consent.PENDING:
        text = "Must sign the revised form"
    elif state is Reconsent.UNTRACKED:
        # It stays after the subject has signed, so it must not claim that they have not.
        text = "Consent form revised"
    when = ""
    if status.revised_consent and state is not Reconsent.AWAITING_FORM:
        when = f"from {show_date(status.revised_consent.starts_on)}"
    return [StatusLine(text, "warn", when, RECONSENT_NOTES[state], source="", address="")]


def _source(casebook: Casebook, origin: Origin | None) -> tuple[str, str]:
    """Return the title and the URL path of a record. Both are empty if there is no record."""
    if origin is None:
        return "", ""
    form = casebook.catalog.current(origin.form)
    title = f"{form.title} {origin.instance}" if form.repeats else form.title
    address = reverse("record", args=[casebook.subject.study_id, origin.visit, origin.form, origin.instance])
    return title, address
