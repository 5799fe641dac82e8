"""Finds facts that cannot both be true. A conflict is shown during entry, and becomes a DCR once saved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.status.deciding import first_of, latest_possible_day
from crfs.status.facts import facts_on, origin_of
from crfs.status.parts import Fact, Kind, Origin
from hobit.trial.times import show_date

# Blinded staff read these, so none of them mentions treatment.
CLAIMS = {
    Kind.DIED: "the subject died",
    Kind.WITHDREW: "consent was withdrawn",
    Kind.CONTACT: "the subject was seen or heard of alive",
    Kind.TRANSFERRED: "the subject was transferred",
    Kind.DISCHARGED: "the subject was discharged",
    Kind.COMPLETED: "the study was completed, with a last contact",
    Kind.LOST: "the subject was lost, with a last contact",
}
# The more specific kinds come first, because one date is often both a discharge and a contact.
SIGNS_OF_LIFE = (Kind.TRANSFERRED, Kind.DISCHARGED, Kind.COMPLETED, Kind.LOST, Kind.CONTACT)


@dataclass(frozen=True)
class Conflict:
    # The fact that is more likely wrong. The DCR is raised on its record.
    doubted: Fact
    other: Fact

    @property
    def name(self) -> str:
        """The name of the check, as a DCR stores it."""
        return f"{self.doubted.kind}_against_{self.other.kind}"


def conflicts_among(facts: Sequence[Fact], casebook: Casebook) -> list[Conflict]:
    """Return the conflicts between facts of different records, at most one for each field of a record."""
    first_by_field: dict[tuple[Origin, str], Conflict] = {}
    for conflict in _every_conflict(facts, casebook):
        doubted = conflict.doubted
        if doubted.origin != conflict.other.origin:
            first_by_field.setdefault((doubted.origin, doubted.field), conflict)
    return list(first_by_field.values())


def conflicts_as_typed(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """Yield a field and a message for each conflict between this sheet and another record."""
    casebook = sheet.casebook
    if casebook.subject.enrolled_at is None:
        return
    typed_facts = list(facts_on(sheet, casebook.now))
    if not typed_facts:
        return
    origin = origin_of(sheet)
    other_facts = [fact for fact in casebook.status.facts if fact.origin != origin]
    messages: dict[str, str] = {}
    for conflict in conflicts_among(other_facts + typed_facts, casebook):
        # The sheet may be on either side of the conflict.
        for own, other in ((conflict.doubted, conflict.other), (conflict.other, conflict.doubted)):
            if own.origin == origin:
                messages.setdefault(own.field, describe(own, other, casebook))
    yield from messages.items()


def describe(own: Fact, other: Fact, casebook: Casebook) -> str:
    """Return a sentence about a conflict, for the readers of the form that `own` came from."""
    own_form = casebook.catalog.current(own.origin.form)
    other_form = casebook.catalog.current(other.origin.form)
    # An assessor or a central reader may see only their own forms, so any other goes unnamed.
    is_another_owners = own_form.owner != "site" and other_form.owner != own_form.owner
    is_hidden = other_form.reveals_arm or is_another_owners
    elsewhere = "another form" if is_hidden else f"the form “{other_form.title}”"
    return f"This says that {_claim(own, casebook)}, but {elsewhere} says that {_claim(other, casebook)}."


def _claim(fact: Fact, casebook: Casebook) -> str:
    preposition = "on" if fact.is_exact else "by"
    return f"{CLAIMS[fact.kind]} {preposition} {show_date(latest_possible_day(fact, casebook))}"


def _every_conflict(facts: Sequence[Fact], casebook: Casebook) -> Iterator[Conflict]:
    signs_of_life = []
    for kind in SIGNS_OF_LIFE:
        signs_of_life += [fact for fact in facts if fact.kind is kind and fact.is_exact]

    # A death or a withdrawal is believed, and whatever contradicts it is doubted.
    for kind in (Kind.DIED, Kind.WITHDREW):
        ending = first_of(facts, kind)
        if ending is None:
            continue
        for fact in facts:
            gives_another_date = fact.kind is kind and _dates_disagree(ending, fact, casebook)
            if gives_another_date or fact.kind is Kind.LOST:
                yield Conflict(doubted=fact, other=ending)
        for fact in signs_of_life:
            if fact.on > latest_possible_day(ending, casebook):
                yield Conflict(doubted=fact, other=ending)

    # A last contact is doubted if the subject was seen after it.
    closing = first_of(facts, Kind.COMPLETED, Kind.LOST)
    if closing:
        for fact in signs_of_life:
            if fact.on > latest_possible_day(closing, casebook):
                yield Conflict(doubted=closing, other=fact)


def _dates_disagree(ending: Fact, fact: Fact, casebook: Casebook) -> bool:
    """An estimate disagrees only with a date that comes after it was written down."""
    if fact.is_exact:
        return fact.on != ending.on
    return ending.is_exact and ending.on > latest_possible_day(fact, casebook)
