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
    """Changes to some of a record's cells."""

    # By the key of a cell or of a row.
    cells: Mapping[str, Inputs]
    # Comments by the name of a failed check.
    confirmed: Mapping[str, str] = field(default_factory=dict)
    leaves_checks_open: bool = False
    clears_hidden: bool = False

    def reviewed(self, casebook: Casebook, visit: str, form: Form, record: Record | None) -> Review:
        """Reviews the record as if someone had opened its page and made just these changes."""
        stored = as_typed(casebook.sheet_of(record)) if record else {}
        typed = {name: text for name, text in stored.items() if name.partition(":")[0] not in self.cells}
        for key, inputs in self.cells.items():
            typed |= {key + suffix: text for suffix, text in inputs.items()}

        earlier_findings = record.findings if record else {}
        comments = {name: finding["comment"] for name, finding in earlier_findings.items()}
        comments.update(self.confirmed)
        for name, comment in comments.items():
            typed[f"confirm:{name}"] = comment
        typed[CLEAR_HIDDEN] = "1" if self.clears_hidden else ""

        reviewed = review(casebook, visit, form, typed, record)
        # The review reads this same mapping again when it is asked for its obstacles.
        for finding in reviewed.findings:
            if self.leaves_checks_open or finding.name in earlier_findings:
                typed[f"later:{finding.name}"] = "1"
        return reviewed


def find_record(casebook: Casebook, visit: str, form: str, instance: int | UUID) -> Record | None:
    """Returns the record with this number or request key, even if it was removed."""
    for record in casebook.records(visit, form, with_removed=True):
        if instance in (record.instance, record.request_key):
            return record
    return None


def definition_of(casebook: Casebook, form: str, record: Record | None) -> Form:
    """Returns the version of the form that the record is under, or the current one for a new record."""
    if record is None:
        return casebook.catalog.current(form)
    return casebook.catalog.versions[record.version_id]


def save_entry(
    subject: Subject, visit: str, form: Form, instance: int | UUID, entry: Entry, reason: str, by: User
) -> Record:
    """Saves a form. The screening form has its own action, which also updates the screen failure log."""
    if form.name == current_study().screening.form:
        correct_screening(subject=subject, entry=entry, reason=reason, by=by)
        return subject.records.get(form=form.name)
    return save_record(
        subject=subject, visit=visit, form=form.name, instance=instance, entry=entry, reason=reason, by=by
    )
