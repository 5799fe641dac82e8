"""Each format is read by a reader from elsewhere, and must hold what the CSV files hold."""

import hashlib
import json
import struct
from pathlib import Path
from uuid import uuid4

import odmlib
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from odmlib.loader import ODMLoader
from odmlib.odm_loader import XMLODMLoader

from adaptive.subject_table import parse_table
from crfs.actions import set_removed
from crfs.actions.attestations import sign
from exchange.exports.names import short_names
from exchange.exports.odm.elements import NAMESPACE
from exchange.exports.xpt import ibm_float, pieces
from hobit.trial.study import current_study
from tests.exchange.conftest import rows_in
from tests.helpers import PASSWORD, save

LONG = '=1+1 <b>&"é"</b>, ' + "Größe 頭 " * 60 + "end"
ODM = {"o": NAMESPACE}


@pytest.fixture
def expected(followed, coordinator, export):
    """Rows by table, as typed: without the apostrophe that guards a CSV file."""
    typed = {
        "treatment_end_reason": "lungs",
        "treatment_ended_at": followed.enrolled_at.isoformat(),
        "treatment_end_notes": LONG,
    }
    save(followed, "treatment", "treatment_end", typed, coordinator, reason="More to say")
    folder = export("csv")
    tables = {
        name: rows_in(folder / f"{name}.csv")
        for name in manifest_of(folder)["rows"]
        if name != "_subject_table"
    }
    assert tables["treatment_end"][0]["treatment_end_notes"] == f"'{LONG}"
    tables["treatment_end"][0]["treatment_end_notes"] = LONG
    assert sum(map(len, tables.values())) > 150
    return tables


def manifest_of(folder):
    manifest = json.loads((folder / "_manifest.json").read_text())
    files = {
        file.name: hashlib.sha256(file.read_bytes()).hexdigest()
        for file in folder.iterdir()
        if file.name != "_manifest.json"
    }
    assert {name: described["sha256"] for name, described in manifest["files"].items()} == files
    return manifest


def entries_of(folder, table):
    return [entry for entry in rows_in(folder / "_dictionary.csv") if entry["table"] == table]


def as_typed(rows, entry):
    is_number = entry["type"] in ("integer", "decimal")
    return [float(text) if is_number and text else text for text in (row[entry["field"]] for row in rows)]


def plain(values):
    return [
        "" if pd.isna(value) else f"{value:%Y-%m-%d}" if hasattr(value, "year") else value for value in values
    ]


def check_workbook(folder, expected):
    sheets = pd.read_excel(folder / "data.xlsx", sheet_name=None, dtype=object, keep_default_na=False)
    for table, rows in expected.items():
        for entry in entries_of(folder, table):
            # A workbook keeps 16 digits.
            assert plain(sheets[entry["found_in"]][entry["found_as"]]) == [
                float(f"{value:.16g}") if isinstance(value, float) else value
                for value in as_typed(rows, entry)
            ], entry


def check_transport(folder, expected):
    for table, rows in expected.items():
        entries = entries_of(folder, table)
        path = folder / entries[0]["found_in"]
        assert (
            path.read_bytes().startswith(b"HEADER RECORD*******LIBRARY HEADER")
            and path.stat().st_size % 80 == 0
        )
        frame, meta = pyreadstat.read_xport(path, encoding="utf-8")
        assert (
            max(map(len, [meta.table_name, *frame.columns])) <= 8
            and max(meta.variable_storage_width.values()) <= 200
        )
        # pandas reads version 5 only, and no file without rows.
        assert len(frame) == len(rows) == (len(pd.read_sas(path, encoding="utf-8")) if rows else 0)
        for entry in entries:
            parts = [plain(frame[name]) for name in entry["found_as"].split()]
            assert (
                parts[0] if len(parts) == 1 else list(map("".join, zip(*parts, strict=True)))
            ) == as_typed(rows, entry), entry


def check_dataset_json(folder, expected):
    for table, rows in expected.items():
        dataset = json.loads((folder / f"{table}.json").read_text())
        names = [column["name"] for column in dataset["columns"]]
        assert (dataset["records"], dataset["datasetJSONVersion"]) == (len(rows), "1.1.0")
        assert [
            {name: "" if value is None else str(value) for name, value in zip(names, row, strict=True)}
            for row in dataset["rows"]
        ] == rows


