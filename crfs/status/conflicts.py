"""Facts that cannot both be true. They show as they are typed, and each becomes a DCR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.status.deciding import first_of, known_by
from crfs.status.facts import facts_on, origin_of
from crfs.status.parts import Fact, Kind
from hobit.trial.times import show_date

# No sentence says anything of treatment: blinded staff read these.
CLAIMS = {
    Kind.DIED: "the subject died",
    Kind.WITHDREW: "consent was withdrawn",
    Kind.CONTACT: "the subject was seen or heard of alive",
    Kind.TRANSFERRED: "the subject was transferred",
    Kind.DISCHARGED: "the subject was discharged",
    Kind.COMPLETED: "the study was completed, with a last contact",
    Kind.LOST: "the subject was lost, with a last contact",
}
SIGNS_OF_LIFE = (Kind.TRANSFERRED, Kind.DISCHARGED, Kind.COMPLETED, Kind.LOST, Kind.CONTACT)


@dataclass(frozen=True)
class Conflict:
    # The DCR goes on this one's record.
    doubted: Fact
    other: Fact

    @property
    def name(self) -> str:
        return f"{self.doubted.kind}_against_{self.other.kind}"


def conflicts_among(facts: Sequence[Fact], casebook: Casebook) -> list[Conflict]:
    """At most one for each field of a record."""
    found: dict[object, Conflict] = {}
    for conflict in _every_conflict(facts, casebook):
        if conflict.doubted.origin != conflict.other.origin:
            found.setdefault((conflict.doubted.origin, conflict.doubted.field), conflict)
    return list(found.values())


def conflicts_as_typed(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """The field and the message, for each conflict that this sheet is on either side of."""
    casebook = sheet.casebook
    if casebook.subject.enrolled_at is None:
        return
    typed = list(facts_on(sheet, casebook.now))
    if not typed:
        return
    origin = origin_of(sheet)
    others = [fact for fact in casebook.status.facts if fact.origin != origin]
    messages: dict[str, str] = {}
    for conflict in conflicts_among([*others, *typed], casebook):
        for own, other in ((conflict.doubted, conflict.other), (conflict.other, conflict.doubted)):
            if own.origin == origin:
                messages.setdefault(own.field, describe(own, other, casebook))
    yield from messages.items()


def describe(own: Fact, other: Fact, casebook: Casebook) -> str:
    """For those who read `own`'s form."""
    own_form = casebook.catalog.current(own.origin.form)
    other_form = casebook.catalog.current(other.origin.form)
    is_hidden = other_form.reveals_arm or (own_form.owner != "site" and other_form.owner != own_form.owner)
    elsewhere = "another form" if is_hidden else f"the form “{other_form.title}”"
    return f"This says that {_claim(own, casebook)}, but {elsewhere} says that {_claim(other, casebook)}."


def _claim(fact: Fact, casebook: Casebook) -> str:
    preposition = "on" if fact.is_exact else "by"
    return f"{CLAIMS[fact.kind]} {preposition} {show_date(known_by(fact, casebook))}"


def _every_conflict(facts: Sequence[Fact], casebook: Casebook) -> Iterator[Conflict]:
    # The more telling kind first, since one date is often both a discharge and a contact.
    signs_of_life = [fact for kind in SIGNS_OF_LIFE for fact in facts if fact.kind is kind and fact.is_exact]
    for kind in (Kind.DIED, Kind.WITHDREW):
        ending = first_of(facts, kind)
        if ending is None:
            continue
        for fact in facts:
            if (fact.kind is kind and _disagree(ending, fact, casebook)) or fact.kind is Kind.LOST:
                yield Conflict(fact, ending)
        for fact in signs_of_life:
            if fact.on > known_by(ending, casebook):
                yield Conflict(fact, ending)
    if closing := first_of(facts, Kind.COMPLETED, Kind.LOST):
        for fact in signs_of_life:
            if fact.on > known_by(closing, casebook):
                yield Conflict(closing, fact)


def _disagree(ending: Fact, fact: Fact, casebook: Casebook) -> bool:
    """An estimate disagrees only with a date that comes after it was written down."""
    if fact.is_exact:
        return fact.on != ending.on
    return ending.is_exact and ending.on > known_by(fact, casebook)
