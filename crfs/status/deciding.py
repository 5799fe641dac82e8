"""Decides a subject's status from their facts. Where facts disagree, it chooses what protects the subject."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

from crfs.casebooks.form_values import Cell
from crfs.status.facts import facts_on, treatment_holds_from_draft
from crfs.status.parts import Consent, Fact, FollowUp, Kind, Location, Part, State, SubjectStatus, Task, Vital
from crfs.status.reconsent import decide_revised_consent, has_signed
from regulatory.selectors import form_needing_reconsent

if TYPE_CHECKING:
    from crfs.casebooks.casebook import Casebook


@dataclass(frozen=True)
class TreatmentRule:
    """Adds the treatment to a status that has all its other parts. It reads `forms`, drafts too."""

    forms: Collection[str]
    add_to: Callable[["Casebook", SubjectStatus], SubjectStatus]


treatment_rules: list[TreatmentRule] = []


def add_treatment_rule(rule: TreatmentRule) -> None:
    """Register the rule that decides the treatment, the only part of a status that depends on the arm."""
    treatment_rules.append(rule)


def decide(casebook: "Casebook") -> SubjectStatus:
    """Decide a subject's status from their records, ignoring the stored status.

    A draft never ends follow-up. At most it holds treatment.
    """
    facts = tuple(_facts_of(casebook))
    last_contact = _last_contact(casebook, facts)
    status = SubjectStatus(
        facts=facts,
        vital=_vital(facts, last_contact),
        last_contact=last_contact,
        consent=_consent(casebook, facts),
        location=None,
        follow_up=None,
        details=_details(casebook),
    )
    if casebook.subject.enrolled_at is None:
        return status
    # Each of these steps reads the parts that were decided before it.
    status = replace(status, location=_location(casebook, facts), follow_up=_follow_up(casebook, status))
    status = replace(status, revised_consent=decide_revised_consent(casebook, status))
    status = replace(status, tasks=_consent_tasks(casebook, status))
    return with_treatment(casebook, status)


def with_treatment(casebook: "Casebook", status: SubjectStatus) -> SubjectStatus:
    """Return the status with its treatment decided by the registered rules."""
    for rule in treatment_rules:
        status = rule.add_to(casebook, status)
    return status


def latest_possible_day(fact: Fact, casebook: "Casebook") -> date:
    """Return the last day on which a fact can have happened: its date, or else the day it was recorded."""
    if fact.is_exact:
        return fact.on
    return casebook.subject.site.date_of(fact.recorded_at)


def first_of(facts: Sequence[Fact], *kinds: Kind) -> Fact | None:
    """Return the earliest fact of these kinds, or None.

    An exact date is preferred to any estimate. On the same day, the kind that is listed first wins.
    """

    def rank(fact: Fact) -> tuple[bool, date, int]:
        is_estimate = not fact.is_exact
        return is_estimate, fact.on, kinds.index(fact.kind)

    candidates = [fact for fact in facts if fact.kind in kinds]
    return min(candidates, key=rank, default=None)


def _last_of(facts: Sequence[Fact], *kinds: Kind) -> Fact | None:
    candidates = [fact for fact in facts if fact.kind in kinds]
    return max(candidates, key=lambda fact: fact.on, default=None)


def _part_from(state: State, fact: Fact) -> Part[State]:
    return Part(state, fact.on, fact.is_exact, fact.origin, fact.why)


def _facts_of(casebook: "Casebook") -> Iterator[Fact]:
    catalog = casebook.catalog
    # Fetches these forms in one query.
    casebook.expect(*catalog.status_forms)
    submitted = casebook.submitted()
    for form in catalog.status_rules.sources:
        for visit in catalog.visits_of(form):
            for record in casebook.records(visit, form):
                if record.is_submitted:
                    yield from facts_on(submitted.sheet_of(record), record.saved_at)
                else:
                    yield from treatment_holds_from_draft(casebook.sheet_of(record), record.saved_at)


def _details(casebook: "Casebook") -> tuple[str, ...]:
    """Return the screening answers that the subject's banner shows, leaving out the blank ones."""
    screening = casebook.study.screening
    texts = []
    for sheet in casebook.sheets(screening.visit, screening.form):
        for name in screening.log_fields:
            if name in sheet.form.by_name:
                texts.append(sheet.text(Cell(sheet.form.by_name[name])))
    return tuple(text for text in texts if text)


def _last_contact(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Vital]:
    contacts = [fact for fact in facts if fact.kind is Kind.CONTACT]
    if death := first_of(facts, Kind.DIED):
        # A contact after the death is a conflict, and the death is believed.
        contacts = [contact for contact in contacts if contact.on <= latest_possible_day(death, casebook)]
    baseline_day = _baseline_day(casebook)
    latest = _last_of(contacts, Kind.CONTACT)
    if latest and latest.on >= baseline_day:
        return _part_from(Vital.ALIVE, latest)
    return Part(Vital.ALIVE, baseline_day)


def _baseline_day(casebook: "Casebook") -> date:
    """Return the day on which the subject is known to have been alive without any recorded contact."""
    subject = casebook.subject
    if subject.day_zero:
        return subject.day_zero
    if subject.pk:
        return subject.site.date_of(subject.screened_at)
    # The screening form is still being typed, so the patient is not stored yet.
    return casebook.today


