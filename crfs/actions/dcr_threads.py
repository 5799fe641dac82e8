"""What raising and moving a DCR share, whether a person or a check does it. The caller holds the lock."""

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.models import Dcr, DcrMessage
from hobit import clock
from hobit.accounts.permissions import Actor
from hobit.errors import Refused
from hobit.trial.actions import random_code

CODE_LENGTH = 8


def draft_dcr(casebook: Casebook, visit: str, form: str, instance: int, key: str, question: str) -> Dcr:
    """Return an unsaved DCR on a cell, a row or a whole form. `move_dcr` saves it."""
    definition = casebook.catalog.current(form)
    records = {record.instance: record for record in casebook.records(visit, form, with_removed=True)}
    record = records.get(instance)
    # A form with no record can have a DCR too. Instance 0 stands for a repeating form as a whole.
    blank_instance = 0 if definition.repeats else 1
    if record is not None:
        sheet = casebook.sheet_of(record)
    elif instance == blank_instance:
        sheet = Sheet(casebook, visit, definition, {})
    else:
        raise Refused(f"There is no record {instance} of this form.")
    label = sheet.label_of(key)
    if label is None:
        raise Refused("This form has no such field or row.")
    return Dcr(
        code=f"Q-{random_code(CODE_LENGTH)}",
        subject=casebook.subject,
        visit=visit,
        form=form,
        instance=instance,
        key=key,
        label=label,
        question=question,
        values_when_raised=sheet.values,
        raised_at=clock.now(),
    )


def move_dcr(dcr: Dcr, status: Dcr.Status, text: str, by: Actor) -> None:
    """Save the DCR with a new status, and add the message to its thread."""
    dcr.status = status
    dcr.moved_at = clock.now()
    if dcr.issued_at is None and status in Dcr.ISSUED:
        dcr.issued_at = dcr.moved_at
    if dcr.pk:
        dcr.save(update_fields=["status", "moved_at", "issued_at", "closed_itself"])
    else:
        dcr.save()
    DcrMessage.objects.create(
        dcr=dcr, subject_id=dcr.subject_id, status=status, text=text, at=dcr.moved_at, by_id=by.pk
    )
