"""Takes an entry page from request to response. The screening pages use it too."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar
from uuid import UUID, uuid4

from django.core import signing
from django.http import HttpRequest

from crfs.actions import REASON, EditConflict, Entry, EntryRefused
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Form
from crfs.definitions.values import Values
from crfs.entry.conflict import Conflict, Difference
from crfs.entry.identifiers import IDENTIFIERS, IdentifierCheck, check_entry
from crfs.entry.inputs import DcrAnswer, Layout
from crfs.entry.review import CLEAR_HIDDEN, FILLED, Review, review
from crfs.entry.starting_texts import writer_for
from crfs.entry.typed import KEPT, as_typed, new_row_id, text
from crfs.entry.upload import Upload, read_upload
from crfs.models import Record
from crfs.selectors.cleaning import Thread
from crfs.status.prefill import known_answers
from hobit.documents.jinja import draw
from hobit.errors import HobitError, Refused
from hobit.tables.limits import MAX_BYTES

Saved = TypeVar("Saved")
_SALT = "crfs.entry.page"
# A longer number in a hidden input is cut short, so that it cannot overflow a column.
_MAX_DIGITS = 9


class EntryPage:
    """One form being filled in: reads the request, tries the save, and gives the template's context.

    The page's own inputs start with a colon, which no field's name can. `:do` is the button that was pressed,
    `:revision` and `:opened` are the record as the page first showed it, and `:attempted` is the last save
    that was refused.

    On an urgent page, words that may identify a person are pointed out but never hold up the save.
    """

    def __init__(
        self,
        request: HttpRequest,
        casebook: Casebook,
        visit: str,
        form: str,
        record: Record | None = None,
        *,
        is_urgent: bool = False,
    ) -> None:
        self.is_urgent = is_urgent
        self.casebook = casebook
        self.visit = visit
        self.record = record
        self.form = self._form_version(request, form)
        self.typed: dict[str, str | Sequence[str]]
        if request.method == "POST":
            self.typed = dict(request.POST.lists())
        else:
            self.typed = self._initial_inputs(request)
        self.command = text(self.typed, ":do")
        self.refusal = ""
        self.obstacles: dict[str, str] = {}
        self.differences: list[Difference] | None = None
        # The key of the row or field that takes the focus.
        self.focused = ""
        self.upload = Upload()
        self.upload_error = ""

        if self.command.startswith("add:"):
            self.focused = f"{self.command.removeprefix('add:')}.{new_row_id()}"
            self.typed[self.focused] = KEPT
        if self.command.startswith("write:"):
            self._add_starting_text(self.command.removeprefix("write:"))
        if request.FILES.get(":file") and not self.command.startswith("upload:"):
            # Saving with a file chosen would drop it unread, so preview the file instead.
            hourly_grid = next((group.name for group in self.form.groups if group.hours), "")
            self.command = f"upload:{hourly_grid}"
        if self.command.startswith("upload:"):
            self._take_upload(request, self.command.removeprefix("upload:"))

    @cached_property
    def request_key(self) -> UUID:
        """The key that makes a page that is sent twice add only one record."""
        with suppress(ValueError):
            return UUID(text(self.typed, ":request_key"))
        return uuid4()

    @cached_property
    def review(self) -> Review:
        return review(self.casebook, self.visit, self.form, self.typed, self.record)

    def save(self, act: Callable[[Entry, str], Saved]) -> Saved | None:
        """If a save was asked for, pass the entry and its reason to `act` and return its result.

        None means that the page must be shown again.
        """
        if self.command not in ("submit", "draft"):
            return None
        # Drafts too: whatever is saved stays in the audit trail.
        if not self.is_urgent and self._check_identifiers().stops_save:
            self.obstacles = self.review.obstacles(submitting=self.command == "submit")
            self.obstacles[IDENTIFIERS] = "Some words may identify a person. Reword them, or confirm them."
            self.typed[":attempted"] = self.command
            return None
        revision = text(self.typed, ":revision")
        entry = Entry(
            typed=self.typed,
            revision=int(revision[:_MAX_DIGITS]) if revision.isdecimal() else 0,
            submit=self.command == "submit",
            version=self.form.version,
        )
        try:
            return act(entry, text(self.typed, REASON))
        except EntryRefused as refusal:
            self.obstacles = refusal.obstacles
            self.typed[":attempted"] = self.command
        except EditConflict as conflict:
            self.refusal = str(conflict)
            self._merge_with(conflict.record)
        except Refused as refusal:
            self.refusal = str(refusal)
        return None

    def context(self, threads: Sequence[Thread] = (), record_address: str = "") -> dict[str, Any]:
        """Return the context of the entry template. With `record_address`, inputs link to their history."""
        reviewed = self.review
        sheet = reviewed.sheet
        site = self.casebook.subject.site
        errors = self._errors()
        dcrs_at_top, dcrs_beside_inputs = self._place_dcrs(threads)
        layout = Layout(reviewed, errors, self.focused, self.upload.changed, dcrs_beside_inputs)
        identifiers = self._check_identifiers()
        for suspect_text in identifiers.texts:
            layout.notices.setdefault(suspect_text.key, []).append(suspect_text.message)
        inputs = draw("crfs/cells/form.jinja", parts=layout.parts(), site=site, record_address=record_address)
        prefilled = self._prefilled_inputs()
        prefilled_fields = [self.form.by_name[name.removeprefix(FILLED)] for name in prefilled]
        return {
            "casebook": self.casebook,
            "filled_in": [field.label for field in prefilled_fields if sheet.is_shown(Cell(field))],
            "dcrs_at_top": dcrs_at_top,
            "dcrs_beside_inputs": dcrs_beside_inputs,
            "form": self.form,
            "record": self.record,
            "inputs": inputs,
            "upload": self.upload,
            "upload_error": self.upload_error,
            "refusal": self.refusal,
            "conflict": self.differences is not None,
            "differences": self.differences,
            "problems": self._problems(),
            "stranded": [(sheet.describe(cell), reviewed.as_written(cell)) for cell in reviewed.stranded],
            "identifiers": identifiers,
            "is_urgent": self.is_urgent,
            "clear_hidden": text(self.typed, CLEAR_HIDDEN),
            "reason": text(self.typed, REASON),
            "reason_error": errors.get(REASON),
            "is_unsaved": bool(self.command),
            # The hidden inputs that the next request must send back.
            "carried": {
                ":revision": text(self.typed, ":revision"),
                ":opened": text(self.typed, ":opened"),
                ":attempted": text(self.typed, ":attempted"),
                **prefilled,
                ":request_key": self.request_key,
                ":version": self.form.version,
            },
        }

    def _check_identifiers(self) -> IdentifierCheck:
        return check_entry(self.form, self.typed, self.record, self.casebook.today)

    def _add_starting_text(self, key: str) -> None:
        """Put a draft from the record under whatever the field holds. Nothing is saved."""
        # Not `self.review`, which would keep the field as it was.
        sheet = review(self.casebook, self.visit, self.form, self.typed, self.record).sheet
        writer = writer_for(sheet, key)
        if writer is None:
            return
        own_text = text(self.typed, key)
        draft = writer(sheet)
        if draft not in own_text:
            self.typed[key] = f"{own_text}\n\n{draft}".strip()
        self.focused = key

    def _form_version(self, request: HttpRequest, name: str) -> Form:
        catalog = self.casebook.catalog
        shown_version = request.POST.get(":version", "")
        if shown_version.isdecimal():
            # A page that stayed open across an amendment is still read as the version that it shows.
            return catalog.versions[catalog.key_of(name, int(shown_version[:_MAX_DIGITS]))]
        if self.record:
            return catalog.versions[self.record.version_id]
        return catalog.current(name)

    def _errors(self) -> dict[str, str]:
        """Return messages by key. Unanswered fields are pointed out only once a save has been tried."""
        attempted = text(self.typed, ":attempted")
        if attempted:
            return self.review.obstacles(submitting=attempted == "submit") | self.obstacles
        return self.review.errors | self.obstacles

    def _problems(self) -> list[tuple[str, str, str]]:
        """Return the key, label and message of each thing that stopped the save, in the form's order."""
        if not self.obstacles:
            return []
        sheet = self.review.sheet
        labels = {cell.key: sheet.describe(cell) for cell in sheet.cells()}
        keys = [key for key in labels if key in self.obstacles]
        keys += [key for key in self.obstacles if key not in labels]
        return [(key, labels.get(key, "").rstrip("?"), self.obstacles[key]) for key in keys]

    def _place_dcrs(self, threads: Sequence[Thread]) -> tuple[list[DcrAnswer], list[DcrAnswer]]:
        """Split the DCRs into those for the top of the page and those that go beside their inputs.

        One on a hidden field or a removed row goes to the top, where it cannot be missed.
        """
        if not threads:
            return [], []
        sheet = self.review.sheet
        visible_keys: set[str | None] = set()
        for cell in sheet.cells():
            if sheet.is_shown(cell):
                visible_keys.update((cell.key, cell.row_key))
        at_top = []
        beside_inputs = []
        for thread in threads:
            answer = DcrAnswer(thread, text(self.typed, f"answer:{thread.dcr}"))
            if answer.key in visible_keys:
                beside_inputs.append(answer)
            else:
                at_top.append(answer)
        return at_top, beside_inputs

    def _initial_inputs(self, request: HttpRequest) -> dict[str, str | Sequence[str]]:
        """Return what the inputs hold when the page opens.

        A new record gets the answers known from other forms, and any that the link suggests, as in
        `?session_number=3`.
        """
        if self.record:
            return self._inputs_for(self.record)
        known = known_answers(self.casebook, self.form)
        prefill_markers = {FILLED + key: answer for key, answer in known.items()}
        suggested = {key: answers for key, answers in request.GET.lists() if key in self.form.by_name}
        return self._inputs_for(None) | known | prefill_markers | suggested

    def _prefilled_inputs(self) -> dict[str, str]:
        """Return what the page filled in from other forms, by the hidden input that carries it."""
        names = (FILLED + name for name in self.form.by_name)
        return {name: text(self.typed, name) for name in names if name in self.typed}

    def _take_upload(self, request: HttpRequest, group: str) -> None:
        """Fill the grid from a file, or from a table pasted with its header. Nothing is saved yet."""
        file = request.FILES.get(":file")
        pasted = request.POST.get(":pasted", "")
        try:
            if pasted:
                data = pasted.encode()
                name = "The pasted table"
            elif file:
                # One byte over the limit is enough for the reader to refuse the file.
                data = file.read(MAX_BYTES + 1)
                name = file.name or "The file"
            else:
                raise Refused("Choose a CSV or XLSX file first.")
            blank_sheet = Sheet(self.casebook, self.visit, self.form, {})
            self.upload = read_upload(data, name, blank_sheet, group, self.typed)
        except HobitError as error:
            self.upload_error = str(error)
        self.typed |= self.upload.changed

    def _inputs_for(self, record: Record | None) -> dict[str, str | Sequence[str]]:
        """Return what the page would send for this record, or for a blank one, if nothing were touched."""
        typed = as_typed(self.casebook.sheet_of(record)) if record else {}
        for group in self.form.groups:
            # A log with no rows opens with one empty row.
            if not group.is_grid and not any(name.startswith(f"{group.name}.") for name in typed):
                typed[f"{group.name}.{new_row_id()}"] = KEPT
        if record is None:
            return typed
        for name, finding in record.findings.items():
            typed[f"confirm:{name}"] = finding["comment"]
            if record.is_submitted and not finding["comment"]:
                typed[f"later:{name}"] = "1"
        typed[":revision"] = str(record.revision)
        typed[":opened"] = signing.dumps(record.values, salt=_SALT, compress=True)
        return typed

    def _merge_with(self, saved: Record) -> None:
        """Show the record that someone else has saved, with this user's own changes on top."""
        opened_with: Values = {}
        with suppress(signing.BadSignature):
            opened_with = signing.loads(text(self.typed, ":opened"), salt=_SALT)
        own_entry = review(self.casebook, self.visit, self.form, self.typed, Record(values=opened_with))
        conflict = Conflict(own_entry, self.casebook.sheet_of(saved))
        self.typed = dict(conflict.merged(self._inputs_for(saved)))
        self.record = saved
        self.differences = conflict.differences()