def _vital(facts: Sequence[Fact], last_contact: Part[Vital]) -> Part[Vital]:
    seen_on = last_contact.on or date.min
    if death := first_of(facts, Kind.DIED):
        dead = _part_from(Vital.DEAD, death)
        if death.is_exact:
            return dead
        # An estimate can be the onset of an illness that the subject lived with for a while.
        return replace(dead, on=max(death.on, seen_on))
    lost = _last_of(facts, Kind.LOST)
    if lost and lost.on >= seen_on:
        return _part_from(Vital.UNKNOWN, lost)
    unreached = _last_of(facts, Kind.UNREACHED)
    if unreached and unreached.on > seen_on:
        return _part_from(Vital.UNKNOWN, unreached)
    return last_contact


def _consent(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Consent]:
    if withdrawal := first_of(facts, Kind.WITHDREW):
        return _part_from(Consent.WITHDRAWN, withdrawal)
    if given := _last_of(facts, Kind.CONSENTED_IN_PERSON, Kind.CONSENTED):
        return _part_from(Consent.GIVEN, given)
    if exception := first_of(facts, Kind.EXCEPTION):
        return _part_from(Consent.PENDING, exception)
    day_zero = casebook.subject.day_zero
    if day_zero and not casebook.catalog.status_rules.has(Kind.CONSENTED):
        # The study names no record of consent, so randomization is the only sign of it.
        return Part(Consent.GIVEN, day_zero)
    return Part(Consent.PENDING)


def _location(casebook: "Casebook", facts: Sequence[Fact]) -> Part[Location] | None:
    if not casebook.catalog.status_rules.has(Kind.TRANSFERRED, Kind.DISCHARGED):
        return None
    if departure := first_of(facts, Kind.TRANSFERRED, Kind.DISCHARGED):
        return _part_from(Location(departure.kind), departure)
    return Part(Location.IN_HOSPITAL, casebook.subject.day_zero)


def _follow_up(casebook: "Casebook", status: SubjectStatus) -> Part[FollowUp]:
    completed = first_of(status.facts, Kind.COMPLETED)
    ended_on = status.ended_on
    if completed and (ended_on is None or ended_on >= completed.on):
        return _part_from(FollowUp.COMPLETED, completed)
    if ended_on:
        cause = status.vital if ended_on == status.died_on else status.consent
        return Part(FollowUp.ENDED, cause.on, cause.is_exact, cause.origin)
    if lost := first_of(status.facts, Kind.LOST):
        return _part_from(FollowUp.LOST, lost)
    return Part(FollowUp.ACTIVE, casebook.subject.day_zero)


def _consent_tasks(casebook: "Casebook", status: SubjectStatus) -> tuple[Task, ...]:
    if not status.is_active:
        return ()
    tasks = [_in_person_consent_task(casebook, status), _consent_renewal_task(casebook, status)]
    return tuple(task for task in tasks if task is not None)


def _in_person_consent_task(casebook: "Casebook", status: SubjectStatus) -> Task | None:
    """Return the task to ask a subject who has woken up for their own consent, if it is needed."""
    rules = casebook.catalog.status_rules.file.consent
    if not rules.in_person_form:
        return None
    woke_on = _first_unanswered_waking(status.facts)
    if woke_on is None:
        return None
    due_by = woke_on + timedelta(days=rules.within_days)
    text = "The subject may have regained capacity: assess it, and ask for consent in person"
    return Task(rules.in_person_form, woke_on, due_by, text)


def _consent_renewal_task(casebook: "Casebook", status: SubjectStatus) -> Task | None:
    """Return the task to seek consent, if there is none yet or the consent form has changed since."""
    rules = casebook.catalog.status_rules.file.consent
    if not rules.renewal_form:
        return None
    if status.consent.state is Consent.PENDING:
        since = casebook.subject.day_zero or casebook.today
        text = "Nobody has consented yet: seek consent, and log each attempt"
    else:
        changed_on = _unsigned_form_starts_on(casebook, status)
        if changed_on is None:
            return None
        since = changed_on
        text = "The consent form has changed: ask for consent again"
    # Each attempt that is logged moves the deadline. Only an answer ends the task.
    attempt = _last_of(status.facts, Kind.CONSENT_SOUGHT)
    counted_from = max(since, attempt.on) if attempt else since
    due_by = counted_from + timedelta(days=rules.within_days)
    return Task(rules.renewal_form, since, due_by, text)


def _unsigned_form_starts_on(casebook: "Casebook", status: SubjectStatus) -> date | None:
    """Return the first day of a changed consent form that the subject has still to sign, if there is one.

    The change was either ordered for the whole trial, or marked by the site as needing consent again.
    """
    first_days = []
    revised = status.revised_consent
    if revised and not revised.is_signed:
        first_days.append(revised.starts_on)
    marked = form_needing_reconsent(casebook.subject.site)
    if marked and not has_signed(marked, casebook, status):
        first_days.append(marked.valid_from)
    return min(first_days, default=None)


def _first_unanswered_waking(facts: Sequence[Fact]) -> date | None:
    """Return the first day of waking since capacity was last assessed, unless the subject has consented."""
    if first_of(facts, Kind.CONSENTED_IN_PERSON):
        return None
    assessment = _last_of(facts, Kind.LACKS_CAPACITY)
    assessed_on = assessment.on if assessment else date.min
    waking_days = [fact.on for fact in facts if fact.kind is Kind.WOKE and fact.on > assessed_on]
    return min(waking_days, default=None)
