"""The one address of the REDCap API: checks the token, reads the parameters and writes the response."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping

from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase, QueryDict
from django.utils.html import escape
from django.views.decorators.csrf import csrf_exempt

from exchange.export_scope import Reach
from exchange.redcap_api.project import METADATA_KEYS, Line, Project, event_name
from exchange.redcap_api.records import INSTANCE, Selection
from exchange.tokens import BAD_TOKEN, live_token, seconds_to_wait
from hobit.accounts.access import Open, access
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import record_event
from hobit.common.text import as_spreadsheet_text, clean_text
from hobit.database.snapshot import snapshot
from hobit.tables.errors import shorten

# Clients compare this with REDCap's releases, to learn which calls they may make.
VERSION = "14.0.0"
OUR_API = "/api/v1/, which /api/v1/docs/ describes"
LISTS: dict[str, Callable[[Project], Iterable[Line]]] = {
    "instrument": Project.instrument_list,
    "event": Project.events,
    "formEventMapping": Project.form_event_mapping,
    "repeatingFormsEvents": Project.repeating_instruments,
    "arm": Project.arms,
    "dag": Project.data_access_groups,
}
CONTENTS = ("record", "metadata", "exportFieldNames", *LISTS, "project", "version")
# Parameters that are not supported, each with the one value that is accepted.
# Ignoring one of them would return other data than was asked for.
NOT_OFFERED = {
    "filterLogic": "",
    "dateRangeBegin": "",
    "dateRangeEnd": "",
    "type": "flat",
    "decimalCharacter": ".",
}
DELIMITERS = {"": ",", ",": ",", "tab": "\t", "\t": "\t", ";": ";", "|": "|", "^": "^"}
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class Refusal(Exception):
    """An error to send to the caller, with its HTTP status."""

    def __init__(self, message: str, status: int = 400) -> None:
        self.message = message
        self.status = status


@access(Open.TO_ANYONE)
@csrf_exempt
def api(request: HttpRequest) -> HttpResponseBase:
    """Answers any REDCap call. Only the token authenticates it: a browser's session does not."""
    try:
        return _answer(request)
    except Refusal as refusal:
        return _error_response(refusal, request.POST)


def _error_response(refusal: Refusal, sent: QueryDict) -> HttpResponse:
    """Some clients look only at the status and others only at the body, so both tell of the error."""
    match sent.get("returnFormat") or sent.get("format"):
        case "json":
            body = json.dumps({"error": refusal.message})
            content_type = "application/json"
        case "csv":
            body = f"ERROR: {refusal.message}"
            content_type = "text/plain"
        case _:
            body = f'<?xml version="1.0"?><hash><error>{escape(refusal.message)}</error></hash>'
            content_type = "text/xml"
    return HttpResponse(body, f"{content_type}; charset=utf-8", refusal.status)


def _answer(request: HttpRequest) -> HttpResponseBase:
    sent = request.POST
    if request.method != "POST":
        raise Refusal(f"REDCap's calls are sent by POST. hobit's own API is at {OUR_API}.", 405)
    token = live_token(sent.get("token", ""))
    if token is None:
        raise Refusal(BAD_TOKEN, 403)
    if wait := seconds_to_wait(token.user):
        raise Refusal(f"Too many calls. Try again in {wait} seconds.", 429)
    if not can_somewhere(token.user, Permission.VIEW_SUBJECTS):
        raise Refusal("Your role may not see subjects.", 403)
    if "data" in sent or sent.get("action", "export") not in ("", "export"):
        raise Refusal(
            f"This address is for reading only. To change data, use hobit's own API at {OUR_API}.", 403
        )
    content = sent.get("content", "")
    if content not in CONTENTS:
        raise Refusal(f"The content '{shorten(content)}' is not offered. Use one of: {', '.join(CONTENTS)}.")
    if content == "version":
        return HttpResponse(VERSION, "text/plain")
    if sent.get("format") not in ("json", "csv") or sent.get("csvDelimiter", "") not in DELIMITERS:
        raise Refusal("Set format to json or csv, and csvDelimiter to a comma, tab, semicolon, bar or caret.")
    with snapshot():
        project = Project(Reach(token.user))
        if content != "record":
            return _definition(project, content, sent)
        response = _records(project, sent)
    record_event(event="export", details={"api": "redcap", "token": token.name}, by=token.user)
    return response


