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
from crfs.entry.inputs import Asked, Layout
from crfs.entry.review import CLEAR_HIDDEN, FILLED, Review, review
from crfs.entry.typed import KEPT, as_typed, new_row_id, text
from crfs.entry.upload import Upload, read_upload
from crfs.models import Record
from crfs.selectors.standing import Thread
from crfs.status.filling import known_answers
from hobit.documents.jinja import draw
from hobit.errors import HobitError, Refused
from hobit.tables.limits import MAX_BYTES

Saved = TypeVar("Saved")
_SALT = "crfs.entry.page"


class EntryPage:
    def __init__(
        self, request: HttpRequest, casebook: Casebook, visit: str, form: str, record: Record | None = None
    ) -> None:
        self.casebook, self.visit, self.record = casebook, visit, record
        catalog = casebook.catalog
        self.form: Form = catalog.versions[record.version_id] if record else catalog.current(form)
        if (version := request.POST.get(":version", "")).isdecimal():
            # A page that stayed open across an amendment is still read as the version that it shows.
            self.form = catalog.versions[catalog.key_of(form, int(version[:9]))]
        self.typed: dict[str, str | Sequence[str]] = (
            dict(request.POST.lists()) if request.method == "POST" else self._opening(request)
        )
        self.command = text(self.typed, ":do")
        self.refusal = ""
        self.obstacles: dict[str, str] = {}
        self.differences: list[Difference] | None = None
        self.new_row = ""
        if self.command.startswith("add:"):
            self.new_row = f"{self.command.removeprefix('add:')}.{new_row_id()}"
            self.typed[self.new_row] = KEPT
        self.upload, self.upload_error = Upload(), ""
        if request.FILES.get(":file") and not self.command.startswith("upload:"):
            # Saving with a file chosen would drop it unread.
            self.command = f"upload:{next((each.name for each in self.form.groups if each.hours), '')}"
        if self.command.startswith("upload:"):
            self._take_upload(request, self.command.removeprefix("upload:"))

    @cached_property
    def request_key(self) -> UUID:
        with suppress(ValueError):
            return UUID(text(self.typed, ":request_key"))
        return uuid4()

    @cached_property
    def review(self) -> Review:
        return review(self.casebook, self.visit, self.form, self.typed, self.record)

    def save(self, act: Callable[[Entry, str], Saved]) -> Saved | None:
        """Pass the entry and its reason to the action, if a save was asked for. None: show the page again."""
        if self.command not in ("submit", "draft"):
            return None
        revision = text(self.typed, ":revision")
        entry = Entry(
            self.typed,
            int(revision[:9]) if revision.isdecimal() else 0,
            self.command == "submit",
            self.form.version,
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
        """Without the record's address, the inputs have no links to their history."""
        reviewed, attempted = self.review, text(self.typed, ":attempted")
        errors = reviewed.obstacles(submitting=attempted == "submit") if attempted else dict(reviewed.errors)
        errors |= self.obstacles
        sheet, site = reviewed.sheet, self.casebook.subject.site
        labels = {cell.key: sheet.describe(cell) for cell in sheet.cells()} if self.obstacles else {}
        asked = [Asked(each, text(self.typed, f"answer:{each.dcr}")) for each in threads]
        # One on a hidden field or a removed row goes to the top, where it cannot be missed.
        visible = (
            {key for cell in sheet.cells() if sheet.is_shown(cell) for key in (cell.key, cell.row_key)}
            if asked
            else set()
        )
        beside = [each for each in asked if each.key and each.key in visible]
        layout = Layout(reviewed, errors, self.new_row, self.upload.changed, beside)
        filled_in = self._filled_in()
        filled_fields = [self.form.by_name[name.removeprefix(FILLED)] for name in filled_in]
        return {
            "casebook": self.casebook,
            "filled_in": [field.label for field in filled_fields if sheet.is_shown(Cell(field))],
            "asked": [each for each in asked if each not in beside],
            "asked_beside": beside,
            "form": self.form,
            "record": self.record,
            "inputs": draw(
                "crfs/cells/form.jinja", parts=layout.parts(), site=site, record_address=record_address
            ),
            "upload": self.upload,
            "upload_error": self.upload_error,
            "refusal": self.refusal,
            "conflict": self.differences is not None,
            "differences": self.differences,
            "problems": [
                (key, labels.get(key, "").rstrip("?"), self.obstacles[key])
                for key in labels | self.obstacles
                if key in self.obstacles
            ],
            "stranded": [(sheet.describe(cell), reviewed.as_written(cell)) for cell in reviewed.stranded],
            "clear_hidden": text(self.typed, CLEAR_HIDDEN),
            "reason": text(self.typed, REASON),
            "reason_error": errors.get(REASON),
            "is_unsaved": bool(self.command),
            "carried": {
                **{name: text(self.typed, name) for name in (":revision", ":opened", ":attempted")},
                **filled_in,
                ":request_key": self.request_key,
                ":version": self.form.version,
            },
        }

    def _opening(self, request: HttpRequest) -> dict[str, str | Sequence[str]]:
        """A link can suggest answers for a new record, as in `?session_number=3`."""
        if self.record:
            return self._untouched(self.record)
        known = known_answers(self.casebook, self.form)
        noted = {FILLED + key: answer for key, answer in known.items()}
        suggested = {key: answers for key, answers in request.GET.lists() if key in self.form.by_name}
        return self._untouched(None) | known | noted | suggested

    def _filled_in(self) -> dict[str, str]:
        """By the name of the input that carries each."""
        names = (FILLED + name for name in self.form.by_name)
        return {name: text(self.typed, name) for name in names if name in self.typed}

    def _take_upload(self, request: HttpRequest, group: str) -> None:
        """Fill the grid from a file, or from a table pasted with its header. Nothing is saved yet."""
        file, pasted = request.FILES.get(":file"), request.POST.get(":pasted", "")
        try:
            if pasted:
                data, name = pasted.encode(), "The pasted table"
            elif file:
                data, name = file.read(MAX_BYTES + 1), file.name or "The file"
            else:
                raise Refused("Choose a CSV or XLSX file first.")
            self.upload = read_upload(
                data, name, Sheet(self.casebook, self.visit, self.form, {}), group, self.typed
            )
        except HobitError as error:
            self.upload_error = str(error)
        self.typed |= self.upload.changed

    def _untouched(self, record: Record | None) -> dict[str, str | Sequence[str]]:
        typed = as_typed(self.casebook.sheet_of(record)) if record else {}
        for group in self.form.groups:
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

    def _merge_with(self, theirs: Record) -> None:
        opened: Values = {}
        with suppress(signing.BadSignature):
            opened = signing.loads(text(self.typed, ":opened"), salt=_SALT)
        mine = review(self.casebook, self.visit, self.form, self.typed, Record(values=opened))
        conflict = Conflict(mine, self.casebook.sheet_of(theirs))
        self.typed = dict(conflict.merged(self._untouched(theirs)))
        self.record, self.differences = theirs, conflict.differences()
