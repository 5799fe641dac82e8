"""Warnings for a user who removes or restores a record of a death, a withdrawal or a treatment stop."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_view
from crfs.models import Record
from crfs.status.facts import URGENT_FACTS, facts_on
from crfs.status.parts import Fact, Kind, Origin, SubjectStatus
from hobit.accounts.models import User

ENDINGS = (Kind.DIED, Kind.WITHDREW, Kind.STOPPED)


def still_reported(user: User, record: Record, before: SubjectStatus) -> Iterator[str]:
    """Yield a warning for each ending that this record no longer reports, but another record still does."""
    origin = Origin(record.visit, record.form, record.instance)
    kinds_before = {fact.kind for fact in before.facts_of(*ENDINGS) if fact.origin == origin}
    if not kinds_before:
        return
    casebook = Casebook(record.subject)
    for kind in sorted(kinds_before):
        facts = casebook.status.facts_of(kind)
        if facts and all(fact.origin != origin for fact in facts):
            titles = [_form_title(user, casebook, fact) for fact in facts]
            # Name each form once, in order.
            forms = ", ".join(dict.fromkeys(titles))
            claim = URGENT_FACTS[kind]
            yield f"Other records still say that {claim}: {forms}. Correct them if that is wrong."


def endings_on(casebook: Casebook, record: Record) -> list[str]:
    """Return the endings that this record would report again if it were restored, in words."""
    facts = facts_on(casebook.sheet_of(record), record.saved_at)
    return sorted({URGENT_FACTS[fact.kind] for fact in facts if fact.kind in ENDINGS})


def _form_title(user: User, casebook: Casebook, fact: Fact) -> str:
    form = casebook.catalog.current(fact.origin.form)
    if may_view(user, form, casebook.subject.site):
        return form.title
    return "a form that you cannot open"
