"""Weighs a subject's facts. Where they disagree, the reading that protects the subject holds."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

from crfs.casebooks.form_values import Cell
from crfs.status.facts import facts_on, holds_on_draft
from crfs.status.parts import Consent, Fact, FollowUp, Kind, Location, Part, State, SubjectStatus, Task, Vital
from regulatory.selectors import reconsent_needed_from

if TYPE_CHECKING:
    from crfs.casebooks.casebook import Casebook


@dataclass(frozen=True)
class TreatmentRule:
    """Adds the treatment to a status that has all its other parts. It reads `forms`, drafts too."""

    forms: Collection[str]
    add_to: Callable[["Casebook", SubjectStatus], SubjectStatus]


treatment_rules: list[TreatmentRule] = []


def add_treatment_rule(rule: TreatmentRule) -> None:
    """The extension point for the one part that depends on the arm."""
    treatment_rules.append(rule)


def decide(casebook: "Casebook") -> SubjectStatus:
    """From the records alone. A draft ends nobody's follow-up: at most it holds treatment."""
    facts = tuple(_facts_of(casebook))
    last_contact = _last_contact(casebook, facts)
    vital = _vital(facts, last_contact)
    consent = _consent(casebook, facts)
    status = SubjectStatus(facts, vital, last_contact, consent, None, None, details=_details(casebook))
    if casebook.subject.enrolled_at is None:
        return status
    status = replace(status, location=_location(casebook, facts), follow_up=_follow_up(casebook, status))
    status = replace(status, tasks=tuple(_consent_tasks(casebook, status)))
    return with_treatment(casebook, status)


def with_treatment(casebook: "Casebook", status: SubjectStatus) -> SubjectStatus:
    for rule in treatment_rules:
        status = rule.add_to(casebook, status)
    return status


def known_by(fact: Fact, casebook: "Casebook") -> date:
    """The last day on which it can have happened."""
    return fact.on if fact.is_exact else casebook.subject.site.date_of(fact.recorded_at)


def first_of(facts: Sequence[Fact], *kinds: Kind) -> Fact | None:
    """The earliest. A date that somebody gave outranks any estimate, and the kinds rank in their order."""
    found = [fact for fact in facts if fact.kind in kinds]
    return min(found, key=lambda fact: (not fact.is_exact, fact.on, kinds.index(fact.kind)), default=None)


def _last_of(facts: Sequence[Fact], *kinds: Kind) -> Fact | None:
    return max((fact for fact in facts if fact.kind in kinds), key=lambda fact: fact.on, default=None)


def _part(state: State, fact: Fact) -> Part[State]:
    return Part(state, fact.on, fact.is_exact, fact.origin, fact.why)


def _facts_of(casebook: "Casebook") -> Iterator[Fact]:
    catalog = casebook.catalog
    submitted = casebook.expect(*catalog.status_forms).submitted()
    for form in catalog.status_rules.sources:
        for visit in catalog.visits_of(form):
            for record in casebook.records(visit, form):
                if record.is_submitted:
                    yield from facts_on(submitted.sheet_of(record), record.saved_at)
                else:
                    yield from holds_on_draft(casebook.sheet_of(record), record.saved_at)


def _details(casebook: "Casebook") -> tuple[str, ...]:
    screening = casebook.study.screening
    texts = [
        sheet.text(Cell(sheet.form.by_name[name]))
        for sheet in casebook.sheets(screening.visit, screening.form)
        for name in screening.log_fields
        if name in sheet.form.by_name
    ]
    return tuple(filter(None, texts))


def _last_contact(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Vital]:
    subject = casebook.subject
    contacts = [fact for fact in facts if fact.kind is Kind.CONTACT]
    if death := first_of(facts, Kind.DIED):
        contacts = [contact for contact in contacts if contact.on <= known_by(death, casebook)]
    seen_on = subject.day_zero or (subject.pk and subject.site.date_of(subject.screened_at)) or casebook.today
    latest = _last_of(contacts, Kind.CONTACT)
    if latest and latest.on >= seen_on:
        return _part(Vital.ALIVE, latest)
    return Part(Vital.ALIVE, seen_on)


