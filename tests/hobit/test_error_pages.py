from django.contrib.sessions.models import Session
from django.db import OperationalError

from tests.helpers import inputs_of


def test_a_save_whose_session_cannot_be_written_is_not_reported_as_unsaved(browse, subject, monkeypatch):
    def fail(*_, **__):
        raise OperationalError

    client = browse("coordinator")
    address = f"/subjects/{subject.study_id}/forms/baseline/demographics/"
    typed = inputs_of(client.get(address)) | {"education_years": "12", ":do": "draft"}
    monkeypatch.setattr(Session, "save", fail)
    page = client.post(address, typed)
    assert subject.records.filter(form="demographics").exists()
    assert page.status_code == 503
    assert "send it again" in page.text
