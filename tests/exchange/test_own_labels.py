"""A yesno with labels of its own is never read the wrong way round, coming in or going out."""

import json
from pathlib import Path

import pytest
from django.test import Client

from crfs.actions import install_forms
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.schema import Form
from exchange.imports.actions import preview_import
from hobit.audit.actions import WORKER
from hobit.trial.study.files import load_file
from tests.exchange.conftest import rows_in
from tests.helpers import save, screen

AWAKE = {"gose_respondent": "both", "gose_alive": "1", "gose_conscious": "1", "gose_home": "0"}


def redcap(secret, **asked):
    answer = Client(HTTP_HOST="localhost").post("/api/", {"token": secret, "format": "json", **asked})
    return json.loads(answer.getvalue())


@pytest.mark.parametrize(
    ("sent", "code"), [(True, "1"), (False, "0"), ("1", "1"), ("Yes", "1"), ("Able", "0")]
)
def test_the_api_keeps_the_meaning_of_the_codes(sent, code, subject, api):
    body = {"submit": False, "values": AWAKE | {"gose_shopping": sent}}
    saved = api("assessor").send(f"subjects/{subject}/records/month3/gose/", body)
    assert saved.json()["values"]["gose_shopping"] == code


@pytest.mark.parametrize(
    ("cell", "is_refused"), [("Yes", True), ("n", True), ("TRUE", True), ("able", False), ("0", False)]
)
def test_an_import_must_give_the_label_or_the_code(cell, is_refused, subject, user):
    data = f"Subject,{','.join(AWAKE)},gose_shopping\n{subject},{','.join(AWAKE.values())},{cell}\n".encode()
    found = preview_import(
        data=data, file_name="a.csv", form="gose", visit="month3", submit=False, by=user("assessor")
    )
    assert [problem.column for problem in found.problems] == ["gose_shopping"] * is_refused


def test_an_answer_on_an_earlier_version_goes_out_under_the_latest_labels(subject, user, token, export):
    released = load_file(Path(__file__).parents[1] / "studies" / "release_0_1_0", "gose.toml", Form)
    reworded = installed_forms().current("gose")
    install_forms(forms=[Form.model_validate(released.model_dump() | {"version": 8})], by=WORKER)
    save(subject, "month3", "gose", AWAKE | {"gose_shopping": "Yes"}, user("assessor"), submit=False)
    install_forms(forms=[Form.model_validate(reworded.model_dump() | {"version": 9})], by=WORKER)

    secret = token("assessor")
    metadata = {line["field_name"]: line for line in redcap(secret, content="metadata")}
    assert metadata["gose_alive"]["field_type"] == "yesno"
    assert metadata["gose_shopping"]["field_type"] == "radio"
    assert metadata["gose_shopping"]["select_choices_or_calculations"] == "0, Able | 1, Unable"
    assert "Unable" in [
        line["gose_shopping"] for line in redcap(secret, content="record", rawOrLabel="label")
    ]
    cells = [
        cell
        for path in export("csv").rglob("*.csv")
        for row in rows_in(path)
        if "gose_shopping" in row.values()
        for cell in row.values()
    ]
    assert any("0, Able" in cell and "1, Unable" in cell for cell in cells)


def test_the_api_calls_a_pending_patient_undecided(coordinator, api):
    patient = screen(coordinator, consent="unavailable", consented_at="")
    eligibility = api("coordinator").get(f"subjects/{patient}/").json()["eligibility"]
    assert eligibility["failures"] == []
    assert eligibility["undecided"] == ["Signed and dated consent from the representative"]
