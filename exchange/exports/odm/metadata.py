"""The study's definition, and the people, places and signatures that its data refer to."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from exchange.export_scope import Reach
from exchange.exports.columns import Column
from exchange.exports.odm.elements import SUBJECT_OID, VERSION_OID, Element, node, translated
from exchange.exports.tables import SUBJECT_COLUMNS, FormTable, SubjectsTable, form_tables
from hobit.accounts.models import User

TYPES = {"code": "text", "decimal": "float", "worked_out": "text"}
PARTIAL_TYPES = {"date": "partialDate", "datetime": "partialDatetime"}
TEXT_LENGTH = 20_000
LEGAL_REASON = "The signer entered their username and password to sign this revision of the form."


def study_oid(scope: Reach) -> str:
    return f"S.{scope.catalog.study.trial.id_prefix}"


def hashed_oid(kind: str, text: str) -> str:
    """Returns a stable OID for a text, such as a unit, that has no ID of its own."""
    return f"{kind}.{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def item_columns(scope: Reach) -> dict[str, list[Column]]:
    """Returns the columns that are ODM items, by table. Those that describe a record are in its structure."""
    columns = {SUBJECT_OID: SubjectsTable(scope).columns[len(SUBJECT_COLUMNS) :]}
    for table in form_tables(scope):
        columns[table.name] = table.field_columns
    return columns


def study(scope: Reach, tables: Sequence[FormTable]) -> Element:
    """Returns the Study element, which defines the events, forms, items and code lists."""
    labels = {SUBJECT_OID: "Subject"} | {table.name: table.label for table in tables}
    item_groups = []
    items = {}
    for table_name, columns in item_columns(scope).items():
        item_groups.append(_item_group(table_name, labels[table_name], columns))
        for column in columns:
            items[f"{table_name}.{column.name}"] = column
    item_definitions = [_item(name, column) for name, column in items.items()]
    code_lists = [_code_list(name, column) for name, column in items.items() if column.options]
    version = node(
        "MetaDataVersion",
        *_protocol_and_events(scope),
        *_forms(scope, tables),
        *item_groups,
        *item_definitions,
        *code_lists,
        OID=VERSION_OID,
        Name="Every version of the forms, together",
    )
    trial = scope.catalog.study.trial
    global_variables = node(
        "GlobalVariables",
        node("StudyName", trial.name),
        node("StudyDescription", trial.title),
        node("ProtocolName", trial.registration or trial.name),
    )
    return node("Study", global_variables, _units(items.values()), version, OID=study_oid(scope))


def _units(columns: Iterable[Column]) -> Element:
    definitions = node("BasicDefinitions")
    for unit in sorted({column.unit for column in columns if column.unit}):
        symbol = translated("Symbol", unit)
        definitions.append(node("MeasurementUnit", symbol, OID=hashed_oid("MU", unit), Name=unit))
    return definitions


def _item_group(table_name: str, label: str, columns: Sequence[Column]) -> Element:
    # The table of a group's rows is named `form.group`.
    repeats = "." in table_name
    group = node("ItemGroupDef", OID=f"IG.{table_name}", Name=label, Repeating=repeats)
    for column in columns:
        group.append(node("ItemRef", ItemOID=f"I.{table_name}.{column.name}", Mandatory=False))
    return group


def _protocol_and_events(scope: Reach) -> list[Element]:
    exported = {form.name for form in scope.forms}
    events = [_event(SUBJECT_OID, "Subject", "Common", [SUBJECT_OID])]
    for visit in scope.catalog.study.visits:
        forms = [name for name in visit.forms if name in exported]
        if forms:
            event_type = "Common" if visit.day is None else "Scheduled"
            events.append(_event(visit.name, visit.label, event_type, forms))
    protocol = node("Protocol")
    for number, event in enumerate(events, start=1):
        protocol.append(
            node("StudyEventRef", StudyEventOID=event.get("OID"), OrderNumber=number, Mandatory=False)
        )
    return [protocol, *events]


def _event(name: str, label: str, event_type: str, forms: Sequence[str]) -> Element:
    event = node("StudyEventDef", OID=f"SE.{name}", Name=label, Repeating=False, Type=event_type)
    for form in forms:
        event.append(node("FormRef", FormOID=f"F.{form}", Mandatory=False))
    return event


def _forms(scope: Reach, tables: Sequence[FormTable]) -> Iterator[Element]:
    yield node(
        "FormDef",
        node("ItemGroupRef", ItemGroupOID=f"IG.{SUBJECT_OID}", Mandatory=True),
        OID=f"F.{SUBJECT_OID}",
        Name="Subject",
        Repeating=False,
    )
    for form in scope.forms:
        definition = node("FormDef", OID=f"F.{form.name}", Name=form.title, Repeating=form.repeats)
        for table in tables:
            if table.form == form.name:
                definition.append(node("ItemGroupRef", ItemGroupOID=f"IG.{table.name}", Mandatory=False))
        yield definition


def _item(name: str, column: Column) -> Element:
    data_type = TYPES.get(column.kind, column.kind)
    if column.is_partial:
        data_type = PARTIAL_TYPES[column.kind]
    item = node(
        "ItemDef",
        translated("Question", column.label),
        OID=f"I.{name}",
        Name=column.name,
        DataType=data_type,
        Length=TEXT_LENGTH if data_type == "text" else None,
        Comment=f"Calculated: {column.calculation}" if column.calculation else None,
    )
    if column.unit:
        item.append(node("MeasurementUnitRef", MeasurementUnitOID=hashed_oid("MU", column.unit)))
    if column.options:
        item.append(node("CodeListRef", CodeListOID=f"CL.{name}"))
    return item


def _code_list(name: str, column: Column) -> Element:
    data_type = "integer" if column.kind == "integer" else "text"
    code_list = node("CodeList", OID=f"CL.{name}", Name=column.name, DataType=data_type)
    for code, label in column.options:
        code_list.append(node("CodeListItem", translated("Decode", label), CodedValue=code))
    return code_list


def admin_data(scope: Reach, actors: Iterable[str], meanings: Iterable[str], at: datetime) -> Element:
    """Returns the AdminData element, which lists the users, the sites and the meanings of signatures."""
    admin = node("AdminData", StudyOID=study_oid(scope))
    actors = sorted(actors)
    names = dict(User.objects.filter(username__in=actors).values_list("username", "name"))
    for actor in actors:
        # An actor with no account is the worker, or someone at the server's shell.
        full_name = names.get(actor, actor)
        admin.append(node("User", node("LoginName", actor), node("FullName", full_name), OID=f"U.{actor}"))
    for site in scope.sites():
        version = node(
            "MetaDataVersionRef",
            StudyOID=study_oid(scope),
            MetaDataVersionOID=VERSION_OID,
            EffectiveDate=at.date(),
        )
        admin.append(node("Location", version, OID=f"L.{site.number}", Name=site.name, LocationType="Site"))
    for meaning in sorted(meanings):
        definition = node(
            "SignatureDef",
            node("Meaning", meaning),
            node("LegalReason", LEGAL_REASON),
            OID=hashed_oid("SD", meaning),
            Methodology="Electronic",
        )
        admin.append(definition)
    return admin