def _vital(facts: Sequence[Fact], last_contact: Part[Vital]) -> Part[Vital]:
    seen_on = last_contact.on or date.min
    if death := first_of(facts, Kind.DIED):
        dead = _part(Vital.DEAD, death)
        # An estimate can be the onset of an illness that the subject lived with for a while.
        return dead if death.is_exact else replace(dead, on=max(death.on, seen_on))
    lost = _last_of(facts, Kind.LOST)
    if lost and lost.on >= seen_on:
        return _part(Vital.UNKNOWN, lost)
    unreached = _last_of(facts, Kind.UNREACHED)
    if unreached and unreached.on > seen_on:
        return _part(Vital.UNKNOWN, unreached)
    return last_contact


def _consent(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Consent]:
    if withdrawal := first_of(facts, Kind.WITHDREW):
        return _part(Consent.WITHDRAWN, withdrawal)
    if given := _last_of(facts, Kind.CONSENTED_IN_PERSON, Kind.CONSENTED):
        return _part(Consent.GIVEN, given)
    if exception := first_of(facts, Kind.EXCEPTION):
        return _part(Consent.PENDING, exception)
    day_zero = casebook.subject.day_zero
    if day_zero and not casebook.catalog.status_rules.has(Kind.CONSENTED):
        # The study names no record of consent, so randomization is the only sign of it.
        return Part(Consent.GIVEN, day_zero)
    return Part(Consent.PENDING)


def _location(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Location] | None:
    if not casebook.catalog.status_rules.has(Kind.TRANSFERRED, Kind.DISCHARGED):
        return None
    if departure := first_of(facts, Kind.TRANSFERRED, Kind.DISCHARGED):
        return _part(Location(departure.kind), departure)
    return Part(Location.IN_HOSPITAL, casebook.subject.day_zero)


def _follow_up(casebook: "Casebook", status: SubjectStatus) -> Part[FollowUp]:
    completed = first_of(status.facts, Kind.COMPLETED)
    ended_on = status.ended_on
    if completed and (ended_on is None or ended_on >= completed.on):
        return _part(FollowUp.COMPLETED, completed)
    if ended_on:
        cause = status.vital if ended_on == status.died_on else status.consent
        return Part(FollowUp.ENDED, cause.on, cause.is_exact, cause.origin)
    if lost := first_of(status.facts, Kind.LOST):
        return _part(FollowUp.LOST, lost)
    return Part(FollowUp.ACTIVE, casebook.subject.day_zero)


def _consent_tasks(casebook: "Casebook", status: SubjectStatus) -> Iterator[Task]:
    if status.follow_up is None or status.follow_up.state is not FollowUp.ACTIVE:
        return
    forms = casebook.catalog.status_rules.file.consent
    allowed = timedelta(forms.within_days)
    if forms.in_person_form and (woke_on := _unasked_since(status.facts)):
        text = "The subject may have regained capacity: assess it, and ask for consent in person"
        yield Task(forms.in_person_form, woke_on, woke_on + allowed, text)
    if not forms.renewal_form:
        return
    if status.consent.state is Consent.PENDING:
        since = casebook.subject.day_zero or casebook.today
        text = "Nobody has consented yet: seek consent, and log each attempt"
    else:
        changed_on = reconsent_needed_from(casebook.subject.site)
        if changed_on is None or changed_on <= (status.consent.on or date.min):
            return
        since = changed_on
        text = "The consent form has changed: ask for consent again"
    # Each attempt that is logged buys time for the next. Only an answer ends the task.
    attempt = _last_of(status.facts, Kind.CONSENT_SOUGHT)
    last_step = max(since, attempt.on) if attempt else since
    yield Task(forms.renewal_form, since, last_step + allowed, text)


def _unasked_since(facts: Sequence[Fact]) -> date | None:
    """The first sign of waking that no assessment of capacity and no consent in person has answered."""
    if first_of(facts, Kind.CONSENTED_IN_PERSON):
        return None
    assessed = _last_of(facts, Kind.LACKS_CAPACITY)
    assessed_on = assessed.on if assessed else date.min
    return min((fact.on for fact in facts if fact.kind is Kind.WOKE and fact.on > assessed_on), default=None)
