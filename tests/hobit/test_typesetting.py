from hobit.documents import pdf, typesetting
from tests.helpers import pdf_pages


def test_a_web_process_has_its_pdfs_typeset_by_another(monkeypatch):
    monkeypatch.setattr(pdf, "uses_subprocess", True)
    monkeypatch.delattr(typesetting, "load_weasyprint")
    assert "Größe ≥ 5" in pdf_pages(pdf._typeset("<p>Größe ≥ 5</p>"))[0]