def _listed(sent: QueryDict, name: str, known: Collection[str] | None = None) -> set[str]:
    """Returns a list parameter's items. PyCap sends name[0], name[1] and so on; REDCapR uses commas."""
    items: set[str] = set()
    for key, values in sent.lists():
        if key.partition("[")[0] == name:
            for value in values:
                items.update(clean_text(item) for item in value.split(","))
    items.discard("")
    if known is not None and (unknown := sorted(items.difference(known))):
        raise Refusal(f'These values in "{name}" are not valid: {", ".join(map(shorten, unknown[:20]))}')
    return items


def _fields_and_forms(project: Project, sent: QueryDict) -> tuple[set[str], set[str]]:
    known_fields = {str(line["original_field_name"]) for line in project.field_names()}
    known_forms = {str(line["instrument_name"]) for line in project.instrument_list()}
    return _listed(sent, "fields", known_fields), _listed(sent, "forms", known_forms)


def _definition(project: Project, content: str, sent: QueryDict) -> HttpResponseBase:
    """Answers a call about the project's structure."""
    if content == "project":
        info = project.info()
        if sent["format"] == "json":
            return HttpResponse(json.dumps(info), "application/json")
        return _table(sent, info.keys(), [info])
    if content == "metadata":
        fields, forms = _fields_and_forms(project, sent)
        lines = list(project.metadata())
        if fields or forms:
            lines = [line for line in lines if line["field_name"] in fields or line["form_name"] in forms]
        return _table(sent, METADATA_KEYS, lines)
    if content == "exportFieldNames":
        lines = list(project.field_names())
        known = {str(line["original_field_name"]) for line in lines}
        if wanted := _listed(sent, "field", known):
            lines = [line for line in lines if line["original_field_name"] in wanted]
    else:
        # The project has one arm, so this only refuses any other.
        _listed(sent, "arms", ["1"])
        lines = list(LISTS[content](project))
    columns = list(lines[0]) if lines else []
    return _table(sent, columns, lines)


def _records(project: Project, sent: QueryDict) -> HttpResponseBase:
    for name, accepted in NOT_OFFERED.items():
        if sent.get(name, "") not in ("", accepted):
            exception = f", except as {accepted!r}" if accepted else ""
            raise Refusal(f"{name} is not offered{exception}. Leave it out, and work on the result.")
    fields, forms = _fields_and_forms(project, sent)
    selection = Selection(
        project,
        records={study_id.upper() for study_id in _listed(sent, "records")},
        fields=fields,
        forms=forms,
        events=_listed(sent, "events", [event_name(visit) for visit in project.visits]),
        as_labels=sent.get("rawOrLabel") == "label",
        checkboxes_as_labels=_is_true(sent, "exportCheckboxLabel"),
        with_groups=_is_true(sent, "exportDataAccessGroups"),
    )
    headings = None
    if sent.get("rawOrLabelHeaders") == "label":
        headings = list(selection.columns.values())
    lines = map(_with_numeric_instance, selection.lines())
    return _table(sent, selection.columns, lines, headings)


def _is_true(sent: QueryDict, name: str) -> bool:
    return sent.get(name, "").lower() in ("true", "1")


def _with_numeric_instance(line: dict[str, str]) -> Line:
    """In REDCap's JSON every value of a record is text, except the number of a repeat."""
    if INSTANCE not in line:
        return line
    return {**line, INSTANCE: int(line[INSTANCE])}


def _table(
    sent: QueryDict,
    columns: Iterable[str],
    lines: Iterable[Mapping[str, object]],
    headings: list[str] | None = None,
) -> FileResponse:
    """Sends JSON or CSV by way of a file, since a whole trial in this layout is large."""
    names = list(columns)
    file = tempfile.TemporaryFile()  # noqa: SIM115  The response closes it.
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    if sent["format"] == "json":
        content_type = "application/json"
        text.write("[")
        for number, line in enumerate(lines):
            if number:
                text.write(",\n")
            every_cell = {name: line.get(name, "") for name in names}
            text.write(json.dumps(every_cell, separators=(",", ":")))
        text.write("]")
    else:
        content_type = "text/csv; charset=utf-8"
        writer = csv.writer(text, delimiter=DELIMITERS[sent.get("csvDelimiter", "")], lineterminator="\n")
        writer.writerow(headings or names)
        for line in lines:
            writer.writerow([_csv_cell(line[name]) if name in line else "" for name in names])
    # Detached, so that the wrapper does not close the file when it is discarded.
    text.detach().seek(0)
    return FileResponse(file, content_type=content_type)


def _csv_cell(value: object) -> object:
    """Escapes text that a spreadsheet would run as a formula. A negative number is left as it is."""
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        return as_spreadsheet_text(value)
    return value
