"""Changes some cells of a record and keeps the rest, through the action that the pages use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from uuid import UUID

from crfs.actions import Entry, save_record
from crfs.casebooks.casebook import Casebook
from crfs.definitions.schema import Form
from crfs.entry.review import CLEAR_HIDDEN, Review, review
from crfs.entry.typed import as_typed
from crfs.models import Record
from hobit.accounts.models import User
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.screening import correct_screening

# One cell's inputs by their suffix, such as {"": "108", ":unit": "mg/dL"}. With none, the cell is cleared.
Inputs = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Amendment:
    # By the key of a cell or of a row.
    cells: Mapping[str, Inputs]
    # Comments by the name of a failed check.
    confirmed: Mapping[str, str] = field(default_factory=dict)
    leaves_checks_open: bool = False
    clears_hidden: bool = False

    def reviewed(self, casebook: Casebook, visit: str, form: Form, record: Record | None) -> Review:
        stored = as_typed(casebook.sheet_of(record)) if record else {}
        typed = {name: text for name, text in stored.items() if name.partition(":")[0] not in self.cells}
        typed |= {key + suffix: text for key, inputs in self.cells.items() for suffix, text in inputs.items()}
        earlier = record.findings if record else {}
        comments = {name: finding["comment"] for name, finding in earlier.items()} | dict(self.confirmed)
        typed |= {f"confirm:{name}": comment for name, comment in comments.items()}
        typed[CLEAR_HIDDEN] = "1" * self.clears_hidden
        found = review(casebook, visit, form, typed, record)
        # The review reads this same mapping again when it is asked for its obstacles.
        typed |= {
            f"later:{each.name}": "1"
            for each in found.findings
            if self.leaves_checks_open or each.name in earlier
        }
        return found


def find_record(casebook: Casebook, visit: str, form: str, instance: int | UUID) -> Record | None:
    records = casebook.records(visit, form, with_removed=True)
    return next((each for each in records if instance in (each.instance, each.request_key)), None)


def definition_of(casebook: Casebook, form: str, record: Record | None) -> Form:
    return casebook.catalog.versions[record.version_id] if record else casebook.catalog.current(form)


def save_entry(
    subject: Subject, visit: str, form: Form, instance: int | UUID, entry: Entry, reason: str, by: User
) -> Record:
    """The screening form also keeps the screen failure log in step."""
    if form.name == current_study().screening.form:
        correct_screening(subject=subject, entry=entry, reason=reason, by=by)
        return subject.records.get(form=form.name)
    return save_record(
        subject=subject, visit=visit, form=form.name, instance=instance, entry=entry, reason=reason, by=by
    )
