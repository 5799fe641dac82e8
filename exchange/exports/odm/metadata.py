"""The study's definition, and the people, places and signatures that its data refer to."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from exchange.exports.columns import Column
from exchange.exports.odm.elements import SUBJECT_OID, VERSION_OID, Element, node, translated
from exchange.exports.tables import WHO, FormTable, SubjectsTable, form_tables
from exchange.reach import Reach
from hobit.accounts.models import User

TYPES = {"code": "text", "decimal": "float", "worked_out": "text"}
PARTIAL_TYPES = {"date": "partialDate", "datetime": "partialDatetime"}
TEXT_LENGTH = 20_000
LEGAL_REASON = "The signer entered their username and password to sign this revision of the form."


def study_oid(reach: Reach) -> str:
    return f"S.{reach.catalog.study.trial.id_prefix}"


def hashed_oid(kind: str, text: str) -> str:
    return f"{kind}.{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def item_columns(reach: Reach) -> dict[str, list[Column]]:
    """By table. What describes a record is in ODM's own structure."""
    return {SUBJECT_OID: SubjectsTable(reach).columns[len(WHO) :]} | {
        each.name: each.field_columns for each in form_tables(reach)
    }


def study(reach: Reach, tables: Sequence[FormTable]) -> Element:
    trial, labels = (
        reach.catalog.study.trial,
        {SUBJECT_OID: "Subject"} | {each.name: each.label for each in tables},
    )
    groups = {name: (labels[name], "." in name, columns) for name, columns in item_columns(reach).items()}
    items = {
        f"{name}.{column.name}": column for name, (_, _, columns) in groups.items() for column in columns
    }
    units = sorted({column.unit for column in items.values() if column.unit})
    return node(
        "Study",
        node(
            "GlobalVariables",
            node("StudyName", trial.name),
            node("StudyDescription", trial.title),
            node("ProtocolName", trial.registration or trial.name),
        ),
        node(
            "BasicDefinitions",
            *(
                node("MeasurementUnit", translated("Symbol", unit), OID=hashed_oid("MU", unit), Name=unit)
                for unit in units
            ),
        ),
        node(
            "MetaDataVersion",
            *_events_and_forms(reach, tables),
            *(
                node(
                    "ItemGroupDef",
                    *(
                        node("ItemRef", ItemOID=f"I.{name}.{column.name}", Mandatory=False)
                        for column in columns
                    ),
                    OID=f"IG.{name}",
                    Name=label,
                    Repeating=repeats,
                )
                for name, (label, repeats, columns) in groups.items()
            ),
            *(_item(name, column) for name, column in items.items()),
            *(_code_list(name, column) for name, column in items.items() if column.options),
            OID=VERSION_OID,
            Name="Every version of the forms, together",
        ),
        OID=study_oid(reach),
    )


def _events_and_forms(reach: Reach, tables: Sequence[FormTable]) -> Iterator[Element]:
    names = {form.name for form in reach.forms}
    events = [(SUBJECT_OID, "Subject", "Common", [SUBJECT_OID])]
    for visit in reach.catalog.study.visits:
        if forms := [name for name in visit.forms if name in names]:
            events.append((visit.name, visit.label, "Common" if visit.day is None else "Scheduled", forms))
    yield node(
        "Protocol",
        *(
            node("StudyEventRef", StudyEventOID=f"SE.{event[0]}", OrderNumber=number, Mandatory=False)
            for number, event in enumerate(events, start=1)
        ),
    )
    for name, label, kind, forms in events:
        yield node(
            "StudyEventDef",
            *(node("FormRef", FormOID=f"F.{form}", Mandatory=False) for form in forms),
            OID=f"SE.{name}",
            Name=label,
            Repeating=False,
            Type=kind,
        )
    yield node(
        "FormDef",
        node("ItemGroupRef", ItemGroupOID=f"IG.{SUBJECT_OID}", Mandatory=True),
        OID=f"F.{SUBJECT_OID}",
        Name="Subject",
        Repeating=False,
    )
    for form in reach.forms:
        references = (
            node("ItemGroupRef", ItemGroupOID=f"IG.{table.name}", Mandatory=False)
            for table in tables
            if table.form == form.name
        )
        yield node("FormDef", *references, OID=f"F.{form.name}", Name=form.title, Repeating=form.repeats)


def _item(name: str, column: Column) -> Element:
    kind = PARTIAL_TYPES[column.kind] if column.is_partial else TYPES.get(column.kind, column.kind)
    return node(
        "ItemDef",
        translated("Question", column.label),
        node("MeasurementUnitRef", MeasurementUnitOID=hashed_oid("MU", column.unit)) if column.unit else None,
        node("CodeListRef", CodeListOID=f"CL.{name}") if column.options else None,
        OID=f"I.{name}",
        Name=column.name,
        DataType=kind,
        Length=TEXT_LENGTH if kind == "text" else None,
        Comment=f"Calculated: {column.calculation}" if column.calculation else None,
    )


def _code_list(name: str, column: Column) -> Element:
    options = (
        node("CodeListItem", translated("Decode", label), CodedValue=code) for code, label in column.options
    )
    return node(
        "CodeList",
        *options,
        OID=f"CL.{name}",
        Name=column.name,
        DataType="integer" if column.kind == "integer" else "text",
    )


def admin_data(reach: Reach, actors: Iterable[str], meanings: Iterable[str], at: datetime) -> Element:
    """An actor with no account is the worker, or someone at the server's shell."""
    actors = sorted(actors)
    names = dict(User.objects.filter(username__in=actors).values_list("username", "name"))
    version = {"StudyOID": study_oid(reach), "MetaDataVersionOID": VERSION_OID, "EffectiveDate": at.date()}
    return node(
        "AdminData",
        *(
            node(
                "User", node("LoginName", actor), node("FullName", names.get(actor, actor)), OID=f"U.{actor}"
            )
            for actor in actors
        ),
        *(
            node(
                "Location",
                node("MetaDataVersionRef", **version),
                OID=f"L.{site.number}",
                Name=site.name,
                LocationType="Site",
            )
            for site in reach.sites()
        ),
        *(
            node(
                "SignatureDef",
                node("Meaning", each),
                node("LegalReason", LEGAL_REASON),
                OID=hashed_oid("SD", each),
                Methodology="Electronic",
            )
            for each in sorted(meanings)
        ),
        StudyOID=study_oid(reach),
    )
