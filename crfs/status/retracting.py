"""What to tell someone who takes back, or brings back, a death, a withdrawal or a stop."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_view
from crfs.models import Record
from crfs.status.facts import GRAVE_NEWS, facts_on
from crfs.status.parts import Fact, Kind, Origin, SubjectStatus
from hobit.accounts.models import User

ENDINGS = (Kind.DIED, Kind.WITHDREW, Kind.STOPPED)


def still_reported(user: User, record: Record, before: SubjectStatus) -> Iterator[str]:
    """A sentence for each ending that this record no longer reports, and another still does."""
    origin = Origin(record.visit, record.form, record.instance)
    reported = {fact.kind for fact in before.facts_of(*ENDINGS) if fact.origin == origin}
    if not reported:
        return
    casebook = Casebook(record.subject)
    for kind in sorted(reported):
        facts = casebook.status.facts_of(kind)
        if facts and all(fact.origin != origin for fact in facts):
            forms = ", ".join(dict.fromkeys(_title(user, casebook, fact) for fact in facts))
            yield f"Other records still say that {GRAVE_NEWS[kind]}: {forms}. Correct them if that is wrong."


def endings_on(casebook: Casebook, record: Record) -> list[str]:
    """What this record would report again if it were restored."""
    facts = facts_on(casebook.sheet_of(record), record.saved_at)
    return sorted({GRAVE_NEWS[fact.kind] for fact in facts if fact.kind in ENDINGS})


def _title(user: User, casebook: Casebook, fact: Fact) -> str:
    form = casebook.catalog.current(fact.origin.form)
    return form.title if may_view(user, form, casebook.subject.site) else "a form that you cannot open"
