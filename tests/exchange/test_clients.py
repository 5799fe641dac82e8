"""Programs from elsewhere against a live server: PyCap for REDCap's calls, and schemathesis for ours."""

import csv
import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import requests
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from redcap import Project

from crfs.definitions.schema import Field
from exchange import tokens
from exchange.redcap_api import project
from hobit.audit.models import AuditEntry
from hobit.trial.study import current_study
from tests.adverse_events.cast import Cast
from tests.helpers import enroll, save


@pytest.fixture
def server(committing, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    running = ThreadedWSGIServer(("127.0.0.1", 0), WSGIRequestHandler)
    running.set_app(get_wsgi_application())
    threading.Thread(target=running.serve_forever, args=(0.05,)).start()
    yield f"http://127.0.0.1:{running.server_port}"
    running.shutdown()
    running.server_close()


def test_pycap_reads_the_trial(server, followed, user, token):
    other = enroll(user("coordinator2")).subject
    typed = {
        "labs_done": "1",
        "lab_glucose": "180.16",
        "lab_glucose:unit": "mg/dL",
        "lab_sodium:missing": "not_done",
    }
    save(other, "day1", "labs", typed, user("coordinator2"), submit=False)
    project = Project(f"{server}/api/", token("statistician", may_write=False))

    assert (project.def_field, project.is_longitudinal, project.export_version().major) == (
        "record_id",
        True,
        14,
    )
    assert project.export_project_info()["project_title"] == current_study().trial.title
    assert project.export_arms() == [{"arm_num": 1, "name": "All subjects"}]
    assert [group["unique_group_name"] for group in project.export_dags()] == ["site_1", "site_2", "site_3"]
    mapping = project.export_instrument_event_mappings()
    records = project.export_records()
    assert {pair["unique_event_name"] for pair in mapping} == {
        event["unique_event_name"] for event in project.export_events()
    }
    assert (
        {pair["form"] for pair in mapping}
        == {instrument["instrument_name"] for instrument in project.export_instruments()}
        == set(project.forms)
    )
    assert [field["export_field_name"] for field in project.export_field_names()] == [
        name for name in records[0] if not name.startswith("redcap_")
    ]
    assert len(set(project.field_names)) == len(project.field_names)

    [labs] = project.export_records(
        records=[other.study_id], forms=["labs"], events=["day1_arm_1"], export_data_access_groups=True
    )
    assert [
        labs[name] for name in ("lab_glucose", "lab_sodium", "labs_complete", "redcap_data_access_group")
    ] == ["10", "NASK", "0", "site_2"]
    assert (
        project.export_records(records=[other.study_id], fields=["sex"], raw_or_label="label")[0]["sex"]
        == "Male"
    )
    assert project.export_records(fields=project.field_names * 3) == project.export_records(
        fields=project.field_names
    )
    assert len(project.field_names * 3) > 1000
    assert {record["labs_complete"] for record in project.export_records(forms=["labs"])} == {"0", "2"}
    as_csv = list(csv.DictReader(io.StringIO(project.export_records(format_type="csv"))))
    assert (
        as_csv == [{name: str(value) for name, value in record.items()} for record in records]
        and len(as_csv) > 150
    )
    assert project.export_records(format_type="df", fields=["age"]).loc[other.study_id, "age"].tolist() == [
        34
    ]
    assert len(project.export_metadata(format_type="df", forms=["labs"])) > 10
    assert AuditEntry.objects.filter(operation="export", actor="statistician").count() == 8

    with pytest.raises(requests.RequestException, match="/api/v1/"):
        project.import_records([{"record_id": other.study_id, "age": 35}])
    with pytest.raises(requests.RequestException, match="not valid: agee"):
        project.export_records(fields=["agee"])
    assert {
        record["record_id"] for record in Project(f"{server}/api/", token("monitor2")).export_records()
    } == {other.study_id}


def test_redcapr_sends_lists_with_commas_and_every_call_comes_as_csv(subject, token, client):
    secret = token("data_manager")

    def call(content, **more):
        return client.post(
            "/api/", {"token": secret, "content": content, "format": "csv", **more}, HTTP_HOST="localhost"
        )

    lines = (
        call("record", fields="age, sex", records=f"{subject},HB-0", forms="", events="", filterLogic="")
        .getvalue()
        .decode()
        .splitlines()
    )
    assert lines == [
        "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,age,sex",
        f"{subject},screening_arm_1,,,34,male",
    ]
    for content in (
        "metadata",
        "exportFieldNames",
        "instrument",
        "event",
        "formEventMapping",
        "arm",
        "dag",
        "project",
    ):
        rows = list(csv.reader(io.StringIO(call(content).getvalue().decode())))
        assert len(rows) > 1 and len(set(map(len, rows))) == 1, content
    for more, status in (
        ({"token": "0" * 32}, 403),
        ({"filterLogic": "[age] > 3"}, 400),
        ({"action": "delete"}, 403),
    ):
        answer = call("record", **more)
        assert (answer.status_code, answer.text[:7]) == (status, "ERROR: ")


@pytest.mark.parametrize(
    ("role", "paths"),
    [
        ("coordinator", "subjects|forms|records|adverse"),
        pytest.param("data_manager", "dcrs", marks=pytest.mark.long),
        pytest.param("statistician", "reports|interims", marks=pytest.mark.long),
    ],
)
def test_schemathesis_finds_no_server_error(role, paths, server, subject, user, token, tmp_path, monkeypatch):
    """With places that exist. API_EXAMPLES=100 makes the search a long one."""
    monkeypatch.setattr(tokens, "CALLS_A_MINUTE", 10**6)
    Cast(subject, user).reach("medical_review")
    places = f'study_id = "{subject}"\nvisit = "screening"\nform = "eligibility"\ninstance = 1\n'
    (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{places}")
    options = {
        "include-path-regex": paths,
        "header": f"Authorization: Bearer {token(role)}",
        "checks": "not_a_server_error,response_schema_conformance,content_type_conformance",
        "seed": 1,
        "max-examples": os.environ.get("API_EXAMPLES", 4),
        "phases": "coverage,fuzzing" if "API_EXAMPLES" in os.environ else "fuzzing",
    }
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server}/api/v1/schema.json"]
    command += [f"--{name}={value}" for name, value in options.items()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr


def test_a_fields_limits_keep_every_digit_in_the_metadata():
    field = Field(name="count", label="Count", type="decimal", limits=[0.5, 1_234_567])
    described = project._metadata_of(field)
    assert (described["text_validation_min"], described["text_validation_max"]) == ("0.5", "1234567")
