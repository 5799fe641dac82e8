import pytest
from django.conf import settings

from crfs.actions import install_forms
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.folder import read_folder
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from tests.helpers import pdf_pages, save


def squeezed(text):
    return "".join(text.split())


@pytest.mark.long
def test_the_worksheets_hold_every_form_with_its_version_and_need_no_trial(hobit, tmp_path):
    assert hobit("report", "worksheets", "--out", "blank.pdf").returncode == 0
    pages = [squeezed(page) for page in pdf_pages((tmp_path / "blank.pdf").read_bytes())]
    for form in read_folder(settings.HOBIT_STUDY).forms.values():
        own = "".join(page for page in pages if squeezed(f"{form.title}, version {form.version}") in page)
        asked = [field for field in form.fields if field.label.isascii() and not field.calculation]
        assert [field.name for field in asked if squeezed(field.label) not in own] == []
    assert "AnsweronlyifQ2is“Female”" in "".join(pages)
    assert "AnsweronlyifQ3ais“Unable”" in "".join(pages)
    assert not (tmp_path / "data").exists()


def test_a_casebook_prints_each_record_under_its_own_version_and_text_stays_text(
    subject, coordinator, browse
):
    typed = {"treatment_end_reason": "team", "treatment_end_notes": "<b>=1+1</b> {{ x }} " + "long" * 60}
    save(subject, "treatment", "treatment_end", typed, coordinator, submit=False)
    form = installed_forms().current("treatment_end")
    install_forms(
        forms=[type(form).model_validate(form.model_dump() | {"version": 3, "title": "Renamed"})], by=WORKER
    )
    text = " ".join(pdf_pages(browse("monitor").get(f"/subjects/{subject}/casebook.pdf").content))
    assert "Treatment: End of treatment Version 2 · Draft" in text
    assert "34 years" in text and "<b>=1+1</b> {{ x }}" in text and "long" * 60 in squeezed(text)
    assert AuditEntry.objects.get(operation="download").new["file"] == f"casebook-{subject}.pdf"
