import csv
import io
import json
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping

from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase, QueryDict
from django.utils.html import escape
from django.views.decorators.csrf import csrf_exempt

from exchange.reach import Reach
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
    "formEventMapping": Project.mapping,
    "repeatingFormsEvents": Project.repeating,
    "arm": Project.arms,
    "dag": Project.groups,
}
CONTENTS = ("record", "metadata", "exportFieldNames", *LISTS, "project", "version")
# To ignore one of these would return other data than was asked for.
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
    def __init__(self, message: str, status: int = 400) -> None:
        self.message, self.status = message, status


@access(Open.TO_ANYONE)
@csrf_exempt
def api(request: HttpRequest) -> HttpResponseBase:
    """Only the token counts. A browser's session does not."""
    try:
        return _answer(request)
    except Refusal as refusal:
        # Some clients look only at the status, and others only at the body.
        match request.POST.get("returnFormat") or request.POST.get("format"):
            case "json":
                body, kind = json.dumps({"error": refusal.message}), "application/json"
            case "csv":
                body, kind = f"ERROR: {refusal.message}", "text/plain"
            case _:
                body, kind = (
                    f'<?xml version="1.0"?><hash><error>{escape(refusal.message)}</error></hash>',
                    "text/xml",
                )
        return HttpResponse(body, f"{kind}; charset=utf-8", refusal.status)


def _answer(request: HttpRequest) -> HttpResponseBase:
    sent = request.POST
    if request.method != "POST":
        raise Refusal(f"REDCap's calls are sent by POST. hobit's own API is at {OUR_API}.", 405)
    if (token := live_token(sent.get("token", ""))) is None:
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
        response = _records(project, sent) if content == "record" else _definition(project, content, sent)
    if content == "record":
        record_event(event="export", details={"api": "redcap", "token": token.name}, by=token.user)
    return response


def _listed(sent: QueryDict, name: str, known: Collection[str] | None = None) -> set[str]:
    """PyCap sends name[0], name[1] and so on; REDCapR sends one value with commas."""
    given = (value for key, values in sent.lists() if key.partition("[")[0] == name for value in values)
    found = {text for value in given for each in value.split(",") if (text := clean_text(each))}
    if known is not None and (unknown := sorted(found.difference(known))):
        raise Refusal(f'These values in "{name}" are not valid: {", ".join(map(shorten, unknown[:20]))}')
    return found


def _chosen(project: Project, sent: QueryDict) -> tuple[set[str], set[str]]:
    fields = {str(each["original_field_name"]) for each in project.field_names()}
    return _listed(sent, "fields", fields), _listed(
        sent, "forms", {str(each["instrument_name"]) for each in project.instrument_list()}
    )


def _definition(project: Project, content: str, sent: QueryDict) -> HttpResponseBase:
    if content == "project":
        facts = project.facts()
        return (
            HttpResponse(json.dumps(facts), "application/json")
            if sent["format"] == "json"
            else _table(sent, facts, [facts])
        )
    if content == "metadata":
        fields, forms = _chosen(project, sent)
        return _table(
            sent,
            METADATA_KEYS,
            (
                each
                for each in project.metadata()
                if not (fields or forms) or each["field_name"] in fields or each["form_name"] in forms
            ),
        )
    if content == "exportFieldNames":
        lines = list(project.field_names())
        wanted = _listed(sent, "field", {str(each["original_field_name"]) for each in lines})
        lines = [each for each in lines if not wanted or each["original_field_name"] in wanted]
    else:
        _listed(sent, "arms", ["1"])
        lines = list(LISTS[content](project))
    return _table(sent, lines[0] if lines else (), lines)


def _records(project: Project, sent: QueryDict) -> HttpResponseBase:
    for name, usual in NOT_OFFERED.items():
        if sent.get(name, "") not in ("", usual):
            raise Refusal(
                f"{name} is not offered{f', except as {usual!r}' * bool(usual)}. Leave it out, and work "
                "on the result."
            )
    fields, forms = _chosen(project, sent)
    selection = Selection(
        project,
        records={each.upper() for each in _listed(sent, "records")},
        fields=fields,
        forms=forms,
        events=_listed(sent, "events", list(map(event_name, project.visits))),
        as_labels=sent.get("rawOrLabel") == "label",
        ticks_as_labels=sent.get("exportCheckboxLabel", "").lower() in ("true", "1"),
        with_groups=sent.get("exportDataAccessGroups", "").lower() in ("true", "1"),
    )
    lines = (
        {**line, INSTANCE: int(line[INSTANCE])} if INSTANCE in line else line for line in selection.lines()
    )
    return _table(
        sent,
        selection.columns,
        lines,
        list(selection.columns.values()) if sent.get("rawOrLabelHeaders") == "label" else None,
    )


def _table(
    sent: QueryDict,
    columns: Iterable[str],
    lines: Iterable[Mapping[str, object]],
    headings: list[str] | None = None,
) -> FileResponse:
    """Through a file, since a whole trial in this layout is mostly blanks, and large."""
    names, file = list(columns), tempfile.TemporaryFile()  # noqa: SIM115  The response closes it.
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    if sent["format"] == "json":
        text.write("[")
        for number, line in enumerate(lines):
            text.write(
                ",\n" * bool(number)
                + json.dumps({name: line.get(name, "") for name in names}, separators=(",", ":"))
            )
        text.write("]")
    else:
        writer = csv.writer(text, delimiter=DELIMITERS[sent.get("csvDelimiter", "")], lineterminator="\n")
        writer.writerow(headings or names)
        writer.writerows([_inert(line[name]) if name in line else "" for name in names] for line in lines)
    text.detach().seek(0)
    return FileResponse(
        file, content_type="application/json" if sent["format"] == "json" else "text/csv; charset=utf-8"
    )


def _inert(value: object) -> object:
    return as_spreadsheet_text(value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else value