def read_odm(path):
    schema = etree.XMLSchema(etree.parse(Path(odmlib.__file__).parent / "schemas/odm/1.3.2/ODM1-3-2.xsd"))
    schema.assertValid(tree := etree.parse(path))
    defined = set(tree.xpath("//@OID"))
    assert (
        set(tree.xpath("//@*[substring(name(), string-length(name()) - 2) = 'OID' and name() != 'FileOID']"))
        <= defined
    )
    return tree


def check_odm(folder, expected):
    read_odm(folder / "data.xml")
    loader = ODMLoader(XMLODMLoader(model_package="odm_1_3_2", ns_uri=NAMESPACE))
    loader.open_odm_document(str(folder / "data.xml"))
    [subject] = loader.root().ClinicalData[0].SubjectData
    found = [
        (item.ItemOID, event.StudyEventOID, item.Value)
        for event in subject.StudyEventData[1:]
        for form in event.FormData
        for group in form.ItemGroupData
        for item in group.ItemData
    ]
    cells = [
        (f"I.{table}.{name}", f"SE.{row['_visit']}", text)
        for table, rows in expected.items()
        for row in rows
        for name, text in row.items()
        if text and not name.startswith("_")
    ]
    assert sorted(found) == sorted(cells)


def test_every_format_holds_the_same_values_and_counts(expected, export):
    for kind, check in {
        "xlsx": check_workbook,
        "xpt": check_transport,
        "dataset-json": check_dataset_json,
        "odm": check_odm,
    }.items():
        folder = export(kind)
        counts = manifest_of(folder)["rows"]
        assert {name: counts[name] for name in expected if name in counts} == {
            name: len(rows) for name, rows in expected.items() if kind != "odm" or name != "_cases"
        }
        check(folder, expected)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "xpt", "dataset-json", "odm", "subjects"])
def test_a_trial_with_nobody_in_it_exports(kind, export):
    assert set(manifest_of(export(kind))["rows"].values()) == {0}


def test_the_subject_table_is_what_the_analysis_reads(subject, export):
    text = (export("subjects") / "_subject_table.csv").read_bytes()
    assert list(
        parse_table(
            text, "table.csv", [response.name for response in current_study().outcome.responses], 8
        ).arms
    ) == [subject.assignment.arm]


def test_odm_has_each_change_with_its_reason_and_only_a_signature_that_holds(
    subject, coordinator, user, export
):
    def signed(record):
        sign(
            records=[record],
            as_casebook=False,
            signing=uuid4(),
            username="investigator",
            password=PASSWORD,
            by=user("investigator"),
        )

    def labs_in(name):
        return read_odm(export("odm") / name).xpath("//o:FormData[@FormOID='F.labs']", namespaces=ODM)

    def told(form):
        found = form.xpath(".//@Value | .//o:ReasonForChange/text() | .//o:UserRef/@UserOID", namespaces=ODM)
        return [form.get("TransactionType"), *found]

    signed(record := save(subject, "day1", "labs", {"labs_done": "0"}, coordinator))
    assert told(*labs_in("data.xml")) == [None, "U.investigator", "0", "U.coordinator"]
    set_removed(record=record, removed=True, reason="Wrong <day>", by=coordinator)
    assert labs_in("data.xml") == []
    set_removed(record=record, removed=False, reason="It was right", by=coordinator)

    assert told(*labs_in("data.xml")) == [None, "0", "U.coordinator", "It was right"]
    assert sorted(map(told, labs_in("audit-trail.xml"))) == [
        ["Context", "U.investigator"],
        ["Remove", "U.coordinator", "Wrong <day>"],
        ["Upsert", "U.coordinator", "0"],
        ["Upsert", "U.coordinator", "It was right", "0"],
    ]


@given(st.floats(1e-70, 1e70) | st.floats(-1e70, -1e-70))
def test_a_transport_files_number_is_exact(number):
    (bits,) = struct.unpack(">Q", ibm_float(number))
    assert (-1) ** (bits >> 63) * (bits & 2**56 - 1) / 2**56 * 16.0 ** ((bits >> 56 & 127) - 64) == number


@given(st.text("a é頭🙂", max_size=40))
def test_a_long_text_is_cut_between_characters_and_loses_none(text):
    cut = list(pieces(text, 8))
    assert "".join(piece.decode() for piece in cut) == text and max(map(len, cut)) <= 8


@given(st.lists(st.text("aA1_.", min_size=1, max_size=5), max_size=30))
def test_shortened_names_never_clash(names):
    short = short_names(names, 3)
    assert len({name.upper() for name in short}) == len(names) and all(len(name) <= 3 for name in short)
