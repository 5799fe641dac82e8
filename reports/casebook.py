"""A subject's casebook as a PDF."""

from crfs.casebooks.casebook import Casebook
from crfs.display.printout import blocks_of
from crfs.scheduling.slots import status_of
from crfs.selectors import slots_for
from crfs.selectors.cleaning import CleaningState
from hobit.accounts.models import User
from hobit.documents.pdf import render_pdf


def render_casebook(user: User, casebook: Casebook) -> bytes:
    """Return a PDF of the forms that this user may see, each in the version it was entered in."""
    slots = slots_for(user, casebook)
    standing = CleaningState(user, casebook)
    records = []
    for slot in slots:
        for record in slot.records:
            sheet = casebook.sheet_of(record)
            records.append(
                {
                    "slot": slot,
                    "record": record,
                    "status": status_of([record]),
                    "sheet": sheet,
                    "marks": standing.marks(record),
                    "blocks": blocks_of(sheet, reader=user),
                }
            )
    context = {
        "casebook": casebook,
        "subject": casebook.subject,
        "site": casebook.subject.site,
        "records": records,
        "unentered": [slot for slot in slots if not slot.records],
        "reveals_arm": any(slot.form.reveals_arm for slot in slots),
    }
    return render_pdf("reports/casebook_pdf.html", context)
